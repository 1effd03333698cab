"""What a pass writes down at regular dates: the projection's columns, or each state's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from thiele.engine.contract import Contract, Instant, Stream
from thiele.engine.graph import Node
from thiele.engine.moment import Moment

_HAIR = 1e-9  # of a row: far below any gap between dates, far above their rounding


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
        self.origin = contract.duration
        if layout.on_steps:
            self.origin = (contract.duration / layout.every).floor() * layout.every
        self.columns: dict[str, int] = {}
        self.fault = self.asm.variable()

    def date(self, row: Node) -> Node:
        return row.fma(self.layout.every, self.origin)

    def row_at(self, date: Node) -> Node:
        """The last row on or before the date."""
        return (date - self.origin).fma(1 / self.layout.every, _HAIR / self.layout.every).floor()

    def row_before(self, date: Node) -> Node:
        return (date - self.origin).fma(1 / self.layout.every, -_HAIR / self.layout.every).floor()

    def occupancy(self, row: Node, due: Node, held: Mapping[int, Node]) -> None:
        self.asm.post(row, due, {self._in(state): probability for state, probability in held.items()})

    def payments(self, row: Node, due: Node, amounts: Sequence[tuple[Stream, Node]]) -> None:
        named = {self._column(f"{self.layout.cash}_{stream.flow.name}"): amount for stream, amount in amounts}
        self.asm.post(row, due, named)

    def reserves(
        self, row: Node, due: Node, present: Mapping[int, Node], when: Instant | None = None
    ) -> None:
        """Write each state's reserve, given its value at t = 0. `when` is the row's date, if it is at hand."""
        contract, graph = self.contract, self.contract.graph
        discount = Moment(contract, when or contract.at(self.date(row))).discount()
        values = {"discount": discount}
        if self.layout.reserves == "by state":
            values |= {
                f"reserve_{contract.product.states[s]}": value / discount for s, value in present.items()
            }
        else:
            held = {state: self.asm.variable() for state in present}
            self.asm.fetch(row, due, {variable: self._in(state) for state, variable in held.items()})
            expected = graph.dot((held[state], value) for state, value in present.items())
            in_force = graph.dot((contract.starts_in(state), value) for state, value in present.items())
            values = {"reserve": expected / discount, "reserve_in_force": in_force / discount}
        self.asm.post(row, due, {self._column(name): value for name, value in values.items()})
        self.asm.assign({self.fault: due.weigh(graph.sum(values.values()), self.fault)})

    def _in(self, state: int) -> int:
        return self._column(f"in_{self.contract.product.states[state]}")

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))
