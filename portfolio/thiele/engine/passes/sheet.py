"""What a pass writes down at regular dates: the projection's columns, or each state's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.moment import Moment

HAIR = 1e-9  # months: far below any gap between dates, far above their rounding


@dataclass(frozen=True, slots=True)
class Layout:
    """Rows `every` so many months from the valuation date, or with `on_steps` from its step's start."""

    every: float
    reserves: Literal["expected", "by state"] | None
    cash: Literal["cf", "pv"] | None = None
    on_steps: bool = False


@dataclass
class Pass:
    """A pass's results for one policy of each row."""

    present: list[Node]  # of each stream
    fault: Node  # NaN where something went wrong that no result shows
    variance: Node | None = None
    stuck: Node | None = None  # the date at which a continuous product could not go on


class Sheet:
    def __init__(self, contract: Contract, layout: Layout) -> None:
        self.contract, self.layout, self.asm = contract, layout, contract.asm
        self.first = contract.at(contract.duration)
        if layout.on_steps:
            self.first = contract.at((contract.duration / layout.every).floor() * layout.every)
        elif contract.origin is contract.duration:
            self.first = Instant(contract.duration, contract.graph.zero)
        self.columns: dict[str, int] = {}
        self.fault = self.asm.variable()

    def instant(self, row: Node) -> Instant:
        return self.first.later(row * self.layout.every)

    def row_at(self, when: Instant) -> Node:
        """The last row on or before the instant. It goes by t, so that policies of one phase share it."""
        return (
            (when.elapsed - self.first.elapsed).fma(1 / self.layout.every, HAIR / self.layout.every).floor()
        )

    def row_before(self, when: Instant) -> Node:
        return (
            (when.elapsed - self.first.elapsed).fma(1 / self.layout.every, -HAIR / self.layout.every).floor()
        )

    def is_on(self, row: Node, when: Instant) -> Node:
        return abs(self.instant(row).elapsed - when.elapsed) <= HAIR

    def occupancy(self, row: Node, due: Node, held: Mapping[int, Node]) -> None:
        self.asm.post(row, due, {self._in(state): probability for state, probability in held.items()})

    def payments(self, row: Node, due: Node, amounts: Sequence[tuple[Stream, Node]]) -> None:
        named = {self._column(f"{self.layout.cash}_{stream.flow.name}"): amount for stream, amount in amounts}
        self.asm.post(row, due, named)

    def reserves(
        self, row: Node, due: Node, present: Mapping[int, Node], when: Instant | None = None
    ) -> None:
        """Write each state's reserve, given its value at t = 0. `when` is the row's date, if at hand."""
        contract, graph = self.contract, self.contract.graph
        discount = Moment(contract, when or self.instant(row)).discount()
        values, growth = {"discount": discount}, graph.one / discount
        if self.layout.reserves == "by state":
            values |= {
                f"reserve_{contract.product.states[s]}": value * growth for s, value in present.items()
            }
        else:
            held = {state: self.asm.variable(None) for state in present}
            self.asm.fetch(row, due, {variable: self._in(state) for state, variable in held.items()})
            expected = graph.dot((held[state], value) for state, value in present.items())
            in_force = graph.dot((contract.starts_in(state), value) for state, value in present.items())
            values = {"reserve": expected * growth, "reserve_in_force": in_force * growth}
        self.asm.post(row, due, {self._column(name): value for name, value in values.items()})
        self.asm.assign({self.fault: due.weigh(graph.sum([growth, *present.values()]), self.fault)})

    def _in(self, state: int) -> int:
        return self._column(f"in_{self.contract.product.states[state]}")

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))
