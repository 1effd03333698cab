"""Runs programs on the kernels. Numba is imported only here, and only when it is first needed."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.reasons import Source
from thiele_kernels.opcodes import MEMO_PAGES, WIDTH

STATUS = "status"  # the output that is NaN for a policy with a fault
UNIT = "unit "  # starts the name of a column that has a value for each model point, not for each policy
_BUDGET = 30_000_000  # instructions between looks at Ctrl-C: a few tenths of a second
_NONE = np.empty(0, np.int32)


class Cancelled(Exception):
    """The run was stopped while this batch was being valued."""


def load_kernels(on_compile: Callable[[bool], object] = lambda is_kept: None) -> None:
    if "thiele_kernels.blocks" not in sys.modules:
        from thiele_kernels.jit import can_cache, is_cached

        if not is_cached():
            on_compile(can_cache())
    import thiele_kernels.blocks
    import thiele_kernels.ordering  # noqa: F401


@dataclass(frozen=True, slots=True)
class Sums:
    """The sheet of the kth policy in order is added to cells[groups[k], row, places[column]]."""

    cells: np.ndarray
    groups: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, slots=True)
class Outcome:
    has_faults: bool
    done: int  # of the policies, in their order


def _aligned(rows: int) -> np.ndarray:
    """Zeros, in rows that start on cache lines."""
    room = np.zeros(rows * WIDTH + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def _addresses(columns: list[tuple[int, np.ndarray, bool]], size: int) -> np.ndarray:
    assert all(c.shape == (size,) and c.dtype == np.float64 and c.flags.c_contiguous for _, c, _ in columns)
    return np.array([(register, c.ctypes.data, flag) for register, c, flag in columns], np.int64).reshape(
        -1, 3
    )


def launch(
    program: Program,
    column: Callable[[Source], np.ndarray],
    size: int,
    order: np.ndarray | None,
    into: Mapping[str, np.ndarray],
    sums: Sums | None = None,
    cancelled: Callable[[], bool] = lambda: False,
    stop_at_fault: bool = False,
    cuts: np.ndarray | None = None,
    points: np.ndarray | None = None,
) -> Outcome:
    """Run the policies at the positions `order`, or all, and put outputs at the same positions of `into`.

    No block reaches across one of the `cuts` in that order. `points` has each policy's model point.
    """
    from thiele_kernels.blocks import run_blocks

    def is_by_point(name: str) -> bool:
        return points is not None and name.startswith(UNIT)

    end = size if order is None else len(order)
    assert order is None or not end or order.view(np.uint32).max() < size
    registers = _aligned(program.registers)
    registers[program.constants[0]] = program.constants[1]
    read = [
        (register, column(s), s.form == "supplied" and is_by_point(s.column))
        for register, s in program.inputs
    ]
    inputs = _addresses(read, size)
    outputs = _addresses(
        [(program.outputs[name], array, is_by_point(name)) for name, array in into.items()], size
    )
    tables = np.array([(t.values.ctypes.data, t.size + 1) for t in program.tables], np.int64).reshape(-1, 2)
    phases = np.full(program.memo_slots * MEMO_PAGES, np.nan)
    memo = np.empty((len(phases), WIDTH))
    if sums is None:  # a sheet of one row, which only the program itself reads
        columns = len(program.sheet)
        groups = np.zeros(end, np.int32) if columns else _NONE
        sums = Sums(np.zeros((1, 1, columns)), groups, np.arange(columns, dtype=np.int32))
    assert len(sums.places) == len(program.sheet) and (not program.sheet or len(sums.groups) == end)
    sheet = _aligned(sums.cells.shape[1] * len(sums.places))
    status, weight = program.outputs.get(STATUS, 0), program.outputs.get("count", 0)
    order, points, cuts = (_NONE if given is None else given for given in (order, points, cuts))
    start = faults = 0
    while start < end and not (faults and stop_at_fault):
        if cancelled():
            raise Cancelled
        start, found = run_blocks(
            *(program.code, registers, tables, memo, phases, inputs, outputs, size, order, points, cuts),
            *(start, _BUDGET, status, sheet, weight, sums.groups, sums.places, sums.cells),
        )
        faults += found
    return Outcome(faults > 0 and STATUS in program.outputs, start)
