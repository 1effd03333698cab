"""A product under one set of assumptions, with every formula resolved and every rule on it attached."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from thiele.engine.formulas.accounts import AccountFormulas
from thiele.engine.formulas.placeholders import (
    DUE,
    RESERVE,
    reads_clock,
    running_ages,
)
from thiele.engine.formulas.reserves import OWN, reserve_calls
from thiele.engine.formulas.values import Value
from thiele.errors import InputError, Problem
from thiele.model import (
    Product,
)
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import SIMULATION, Node


class Schedule(NamedTuple):
    """A cash flow's amount, and its dates in months since issue."""

    amount: Node
    start: Node
    until: Node
    at: Node  # of a lump sum, else 0
    period: Node  # of instalments, else 0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Basis:
    product: Product
    rates: tuple[Node, ...]
    schedules: tuple[Schedule, ...]
    interest: Node | None  # a spot rate; a basis has either this or the discount factor itself
    discount: Node | None
    duration: Node  # months
    term: Node  # months
    state: Node  # its position in the product's states
    time_in_state: Node  # months
    count: Node
    premium: Node
    age: Node | None  # the first life's, where the policies give one
    first_state: float  # the code of that state's name
    calendar: float  # the valuation date, in months since the year 0
    tolerance: float
    used: dict[str, Node]
    elapsed: int = 0  # t at the valuation date, in months
    has_whole_ages: bool = False  # whether every entry age is known to be whole months
    accounts: tuple[AccountFormulas, ...] = ()
    moves: Mapping[int, Node] = field(default_factory=dict)  # by transition, the share that takes it at once
    others: Mapping[str, "Basis"] = field(default_factory=dict)  # by name, those whose reserves it reads
    held_on: str | None = None  # the basis of the reserves held, where profit is projected
    scenario: str = ""  # for messages
    written: tuple[tuple[str, str], ...] = ()  # the key and the text of each formula that it reads
    floor: Node | None = None
    asked: Mapping[str, Value] = field(default_factory=dict)  # the names that options of the run mention

    @property
    def discounting(self) -> Node:
        """The formula of `interest` or of `discount`."""
        formula = self.discount if self.interest is None else self.interest
        assert formula is not None
        return formula

    @property
    def is_simulated(self) -> bool:
        return any(node.depends & SIMULATION for node in self.nodes())

    @property
    def has_simulated_reserve(self) -> bool:
        """Whether more than its memos depends on the simulation."""
        pairs = zip(self.product.cashflows, self.schedules, strict=True)
        amounts = [schedule.amount for flow, schedule in pairs if flow.sign]
        accounts = [node for account in self.accounts for node in account]
        read = [*self.rates, *amounts, *accounts, *self.moves.values(), self.discounting]
        if any(node.depends & DUE for node in read):  # it may name a memo
            return self.is_simulated
        return any(node.depends & SIMULATION for node in read)

    def and_others(self) -> list["Basis"]:
        return [self, *self.others.values()]

    def formulas(self) -> list[Node]:
        parts = (node for part in (*self.schedules, *self.accounts) for node in part)
        return [*self.rates, *parts, self.discounting]

    def ages(self) -> list[Node]:
        return running_ages(self.formulas())

    def nodes(self) -> list[Node]:
        floor = [] if self.floor is None else [self.floor]
        others = (node for other in self.others.values() for node in other.nodes())
        status = self.duration, self.term, self.state, self.time_in_state
        return [*self.formulas(), *status, self.count, self.premium, *self.moves.values(), *others, *floor]

    def with_nodes(self, nodes: Iterable[Node]) -> "Basis":
        """With others in place of its `nodes`, and without what only messages and options read."""
        new = iter(nodes)
        return replace(
            self,
            rates=tuple(next(new) for _ in self.rates),
            schedules=tuple(Schedule(*(next(new) for _ in schedule)) for schedule in self.schedules),
            accounts=tuple(AccountFormulas(*(next(new) for _ in account)) for account in self.accounts),
            interest=None if self.interest is None else next(new),
            discount=None if self.discount is None else next(new),
            duration=next(new),
            term=next(new),
            state=next(new),
            time_in_state=next(new),
            count=next(new),
            premium=next(new),
            moves={k: next(new) for k in self.moves},
            others={name: other.with_nodes(new) for name, other in self.others.items()},
            floor=None if self.floor is None else next(new),
            age=None,
            used={},
            asked={},
        )


def with_others(basis: Basis, named: Callable[[str], Basis]) -> Basis:
    """With the bases whose reserves its amounts read, and theirs. A move at once is no part of those."""
    others: dict[str, Basis] = {}
    if basis.held_on is not None and basis.held_on != OWN:
        others[basis.held_on] = replace(named(basis.held_on), moves={}, floor=None)
    waiting = [basis, *others.values()]
    while waiting:
        for call in reserve_calls(schedule.amount for schedule in waiting.pop().schedules):
            if (name := call.data.basis) is not None and name not in others:
                others[name] = replace(named(name), moves={}, floor=None)
                waiting.append(others[name])
    return replace(basis, others=others) if others else basis


def check_clocked_reserves(basis: Basis, file: str | None) -> None:
    """Given `with_others`, since another basis may be the only one that reads the clock."""
    product, bases = basis.product, basis.and_others()
    flows = (pair for each in bases for pair in zip(product.cashflows, each.schedules, strict=True))
    keys = dict.fromkeys(flow.amount.key for flow, schedule in flows if schedule.amount.depends & RESERVE)
    if keys and not product.step_months and any(reads_clock(each.formulas()) for each in bases):
        cause = f"a continuous product whose formulas read {CLOCK} cannot read reserve()"
        fix = 'Give it step = "month"'
        raise InputError(*(Problem(file=file, key=key, cause=cause, fix=fix) for key in keys))
