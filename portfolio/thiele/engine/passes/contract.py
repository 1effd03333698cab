"""A basis as one program sees it: from a given start, in a graph of its own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from thiele.engine.compiler.draft import Draft
from thiele.engine.compiler.graph import Node
from thiele.engine.formulas.basis import Basis, Schedule
from thiele.model import CashFlow, Product

# Where a pass starts. The last two put the policy in its first state, and count t from issue.
Start = Literal["valuation", "issue", "first anniversary"]
_ISSUE_MONTHS = {"issue": 0, "first anniversary": 12}


class Instant(NamedTuple):
    date: Node  # months since issue
    elapsed: Node  # months since t = 0
    is_step_end: bool = False

    def later(self, months: Node | float) -> "Instant":
        return Instant(self.date + months, self.elapsed + months)


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """A cash flow, perhaps with another amount, whose present value a pass adds up."""

    flow: CashFlow
    schedule: Schedule
    sign: int  # of its part in the reserve that the backward pass finds; 0 for none
    scale: int = 0  # continuous products control the error of streams on one scale together

    def paying(self, amount: Node, scale: int) -> "Stream":
        return Stream(self.flow, self.schedule._replace(amount=amount), 0, scale)


def reachable(product: Product) -> list[set[int]]:
    """For each state, the states that the diagram can reach from it, itself included."""
    reach = [{state} for state in range(len(product.states))]
    for transition in product.transitions:
        reach[transition.source].add(transition.target)
    for via in range(len(reach)):
        for states in reach:
            if via in states:
                states |= reach[via]
    return reach


class Contract(Draft):
    """`everywhere` values every state, also those that the policy cannot reach."""

    def __init__(
        self, basis: Basis, start: Start = "valuation", *, explained: bool = False, everywhere: bool = False
    ) -> None:
        self.basis, self.product, self.step = basis, basis.product, basis.product.step_months
        super().__init__(explained=explained, state=None if start == "valuation" else basis.first_state)
        graph = self.graph

        self.end, duration = self.adopt(basis.term), self.adopt(basis.duration)
        self.duration = (abs(duration - self.end) <= 1e-9).pick(self.end, duration)
        if start == "valuation":
            self.begin, self.origin, self.state = self.duration, self.duration, self.adopt(basis.state)
        else:
            self.begin, self.origin, self.state = graph.lift(_ISSUE_MONTHS[start]), graph.zero, graph.zero
        self.calendar = graph.lift(basis.calendar) if start == "valuation" else basis.calendar - self.duration
        self.entered = self.begin.max(0)
        self.in_term = self.begin <= self.end
        self.rates = [self.adopt(rate) for rate in basis.rates]
        self.interest = self.adopt(basis.interest)
        self.streams = [
            Stream(flow, Schedule(*map(self.adopt, schedule)), -1 if flow.kind == "premium" else 1)
            for flow, schedule in zip(self.product.cashflows, basis.schedules, strict=True)
        ]
        self.leads_to = reachable(self.product)
        self._everywhere = everywhere

    def at(self, date: Node) -> Instant:
        return Instant(date, date - self.origin)

    def starts_in(self, state: int) -> Node:
        return self.in_term.pick(self.state.equals(state))

    def reaches(self, states: Iterable[int]) -> Node:
        """Whether the policy can come to be in one of these states. Formulas of the others are never read."""
        wanted = set(states)
        starts = [state for state, reach in enumerate(self.leads_to) if reach & wanted]
        if self._everywhere or len(starts) == len(self.leads_to) or self.state.value in starts:
            return self.in_term
        return self.in_term & self.graph.any(self.state.equals(state) for state in starts)

    def payers(self, flow: CashFlow) -> list[int]:
        """The states in which a cash flow is paid, or from which it is earned."""
        return [*flow.states, *(self.product.transitions[k].source for k in flow.transitions)]

    def worth_following(self, streams: Sequence[Stream]) -> list[int]:
        """The states that the policy can reach, and from which it can reach a payment."""
        paying = {state for stream in streams for state in self.payers(stream.flow)}
        return [s for s, reach in enumerate(self.leads_to) if reach & paying and self.reaches([s]).value != 0]

    def exits(self, state: int) -> list[int]:
        return [k for k, transition in enumerate(self.product.transitions) if transition.source == state]
