"""The policy in each lane of a program, on one basis and from one start. A program may hold several."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from thiele import limits
from thiele.engine.formulas.basis import Basis, Schedule
from thiele.engine.formulas.notes import noted
from thiele.engine.formulas.placeholders import MONTHS, running
from thiele.engine.formulas.reserves import OWN, PRICING
from thiele.model import CashFlow, Product
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels import tolerances
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Graph, Node, postorder
from thiele_kernels.markov.decrements import Decrements
from thiele_kernels.markov.diagram import Arrow, Diagram

# Where a pass starts. The last two put the policy in its first state, and count t from issue.
Start = Literal["valuation", "issue", "first anniversary"]
_ISSUE_MONTHS = {"issue": 0, "first anniversary": 12}
_LONGEST = 12 * limits.YEARS
_FAR = 4 * _LONGEST  # months, beyond any date of a policy that is valued
_MEMO_SCALE = -1


class BasisKey(NamedTuple):
    name: str | None  # as `Basis.others` has it, or None for the one being valued
    from_issue: bool  # whether t is counted from issue


class Instant(NamedTuple):
    date: Node  # months since issue
    elapsed: Node  # months since t = 0
    is_step_end: bool = False
    step: Node | None = None  # the number of the step that holds this date, where it is at hand
    clock: Node | None = None  # months in the state, for a life other than the policy's own

    def later(self, months: Node | float) -> "Instant":
        return Instant(self.date + months, self.elapsed + months)


class ClockedState(NamedTuple):
    own: int
    cohorts: int
    entry: int
    last: Node  # the cohort that holds all the older ones too


class Account(NamedTuple):
    opening: Node  # where the pass starts
    next: Node


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """A cash flow, perhaps with another amount, whose present value a pass adds up."""

    flow: CashFlow
    schedule: Schedule
    sign: int  # of its part in the reserve that the backward pass finds; 0 for none
    scale: int = 0  # continuous products control the error of streams on one scale together
    is_projected: bool = True  # whether its payments go in the projection

    @staticmethod
    def of(flow: CashFlow, schedule: Schedule) -> "Stream":
        """A memo may dwarf the reserve, whose error must not be measured against it."""
        return Stream(flow, schedule, flow.sign, 0 if flow.sign else _MEMO_SCALE)

    def paying(self, amount: Node, scale: int) -> "Stream":
        return Stream(self.flow, self.schedule._replace(amount=amount), 0, scale, is_projected=False)


@lru_cache(maxsize=256)
def _diagram(states: int, arrows: tuple[Arrow, ...]) -> Diagram:
    return Diagram(range(states), arrows)


def diagram_of(product: Product) -> Diagram:
    return _diagram(len(product.states), tuple(Arrow(t.source, t.target) for t in product.transitions))


class Adopter:
    """Copies resolved formulas into a program's graph.

    With `explained` they keep the notes that a diagnosis reads. `state` replaces the policy's own.
    """

    def __init__(self, graph: Graph, *, explained: bool = False, state: float | None = None) -> None:
        self._graph, self._explained, self._state = graph, explained, state
        self.copies: dict[Node, Node] = {}

    def __call__(self, formula: Node, premium: Node | None = None) -> Node:
        """`premium` stands in for the premium that the policy pays."""
        copies = self.copies if premium is None else {}
        for old in postorder([formula], lambda part: part not in copies):
            args = [copies[arg] for arg in old.args]
            match old.op:
                case "premium" if premium is not None:
                    copies[old] = premium
                case "state" if self._state is not None:
                    copies[old] = self._graph.lift(self._state)
                case "label" if self._explained:
                    copies[old] = noted(args[0], old.data, *args[1:])
                case "label" | "state" | "premium":
                    copies[old] = args[0]
                case _:
                    copies[old] = self._graph.copy(old, args)
        return copies[formula]


class Policy:
    """`everywhere` values every state, also those that the policy cannot reach.

    Where a term, a duration or a state is a fault, the passes take the policy for expired, so their loops
    need not look out for that. `checks` has those values as they are.
    """

    def __init__(
        self,
        builder: ProgramBuilder,
        basis: Basis,
        start: Start = "valuation",
        *,
        explained: bool = False,
        everywhere: bool = False,
        key: BasisKey | None = None,
        valued: Basis | None = None,
    ) -> None:
        self._valued = valued or basis  # the basis being valued, which has the others
        self.key = key or BasisKey(None, start != "valuation")
        self._start, self.is_diagnosed = start, explained
        self.builder, self.graph, self.basis, self.product = builder, builder.graph, basis, basis.product
        self.step, self.diagram = self.product.step_months, diagram_of(self.product)
        self.decrements = Decrements(self.product.decrements, self.product.fractional)
        self._everywhere, graph, is_today = everywhere, builder.graph, start == "valuation"
        self.adopt = Adopter(graph, explained=explained, state=None if is_today else basis.first_state)

        term, duration = self.adopt(basis.term), self.adopt(basis.duration)
        self.duration = (abs(duration - term) <= tolerances.SAME_DATE).pick(term, duration)
        state = self.adopt(basis.state) if is_today else graph.zero
        time_in_state = self.adopt(basis.time_in_state)
        self.checks = [term, state, *([duration, time_in_state] if is_today else [])]
        end = term.apply("count", _FAR) if self.step else term.apply("within", 0, _FAR)
        self.end = self.adopt.copies[basis.term] = term if explained else end.otherwise(-_FAR)
        self.state = state.otherwise(0)
        if is_today:
            self.begin = self.duration.apply("within", -_FAR, _FAR).otherwise(2 * _FAR)
            self.origin = self.begin - basis.elapsed
        else:
            self.begin, self.origin = graph.lift(_ISSUE_MONTHS[start]), graph.zero
        self.elapsed = graph.lift(basis.elapsed if is_today else _ISSUE_MONTHS[start])  # at `begin`
        self.calendar = basis.calendar - (self.elapsed if is_today else self.duration)
        if is_today and self.key.from_issue:
            self.origin, self.elapsed, self.calendar = graph.zero, self.begin, basis.calendar - self.duration
        self.entered = self.begin.max(0)
        self.in_term = self.begin <= self.end
        # The date on which the policy entered its state, if that has a clock.
        self.spell_start = self.entered - time_in_state.otherwise(0) if is_today else graph.zero

        self.rates = [self.adopt(rate) for rate in basis.rates]
        self.discount = self.adopt(basis.discounting)
        if basis.interest is not None:
            self.discount = (running(graph, "t") * -self.discount.apply("log1p")).apply("exp")
        self.streams = [
            Stream.of(flow, Schedule(*map(self.adopt, schedule)))
            for flow, schedule in zip(self.product.cashflows, basis.schedules, strict=True)
        ]

        is_issued = self.begin >= 0 if is_today else graph.zero
        self.accounts = [
            Account(self.in_term.pick(is_issued.pick(opening, at_issue)), following)
            for opening, at_issue, following in (map(self.adopt, account) for account in basis.accounts)
        ]
        # By transition, the share that takes it at once. Another basis, or a valuation from issue, has none.
        self.moves = {
            k: (is_issued & (self.begin < self.end) & self.is_in(self.diagram.arrows[k].source)).pick(
                self.adopt(share)
            )
            for k, share in basis.moves.items()
            if is_today and key is None
        }
        self.clocked: Sequence[ClockedState] | None = None  # where they must be those of another basis too

    def key_of(self, name: str | None) -> BasisKey:
        """The basis that reserve(name) reads."""
        return self.key if name is None else BasisKey(name, name == PRICING or self.key.from_issue)

    def on_basis(self, key: BasisKey) -> "Policy":
        """The same policy in the same program, valued in every state."""
        valued, explained = self._valued, self.is_diagnosed
        basis = valued if key.name is None else valued.others[key.name]
        other = Policy(
            self.builder, basis, self._start, explained=explained, everywhere=True, key=key, valued=valued
        )
        other.state, other.spell_start = self.state, self.spell_start  # even if that basis redefines state
        return other

    def holding(self) -> "Policy | None":
        """The same policy on the basis of the reserves held, if that is another. It starts as this does."""
        name = self.basis.held_on
        if name is None or name == OWN or self._start != "valuation":
            return None
        basis, key = self.basis.others[name], self.key_of(name)
        held = Policy(self.builder, basis, explained=self.is_diagnosed, key=key, valued=self._valued)
        held.state, held.spell_start, held.moves = self.state, self.spell_start, self.moves
        return held

    @property
    def longest_wait(self) -> int:
        """The most months for which a claim may stay unpaid."""
        return max((PERIOD_MONTHS.get(flow.paid, 0) for flow in self.product.cashflows), default=0)

    @property
    def has_part_step(self) -> Node:
        """Whether the valuation date lies inside one of a discrete product's steps."""
        date = (self.begin / self.step).floor() * self.step
        return self.in_term & (date < self.entered) & (date >= 0)

    @property
    def reserved(self) -> list[Stream]:
        """The streams that make up the reserve: all but the memos."""
        return [stream for stream in self.streams if stream.sign]

    def at(self, date: Node) -> Instant:
        return Instant(date, date - self.origin)

    @property
    def may_begin_inside_a_step(self) -> bool:
        return self.begin.value is None or self.begin.value % self.step != 0

    def is_in(self, state: int) -> Node:
        return self.in_term.pick(self.state.equals(state))

    def starts_in(self, state: int) -> Node:
        """The probability, after any moves at once."""
        arrows = diagram_of(self.basis.product).arrows
        leaving = self.graph.sum(share for k, share in self.moves.items() if arrows[k].source == state)
        entering = self.graph.sum(share for k, share in self.moves.items() if arrows[k].target == state)
        return (self.is_in(state) if leaving.value == 0 else (self.is_in(state) - leaving).max(0)) + entering

    def reaches(self, states: Iterable[int]) -> Node:
        """Whether the policy can come to be in one of these states. Formulas of the others are never read."""
        wanted, count = set(states), len(self.basis.product.states)
        starts = [state for state in range(count) if self.diagram.reachable[state] & wanted]
        if self._everywhere or len(starts) == count or self.state.value in starts:
            return self.in_term
        return self.in_term & self.graph.any(self.state.equals(state) for state in starts)

    def payers(self, flow: CashFlow) -> list[int]:
        """The states in which a cash flow is paid, or from which it is earned."""
        return [*flow.states, *(self.diagram.arrows[k].source for k in flow.transitions)]

    def worth_following(self, streams: Sequence[Stream]) -> list[int]:
        """The states that the policy can reach, and from which it can reach a payment."""
        paying = {state for stream in streams for state in self.payers(stream.flow)}
        reach = self.diagram.reachable
        return [s for s in self.diagram.states if reach[s] & paying and self.reaches([s]).value != 0]

    # Formulas for the engine's own dates, to be read like a user's.

    def is_before(self, date: Node, applies: Node) -> Node:
        return running(self.graph, MONTHS) < applies.pick(date - self._margin, -math.inf)

    def is_from(self, date: Node) -> Node:
        return running(self.graph, MONTHS) >= date - self._margin

    def is_open(self, stream: Stream) -> Node:
        """Whether it is a date in the cash flow's window, and the policy can be paid."""
        start, until = stream.schedule.start, stream.schedule.until
        inside = self.is_before(until, self.reaches(self.payers(stream.flow)))
        return inside if start.value == 0 else inside & self.is_from(start)

    def period_end(self, months: int) -> Node:
        """The end of the policy's month, quarter or year."""
        return (((running(self.graph, MONTHS) + self._margin) / months).floor() + 1) * months

    @property
    def _margin(self) -> float:
        """Half a month in a discrete product, so that no jump lies exactly on a step's start."""
        return 0.5 if self.step else 0
