"""Each policy's own rows by date, as `paths`, `explain` and `matrix` show them."""

from typing import NamedTuple

import numpy as np

from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.passes import by_state
from thiele.engine.programs.policy import diagram_of
from thiele.engine.programs.projection_rows import Layout
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.operands import Arguments, Column, Sums


class OwnRows(NamedTuple):
    cells: dict[str, np.ndarray]  # by column, then policy and row
    has_failed: np.ndarray  # by policy


def own_rows(
    columns: PolicyColumns, routine: Routine, arguments: Arguments, positions: np.ndarray, rows: int
) -> OwnRows:
    tapes, count = routine.procedure.summed, len(positions)
    starts, status = np.arange(count, dtype=np.int32) * rows, np.zeros(count)
    sums = Sums(np.zeros((count * rows, len(tapes))), starts, {tape: k for k, tape in enumerate(tapes)})
    columns.launch(routine, positions, {Port.STATUS: Column(status)}, arguments, tape_rows=rows, sums=sums)
    cells = {str(tape.name): sums.cells[:, k].reshape(count, rows) for k, tape in enumerate(tapes)}
    return OwnRows(cells, np.isnan(status))


def rows_by_state(
    columns: PolicyColumns,
    instance: Instance,
    layout: Layout,
    positions: np.ndarray,
    rows: int,
    states: np.ndarray,
) -> dict[str, np.ndarray]:
    """For policies that have been valued without a fault, and start in these states.

    The reserve of a state that a policy cannot reach from its own is NaN if such a state's formulas fail.
    """
    product, left = instance.template.product, np.arange(len(positions))
    names = [f"{kind}_{state}" for kind in ("in", "reserve") for state in product.states]
    found = {name: np.zeros((len(positions), rows)) for name in names}
    for everywhere in (True, False):
        routine = columns.binding.built(by_state, instance.template, layout, everywhere)
        cells, has_failed = own_rows(columns, routine, instance.arguments, positions[left], rows)
        for name, values in cells.items():
            found.setdefault(name, np.zeros((len(positions), rows)))[left] = values
        if not everywhere:
            for start, reached in enumerate(diagram_of(product).reachable):
                for name in (name for k, name in enumerate(product.states) if k not in reached):
                    found[f"reserve_{name}"][left[states[left] == start]] = np.nan
        if not len(left := left[has_failed]):
            break
    return found
