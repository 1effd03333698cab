"""Runs programs on the kernels. They are imported late, so that a bad model is refused without Numba."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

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
    """The sheet of the kth policy in order is added to cells[starts[k] + row, places[column]].

    Each policy adds zeros up to the sheet's last row, so `cells` must have that many from every start.
    """

    cells: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    rows: int  # of the sheet

    @staticmethod
    def apart(program: Program, policies: int, rows: int) -> "Sums":
        """Each policy's own sheet, one after another."""
        columns = np.arange(len(program.sheet), dtype=np.int32)
        return Sums(
            np.zeros((policies * rows, len(columns))),
            np.arange(policies, dtype=np.int32) * rows,
            columns,
            rows,
        )

    @staticmethod
    def unread(program: Program, policies: int, rows: int = 1) -> "Sums":
        """For a sheet that only the program itself reads."""
        starts = np.zeros(policies if program.sheet else 0, np.int32)
        return replace(Sums.apart(program, 1, rows), starts=starts)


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
    if not end:
        return Outcome(False, 0)
    assert order is None or order.view(np.uint32).max() < size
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
    sums = sums or Sums.unread(program, end)
    assert len(sums.places) == len(program.sheet)
    assert not program.sheet or (
        len(sums.starts) == end and sums.starts.max(initial=0) + sums.rows <= len(sums.cells)
    )
    sheet = _aligned(sums.rows * len(sums.places))
    status, weight = program.outputs.get(STATUS, 0), program.outputs.get("count", 0)
    order, points, cuts = (_NONE if given is None else given for given in (order, points, cuts))
    start = faults = 0
    while start < end and not (faults and stop_at_fault):
        if cancelled():
            raise Cancelled
        start, found = run_blocks(
            *(program.code, registers, tables, memo, phases, inputs, outputs, size, order, points, cuts),
            *(start, _BUDGET, status, sheet, weight, sums.starts, sums.places, sums.cells),
        )
        faults += found
    return Outcome(faults > 0 and STATUS in program.outputs, start)
