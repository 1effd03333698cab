"""A loop over the cohorts of a state, whose rows on a tape are the same in all lanes."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from thiele import limits
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import COHORT, SLOW, Node, frontier, substituted
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov import cohorts

_MOST_MONTHS = 24 * limits.YEARS  # that `matrix` follows a policy for
_SPARE_MONTHS = 48  # for the rows past the last cohort

# Gives formulas for the loop's cohort, with values in place of any other placeholders.
ForCohort = Callable[[Sequence[Node], Mapping[Node, Node]], list[Node]]


@dataclass(frozen=True, slots=True)
class Grid:
    """Row r is for those who have been offset + r * spacing months in the state, up to each lane's `last`."""

    builder: ProgramBuilder
    last: Node
    spacing: int
    offset: Node | float = 0

    @property
    def highest(self) -> Node:
        """The last row of any lane."""
        return -(-self.last).apply("smallest")

    def tape(self, name: Hashable) -> Tape:
        rows = (_MOST_MONTHS + _SPARE_MONTHS) // self.spacing
        return Tape((name, len(self.builder.graph.nodes)), lambda _: rows)

    @contextmanager
    def cohorts(self, formulas: Sequence[Node], last: Node | None = None) -> Iterator[tuple[Node, ForCohort]]:
        """Each row up to the last, and the formulas' values for it.

        Rates are slow to work out, so whatever holds from jump to jump is kept on tapes.
        """
        builder, graph = self.builder, self.builder.graph
        parts = frontier(
            formulas, lambda node: bool(node.depends & COHORT and node.args) and node.changes_each_step
        )
        tapes = self._filled([p for p in parts if p.depends & COHORT and p.args])
        common = [p for p in parts if not p.depends & COHORT and p.changes_each_step and p.args]
        hoisted = {part: builder.variable(part, part.bounds) for part in common}
        with builder.rows(self.highest if last is None else last) as row:
            known = {part: builder.read(tape, row) for part, tape in tapes.items()}
            known |= hoisted | {cohorts.clock(graph): self._months(row)}
            yield row, lambda roots, more: substituted(roots, graph, {**known, **more})

    def _months(self, row: Node) -> Node:
        return row.min(self.last).apply("count", _MOST_MONTHS + _SPARE_MONTHS) * self.spacing + self.offset

    def _filled(self, steady: Sequence[Node]) -> dict[Node, Tape]:
        """Each tape is filled again only when something that it was worked out from has changed."""
        builder, graph = self.builder, self.builder.graph
        by_inputs: dict[tuple[Node, ...], list[Node]] = {}
        for part in steady:
            inputs = frontier([part], lambda node: bool(node.depends & COHORT))
            slow = sorted((node for node in inputs if node.depends & SLOW), key=lambda node: node.number)
            by_inputs.setdefault(tuple(slow), []).append(part)
        tapes: dict[Node, Tape] = {}
        for slow_inputs, parts in by_inputs.items():
            filled_for = {builder.static_variable(0): now for now in (graph.one, *slow_inputs)}
            is_current = graph.product(then.equals(now) for then, now in filled_for.items())
            own = {part: self.tape(part.number) for part in parts}
            with builder.when(~is_current.otherwise(0)):
                builder.assign(filled_for)
                with builder.rows(self.highest) as row:
                    values = substituted(parts, graph, {cohorts.clock(graph): self._months(row)})
                    # One statement, so that what the values share is worked out once.
                    cells = [builder.variable() for _ in values]
                    builder.assign(dict(zip(cells, values, strict=True)))
                    for tape, cell in zip(own.values(), cells, strict=True):
                        builder.write(tape, row, cell)
            tapes |= own
        return tapes
