"""What the passes write down at regular dates: the projection's columns, or each state's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from thiele.engine.formulas.placeholders import reads_span
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.readings import discount_at
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.matrix_chain import ByState
from thiele_kernels.tolerances import SAME_DATE

TODAY_ALONE = 12e5  # months between rows, in whole years, for a layout that has only the first
MARGIN = "margin"  # a kept column: by how much the reserve held exceeds the reserve


@dataclass(frozen=True, slots=True)
class Layout:
    """Rows `every` so many months from the valuation date, or with `on_steps` from its step's start."""

    every: float
    reserves: Literal["expected", "held", "by state"] | None
    cash: Literal["cf", "pv"] | None = None
    on_steps: bool = False
    is_summed: bool = True  # by the launch; or else kept, for the program itself to read
    rollforward: bool = False
    profit: bool = False

    @property
    def keeps_outgo(self) -> bool:
        return self.rollforward or self.profit

    @property
    def every_inside_steps(self) -> float | None:
        """`every`, if reserves may be wanted on dates inside steps."""
        return self.every if self.reserves and not self.on_steps else None


def kept(column: str) -> Tape:
    """A lane's own rows of a column. The launch adds up `Tape(column)`."""
    return Tape(("own", column))


@dataclass(frozen=True, slots=True)
class ProjectionRows:
    policy: Policy
    layout: Layout
    weight: Node  # of the policy in the sums
    first: Instant
    valued: Sequence[int]  # the states that have a reserve
    fault: Node  # a variable

    @staticmethod
    def declare(policy: Policy, layout: Layout, streams: Sequence[Stream], weight: Node) -> "ProjectionRows":
        first = policy.at(policy.duration)
        if layout.on_steps:
            first = policy.at((policy.begin / layout.every).floor() * layout.every)
        elif policy.origin is policy.begin and policy.begin.value is None:
            first = Instant(policy.begin, policy.graph.zero)
        valued = policy.worth_following([stream for stream in streams if stream.sign])
        rows = ProjectionRows(policy, layout, weight, first, valued, policy.builder.variable())
        if tapes := rows._kept():
            policy.builder.clear(tapes, rows.last_row())
        return rows

    @property
    def net_outgo(self) -> Tape:
        return kept(f"net {self.layout.cash}")

    def of_reserves_held(self, held: Policy) -> "ProjectionRows":
        """The same rows, for a backward pass on that basis. Its t may count from another date."""
        return replace(
            self, policy=held, first=held.at(held.duration), layout=replace(self.layout, reserves="held")
        )

    def instant(self, row: Node) -> Instant:
        return self.first.later(row * self.layout.every)

    def row_at(self, when: Instant) -> Node:
        """The last row on or before the instant. It goes by t, so that policies of one phase share it."""
        return self._row(when, SAME_DATE)

    def row_before(self, when: Instant) -> Node:
        return self._row(when, -SAME_DATE)

    def last_row(self) -> Node:
        """Of the tapes that a lane keeps. Its net outgo may hold claims that are paid after the term."""
        policy = self.policy
        wait = policy.longest_wait if self.layout.keeps_outgo else 0
        return policy.in_term.pick(self.row_at(policy.at(policy.end + wait)), 0)

    def is_on(self, row: Node, when: Instant) -> Node:
        return abs(self.instant(row).elapsed - when.elapsed) <= SAME_DATE

    def write_occupancy(self, row: Node, due: Node, probability: ByState) -> None:
        self._post(row, due, {self._in(state): p for state, p in probability.items()})
        if reads_span(self.policy.rates):  # a rate may fail over the part of a step up to the row alone
            total = self.policy.graph.sum(probability.values())
            self.policy.builder.assign({self.fault: due.weigh(total, self.fault)})

    def write_payments(self, row: Node, due: Node, amounts: Sequence[tuple[Stream, Node]]) -> None:
        columns: dict[str, Node] = {}
        for stream, amount in amounts:
            column = f"{self.layout.cash}_{stream.flow.name}"
            columns[column] = amount + columns.get(column, 0)
        self._post(row, due, columns)
        if self.layout.keeps_outgo:
            outgo = self.policy.graph.sum(amount * stream.sign for stream, amount in amounts)
            self.policy.builder.post(row, due, {self.net_outgo: outgo}, {})

    def write_payments_at_once(self, amounts: Sequence[tuple[Stream, Node]]) -> None:
        """They are paid at the valuation date, after its reserve has been struck."""
        policy = self.policy
        row = self.row_at(policy.at(policy.entered))
        self.write_payments(row, policy.in_term, amounts)
        if self.layout.reserves == "expected":
            outgo = policy.graph.sum(amount * stream.sign for stream, amount in amounts)
            self._post(row, policy.in_term, {"reserve": outgo})

    def write_reserves(
        self, row: Node, due: Node, present: ByState, when: Instant | None = None, own: ByState | None = None
    ) -> None:
        """Given each state's value at t = 0. `when` is the row's date, if at hand.

        With clocks those are means over the times in each state, and `own` are for the policy's own time.
        """
        policy, graph, builder = self.policy, self.policy.graph, self.policy.builder
        discount = discount_at(policy, when or self.instant(row))
        growth = graph.one / discount
        if self.layout.reserves == "by state":
            values = {f"reserve_{policy.product.states[s]}": value * growth for s, value in present.items()}
            values["discount"] = discount
        else:
            probabilities = builder.fetch(row, due, [kept(self._in(state)) for state in present])
            expected = graph.dot(zip(probabilities, present.values(), strict=True))
            own = present if own is None else own
            in_force = graph.dot((policy.is_in(state), own[state]) for state in present if state in own)
            values = {"reserve": expected * growth, "reserve_in_force": in_force * growth}
            if self.layout.profit:
                sign = 1 if self.layout.reserves == "held" else -1
                builder.post(row, due, {kept(MARGIN): sign * values["reserve"]}, {})
        if self.layout.reserves != "held":
            self._post(row, due, values)
        builder.assign({self.fault: due.weigh(graph.sum([growth, *present.values()]), self.fault)})

    def _row(self, when: Instant, margin: float) -> Node:
        return (
            (when.elapsed - self.first.elapsed).fma(1 / self.layout.every, margin / self.layout.every).floor()
        )

    def _in(self, state: int) -> str:
        return f"in_{self.policy.product.states[state]}"

    def _kept(self) -> list[Tape]:
        own = [self.net_outgo] if self.layout.keeps_outgo else []
        if self.layout.is_summed:
            own += [kept("reserve")] if self.layout.rollforward else []
            own += [kept(MARGIN)] if self.layout.profit else []
            return own + [
                kept(self._in(state)) for state in self.valued if self.layout.reserves == "expected"
            ]
        if not self.layout.reserves:
            return own
        by_state = (f"{kind}_{state}" for kind in ("in", "reserve") for state in self.policy.product.states)
        return [kept(column) for column in ("discount", *by_state)]

    def _post(self, row: Node, due: Node, values: Mapping[str, Node]) -> None:
        tapes = self._kept()
        own = {kept(column): value for column, value in values.items() if kept(column) in tapes}
        summed = {
            Tape(column): self.weight * value for column, value in values.items() if self.layout.is_summed
        }
        self.policy.builder.post(row, due, own, summed)
