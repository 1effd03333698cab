"""Runs a routine over rows: fills its tables, parts the rows into slices, and picks the tier."""

import math
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from thiele_kernels.codegen.instructions import SPARE_ROWS
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.program import Derivation, Program
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port
from thiele_kernels.compiler.tables import Cells, StepTable, TableParameter, Tape
from thiele_kernels.runtime import blocks
from thiele_kernels.runtime.executable import aligned, executable
from thiele_kernels.runtime.helpers import shared_out
from thiele_kernels.runtime.kernel import CACHE_LINE, address_of
from thiele_kernels.runtime.operands import NO_ARGUMENTS, Arguments, Cancelled, Column, Control, Phases, Sums

_Tables = Mapping[Any, np.ndarray]  # each with a spare cell at its end

BUDGET = 40_000_000  # instructions between looks at Ctrl-C and at the tier: some hundredths of a second
_SLICE_WORK = 100_000  # rows times instructions, which repay handing a slice to another thread
_MOST_SLICES = 16  # of a launch with sums
MOST_SLICED_CELLS = 1 << 16
_CACHED_CELLS = 1 << 15  # of a column that stays in the processor's nearer caches
_NONE = np.empty(0, np.int32)
_NO_CELLS = np.empty((0, 0))


class Outcome(NamedTuple):
    has_faults: bool
    unreached: Sequence[range] = ()  # the rows that a stop at a fault left out
    failed_in: np.ndarray | None = (
        None  # of a simulated launch: each row's first simulation with a fault, or 0
    )

    @property
    def is_complete(self) -> bool:
        return not any(self.unreached)


class Memory(NamedTuple):
    """What one thread's blocks read and write, besides their registers."""

    arrays: np.ndarray  # the address and size of each of the program's
    summed: np.ndarray  # those tapes, side by side
    tapes: Mapping[Tape, np.ndarray]


@dataclass(frozen=True, slots=True)
class Launch:
    """`column` gives each column that the routine reads, and `into` those of its outputs that are wanted."""

    rows: int
    column: Callable[[Any], Column]
    into: Mapping[Any, Column]
    arguments: Arguments = NO_ARGUMENTS
    phases: Phases | None = None
    tape_rows: int = 1
    sums: Sums | None = None
    stop_at_fault: bool = False  # or soon after, since the other rows could take long to fail alike
    control: Control = field(default_factory=Control)

    def run(self, routine: Routine) -> Outcome:
        phases, outcomes = self.phases, []
        mixed = self.rows if phases is None else int(phases.starts[0])
        if mixed:
            outcomes += self._run(routine.general, range(mixed), {})
        if phases is not None:
            program, steps = routine.by_phase, np.arange(phases.steps, dtype=float)
            keys = np.repeat(phases.values, len(steps)), np.tile(steps, len(phases.values))
            shared = {} if program.by_phase is None else self._filled(program.by_phase, keys)
            outcomes += self._run(program, range(mixed, self.rows), shared)
        return Outcome(
            any(one.has_faults for one in outcomes), [rows for one in outcomes for rows in one.unreached]
        )

    def _run(self, program: Program, rows: range, shared: _Tables) -> list[Outcome]:
        tables = {**shared, **self.derived_tables(program)}
        read = {r: self.column(name) for r, name in program.columns.items() if not isinstance(name, Port)}
        written = {program.outputs[name]: column for name, column in self.into.items()}
        columns = _described(read, rows), _described(written, rows)
        run = partial(self._run_slice, program, tables, *columns)

        slices, sums = self._slices(program, rows), self.sums if program.summed else None
        if sums is None or len(slices) == 1:
            return shared_out([partial(run, part, sums) for part in slices], self.control)
        partial_sums = [replace(sums, cells=np.zeros_like(sums.cells)) for _ in slices]
        jobs = [partial(run, *pair) for pair in zip(slices, partial_sums, strict=True)]
        outcomes = shared_out(jobs, self.control)
        for own in partial_sums:
            np.add(sums.cells, own.cells, out=sums.cells)
        return outcomes

    def _slices(self, program: Program, rows: range) -> list[range]:
        """Sums depend on the slices, so with sums the slices do not depend on the threads."""
        most = len(rows) * program.length // (LANES * _SLICE_WORK)
        if self.sums is None or not program.summed:
            count = min(most, 1 if self.control.helpers is None else 2 * self.control.threads)
        else:
            count = min(most, _MOST_SLICES) if self.sums.cells.size <= MOST_SLICED_CELLS else 1
        count = max(count, 1)
        return [
            range(*ends) for ends in pairwise(rows.start + len(rows) * k // count for k in range(count + 1))
        ]

    def derived_tables(self, program: Program) -> _Tables:
        return {table: cells for one in program.derived for table, cells in self._derived(one).items()}

    def memory(self, program: Program, tables: _Tables, steps: int = 0) -> Memory:
        summed = aligned(len(program.summed) * (self.tape_rows + SPARE_ROWS), program.lanes)
        summed = summed.reshape(len(program.summed), (self.tape_rows + SPARE_ROWS) * program.lanes)
        tapes = dict(zip(program.summed, summed, strict=True))
        arrays = np.empty((len(program.arrays), 2), np.int64)
        for k, array in enumerate(program.arrays):
            if isinstance(array, Tape):
                size = steps if isinstance(array, StepTable) else array.size(self.tape_rows)
                if array not in tapes:
                    tapes[array] = aligned(size + SPARE_ROWS, program.lanes)
                if isinstance(array, StepTable):
                    tapes[array].fill(np.nan)
                arrays[k] = address_of(tapes[array]), size
            else:
                cells = tables[array] if array in tables else self._cells(array).values
                arrays[k] = address_of(cells), len(cells) - 1
        return Memory(arrays, summed, tapes)

    def summing(self, program: Program, sums: Sums | None, rows: range) -> tuple[np.ndarray, ...]:
        """The starts, places and cells as the kernels take them, once they are known to be safe."""
        if sums is None or not program.summed:
            return _NONE, _NONE, _NO_CELLS
        places = np.array([sums.places[tape] for tape in program.summed], np.int32)
        highest = int(sums.starts[rows.start : rows.stop].view(np.uint32).max(initial=0))
        assert len(sums.starts) >= rows.stop or not len(sums.starts)
        assert highest + self.tape_rows <= len(sums.cells)
        assert places.view(np.uint32).max() < sums.cells.shape[1]
        return sums.starts, places, sums.cells

    def _run_slice(
        self,
        program: Program,
        tables: _Tables,
        inputs: np.ndarray,
        outputs: np.ndarray,
        rows: range,
        sums: Sums | None,
    ) -> Outcome:
        code = executable(program)
        registers = code.registers(self.arguments)
        memory, summing = self.memory(program, tables), self.summing(program, sums, rows)
        cuts, phase_cells = (_NONE, 0) if self.phases is None else (self.phases.starts, self.phases.steps)

        state = np.array([rows.start, rows.stop, 0], np.int64)
        while state[blocks.START] < rows.stop and not (self.stop_at_fault and state[blocks.FAULTS]):
            if self.control.cancelled():
                raise Cancelled
            function, began = code.function(self.control.note), time.thread_time()
            blocks.run_blocks(
                *(
                    function.address,
                    address_of(code.bytecode),
                    registers,
                    memory.arrays,
                    inputs,
                    outputs,
                    code.ports,
                ),
                *(cuts, phase_cells, memory.summed, self.tape_rows, *summing, program.length, BUDGET, state),
            )
            code.native.count(time.thread_time() - began)
        return Outcome(bool(state[blocks.FAULTS]), [range(state[blocks.START], rows.stop)])

    def _cells(self, table: Cells | TableParameter) -> Cells:
        cells = table if isinstance(table, Cells) else self.arguments.tables[table]
        assert cells.size == table.size
        return cells

    def _derived(self, derivation: Derivation) -> _Tables:
        """They are filled again only when the arguments that they read have changed."""
        program, code = derivation.program, executable(derivation.program)
        numbers = [self.arguments.numbers[name] for name in program.parameters.values()]
        read = (*numbers, *(self._cells(table) for table in program.arrays if not isinstance(table, Tape)))
        filled_for, tables = code.last_filled
        if read != filled_for:
            levels = [np.array([*own, math.nan]) for own in derivation.levels]
            keys = [key.ravel(order="F") for key in np.meshgrid(*levels, indexing="ij")]
            code.last_filled = read, (tables := self._filled(derivation, keys))
        return tables

    def _filled(self, derivation: Derivation, keys: Sequence[np.ndarray]) -> _Tables:
        program, size = derivation.program, len(keys[0])
        tables: dict[Hashable, np.ndarray] = {table: np.full(size + 1, np.nan) for table in program.outputs}
        into = {table: Column(cells) for table, cells in tables.items()}
        filling = Launch(size, lambda k: Column(keys[k]), into, self.arguments, control=self.control)
        filling._run(program, range(size), {})
        return tables


def _described(columns: Mapping[int, Column], rows: range) -> np.ndarray:
    """As `run_blocks` takes them, once they are known to be safe for it."""
    described, highest, lines = [], {}, set()
    for register, (values, positions) in columns.items():
        stride = values.strides[0] // values.itemsize if len(values) > 1 else 1
        assert values.dtype == np.float64 and values.ndim == 1 and values.flags.aligned and stride > 0
        address, cells = address_of(values), (len(values) - 1) * stride + 1
        if positions is None:
            assert len(values) >= rows.stop
            described.append((register, address, cells, stride, 0, False))
            continue
        assert positions.dtype == np.int32 and positions.flags.c_contiguous and len(positions) >= rows.stop
        if id(positions) not in highest:
            highest[id(positions)] = positions[rows.start : rows.stop].view(np.uint32).max(initial=0)
        assert highest[id(positions)] < len(values)
        # The columns of one table share their cache lines, so few of them need fetching ahead.
        line = id(positions), address // CACHE_LINE
        is_scattered = cells > _CACHED_CELLS and line not in lines
        lines.add(line)
        described.append((register, address, cells, stride, address_of(positions), is_scattered))
    return np.array(described, np.int64).reshape(-1, 6)
