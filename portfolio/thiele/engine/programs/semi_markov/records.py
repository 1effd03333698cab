"""What a pass finds at the projection's rows. It is kept by lane until a mesh is known to be fine enough."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.semi_markov.mesh import MeshNode, row_before_probe
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.tolerances import PAST_STOP

_IS_IN_FORCE = "is in force"


def _tape(name: Hashable) -> Tape:
    return Tape(("record", name))


@dataclass(frozen=True, slots=True)
class Records:
    rows: ProjectionRows
    streams: Sequence[Stream]  # whose payments are kept
    kinds: Sequence[str]  # "cf", "pv" or both

    @staticmethod
    def declare(rows: ProjectionRows, streams: Sequence[Stream]) -> "Records":
        layout = rows.layout
        kinds = ["cf", "pv"] if layout.keeps_outgo else [layout.cash] if layout.cash else []
        records = Records(rows, [stream for stream in streams if stream.is_projected and kinds], kinds)
        rows.policy.builder.clear([_tape(_IS_IN_FORCE)], records._last_row())
        return records

    def row_at(self, node: MeshNode) -> tuple[Node, Node]:
        """The row that a node lies in, and whether it is on that row's date."""
        row = row_before_probe(self.rows, node.probe)
        return row, node.is_new(self.rows.instant(row).date)

    def keep(self, node: MeshNode, values: Mapping[Hashable, Node]) -> dict[Hashable, Node]:
        """Returns by how much each differs from what the mesh before gave."""
        builder = self.rows.policy.builder
        values = {**values, _IS_IN_FORCE: builder.graph.one}
        values = {name: builder.variable(value) for name, value in values.items()}
        gaps = {name: builder.variable() for name in values}
        with builder.each_row(*self.row_at(node)) as (row, is_here):
            for name, value in values.items():
                old = builder.read(_tape(name), row)
                builder.write(_tape(name), row, is_here.pick(value, old))
                builder.assign({gaps[name]: is_here.pick(abs(value - old), gaps[name])})
        return gaps

    def clear_payments(self) -> None:
        tapes = [_tape((kind, stream)) for kind in self.kinds for stream in self.streams]
        self.rows.policy.builder.clear(tapes, self._last_row())

    def add_payment(self, row: Node, due: Node, stream: Stream, paid: Node, present: Node) -> None:
        if stream in self.streams:
            amounts = {_tape((kind, stream)): paid if kind == "cf" else present for kind in self.kinds}
            self.rows.policy.builder.post(row, due, amounts, {})

    def write_payments(self, rows: ProjectionRows) -> None:
        with self._each_row() as row:
            amounts = [(s, rows.policy.builder.read(_tape((rows.layout.cash, s)), row)) for s in self.streams]
            rows.write_payments(row, rows.policy.in_term & (row <= self._last_row()), amounts)

    def write_states(self, followed: Sequence[int], valued: Sequence[int], held: Policy | None) -> None:
        builder = self.rows.policy.builder
        with self._each_row() as row:

            def read(name: str, states: Sequence[int]) -> dict[int, Node]:
                return {state: builder.read(_tape((name, state)), row) for state in states}

            due = builder.read(_tape(_IS_IN_FORCE), row)
            self.rows.write_occupancy(row, due, read("probability", followed))
            if self.rows.layout.reserves:
                self.rows.write_reserves(row, due, read("mean", valued), own=read("own", valued))
            if held:
                self.rows.of_reserves_held(held).write_reserves(row, due, read("held", valued))

    def _last_row(self) -> Node:
        policy = self.rows.policy
        wait = max((PERIOD_MONTHS.get(stream.flow.paid, 0) for stream in self.streams), default=0)
        return policy.in_term.pick(row_before_probe(self.rows, policy.end + (wait + 2 * PAST_STOP)), 0)

    @contextmanager
    def _each_row(self) -> Iterator[Node]:
        builder = self.rows.policy.builder
        row = builder.variable()
        with builder.loop(row <= self._last_row()):
            yield row
            builder.assign({row: row + 1})
