"""Runs each row of a launch in every simulation. A block's lanes are simulations of one row.

The simulations are parted into batches by their number alone, and sums are taken within a batch and then over
the batches. So a result's bits depend on neither the threads nor the other rows.
"""

import math
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.program import Program
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.simulations import WIDE_LANES
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.blocks import IS_PRESENT, LAST_ROW, STATUS, empty_tapes
from thiele_kernels.runtime.executable import executable
from thiele_kernels.runtime.helpers import shared_out
from thiele_kernels.runtime.kernel import (
    FloatRows,
    Indices,
    Kernel,
    WordRows,
    Words,
    address_of,
    any_nan,
    helper,
    run_program,
)
from thiele_kernels.runtime.launch import BUDGET, MOST_SLICED_CELLS, Launch, Outcome
from thiele_kernels.runtime.operands import Cancelled

_MOST_BATCHES = 32
_FIRST, _END, _ROW, _FAULTS, _START, _LAST_ROW = range(6)  # the places in `state`
_REGISTER, _PLACE = range(2)  # the places in an output's description
_SOUND = np.iinfo(np.int32).max


class Share(NamedTuple):
    """An output of row k, times weights[k], is added to the column `place` of the row's group."""

    place: int
    weights: np.ndarray


@dataclass(frozen=True, slots=True)
class GroupSums:
    cells: np.ndarray  # (group, column, simulation)
    groups: np.ndarray  # int32, of each row
    shares: Mapping[Hashable, Share]  # by output


@dataclass(frozen=True, slots=True)
class Simulations:
    """`steps_to_fill` is 0 in a row whose phase is that of the row before it. In any other it is more than
    the counter reaches in the rows of that phase.
    """

    count: int
    steps_to_fill: np.ndarray
    group_sums: GroupSums | None = None
    progress: float = 0  # that the whole launch makes, in the run's rows

    def batches(self) -> list[range]:
        size = WIDE_LANES * math.ceil(self.count / (WIDE_LANES * _MOST_BATCHES))
        return [range(first, min(first + size, self.count)) for first in range(0, self.count, size)]


class _Batch(NamedTuple):
    totals: np.ndarray  # (row, output)
    failed_in: np.ndarray  # (row)
    cells: np.ndarray  # of the summed tapes

    @property
    def is_sound(self) -> bool:
        return (self.failed_in == _SOUND).all() and not np.isnan(self.totals.sum() + self.cells.sum())


def run_simulated(launch: Launch, routine: Routine, simulations: Simulations) -> Outcome:
    """The launch's outputs and sums get the means. After a stop at a fault, they are not to be used."""
    run = _Run(launch, routine, simulations)

    def job(batch: range) -> _Batch:
        found = run.batch(batch)
        launch.control.advance(simulations.progress * len(batch) / simulations.count)
        return found

    jobs = [partial(job, batch) for batch in simulations.batches()]
    totals, failed_in = np.zeros(run.weights.shape), np.full(launch.rows, _SOUND, np.int32)
    together = len(jobs) if run.cells.size <= MOST_SLICED_CELLS else launch.control.threads
    for first in range(0, len(jobs), together):
        for batch in shared_out(jobs[first : first + together], launch.control):
            totals += batch.totals
            np.minimum(failed_in, batch.failed_in, out=failed_in)
            run.cells += batch.cells / simulations.count
    for k, (values, positions) in enumerate(launch.into.values()):
        values[slice(launch.rows) if positions is None else positions] = totals[:, k] / simulations.count
    failed_in[failed_in == _SOUND] = 0
    return Outcome(bool(failed_in.any()), failed_in=failed_in)


class _Run:
    """What the batches of one launch have in common."""

    def __init__(self, launch: Launch, routine: Routine, simulations: Simulations) -> None:
        self.launch, self.routine, self.is_guarded = launch, routine, False
        program, rows = routine.by_simulation_unguarded, launch.rows
        self.tables, self.steps = (
            launch.derived_tables(program),
            int(simulations.steps_to_fill.max(initial=0)),
        )

        self.simulation, columns = -1, {}
        for register, name in program.columns.items():
            if name == routine.simulation_column:
                self.simulation = register
            elif name is Port.STEPS_TO_FILL:
                columns[register] = simulations.steps_to_fill
            elif not isinstance(name, Port):
                values, positions = launch.column(name)
                columns[register] = values[:rows] if positions is None else values[positions[:rows]]
        self.inputs = np.array(list(columns), np.int32)
        self.values = np.array(list(columns.values()), float).reshape(len(columns), rows).T.copy()

        sums = simulations.group_sums or GroupSums(
            np.empty((1, 0, simulations.count)), np.zeros(rows, int), {}
        )
        shares = [sums.shares.get(name, Share(-1, np.zeros(rows))) for name in launch.into]
        places = [share.place for share in shares]
        self.outputs = np.array([[program.outputs[name] for name in launch.into], places], np.int64).T.copy()
        self.weights = np.stack([share.weights for share in shares], axis=1)
        self.group_starts = (sums.groups * sums.cells.shape[1]).astype(np.int32)
        self.group_sums = sums.cells.reshape(-1, simulations.count)
        assert sums.cells.flags.c_contiguous and max(places) < sums.cells.shape[1]
        assert len(sums.groups) == rows and ((sums.groups >= 0) & (sums.groups < len(sums.cells))).all()

        self.starts, self.places, self.cells = launch.summing(program, launch.sums, range(rows))

    def batch(self, simulations: range) -> _Batch:
        """Once a batch has needed the guards, the others do not try without them."""
        if not self.is_guarded:
            sums = self.group_sums[:, simulations.start : simulations.stop]
            before = sums.copy()
            found = self._attempt(self.routine.by_simulation_unguarded, simulations, stop_at_fault=True)
            if found.is_sound:
                return found
            sums[:], self.is_guarded = before, True
        guarded, unguarded = self.routine.by_simulation, self.routine.by_simulation_unguarded
        assert (guarded.columns, guarded.outputs) == (unguarded.columns, unguarded.outputs)
        return self._attempt(guarded, simulations, self.launch.stop_at_fault)

    def _attempt(self, program: Program, simulations: range, stop_at_fault: bool) -> _Batch:
        launch, code = self.launch, executable(program)
        registers, memory = code.registers(launch.arguments), launch.memory(program, self.tables, self.steps)
        found = _Batch(
            np.zeros(self.weights.shape), np.full(launch.rows, _SOUND, np.int32), np.zeros_like(self.cells)
        )
        state = np.array([simulations.start, simulations.stop, 0, 0, 0, -1], np.int64)
        while launch.rows and state[_FIRST] < state[_END] and not (stop_at_fault and state[_FAULTS]):
            if launch.control.cancelled():
                raise Cancelled
            function, began = code.function(launch.control.note), time.thread_time()
            _run_simulations(
                *(function.address, address_of(code.bytecode), registers, memory.arrays, code.ports),
                *(self.simulation, self.inputs, self.values, self.outputs, found.totals, found.failed_in),
                *(self.weights, self.group_starts, self.group_sums),
                *(memory.summed, launch.tape_rows, self.starts, self.places, found.cells),
                *(program.length, BUDGET, state),
            )
            code.native.count(time.thread_time() - began)
        return found


@helper
def _add_up(lanes: np.ndarray, count: int) -> float:
    """In four sums, which need not wait for one another."""
    a = b = c = d = 0.0
    for lane in range(0, count - 3, 4):
        four = lanes[lane:]
        a, b, c, d = a + four[0], b + four[1], c + four[2], d + four[3]
    for lane in range(count - count % 4, count):
        a += lanes[np.uint64(lane)]
    return (a + b) + (c + d)


@helper
def _add_weighted(sums: np.ndarray, first: int, lanes: np.ndarray, count: int, weight: float) -> None:
    for lane in range(count):
        sums[np.uint64(first + lane)] += weight * lanes[np.uint64(lane)]


@helper
def _first_nan(lanes: np.ndarray, blocks: int) -> int:
    """Or -1. A spare lane repeats the first, so it is never the first with a fault."""
    for start in range(0, blocks * LANES, LANES):
        if any_nan(lanes.ctypes.data + 8 * start):
            for lane in range(start, start + LANES):
                if np.isnan(lanes[lane]):
                    return lane
    return -1


@Kernel
def _run_simulations(
    function: int,
    bytecode: int,
    registers: FloatRows,
    arrays: WordRows,
    ports: Words,
    simulation: int,
    inputs: Indices,
    values: FloatRows,
    outputs: WordRows,
    totals: FloatRows,
    failed_in: Indices,
    weights: FloatRows,
    group_starts: Indices,
    group_sums: FloatRows,
    tapes: FloatRows,
    tape_rows: int,
    starts: Indices,
    places: Indices,
    sums: FloatRows,
    block_work: int,
    budget: int,
    state: Words,
) -> None:
    """Take each row through a register's width of simulations, then the next, until `budget` is spent.

    simulation, inputs  the registers of the simulation's number, or -1, and of the row's `values`

    The summed tapes go on adding up until the row's start changes. Spare lanes repeat a simulation.
    """
    first, row, start, last_row = state[_FIRST], state[_ROW], state[_START], state[_LAST_ROW]
    width = registers.shape[1]
    while first < state[_END] and budget > 0:
        count = min(width, state[_END] - first)
        blocks = (count + LANES - 1) // LANES
        for lane in range(width):
            if simulation >= 0:
                registers[simulation, lane] = first + 1 + lane * (lane < count)
            if ports[IS_PRESENT] >= 0:
                registers[ports[IS_PRESENT], lane] = lane < count
        while row < len(values) and budget > 0:
            for k in range(len(inputs)):
                lanes, value = registers[np.uint32(inputs[k])], values[row, k]
                for lane in range(width):
                    lanes[lane] = value
            if len(starts) and starts[row] != start:
                empty_tapes(tapes, last_row + 1, width, starts[:0], places, sums[start:])
                start, last_row = starts[row], -1

            work = run_program(
                function, registers.ctypes.data, arrays.ctypes.data, bytecode, width, blocks * LANES
            )
            budget -= blocks * block_work + work

            for k in range(len(outputs)):
                lanes, place = registers[np.uint64(outputs[k, _REGISTER])], outputs[k, _PLACE]
                totals[row, k] += _add_up(lanes, count)
                if place >= 0:
                    _add_weighted(group_sums[group_starts[row] + place], first, lanes, count, weights[row, k])
            failed = _first_nan(registers[np.uint64(ports[STATUS])], blocks) if ports[STATUS] >= 0 else -1
            if failed >= 0:
                state[_FAULTS] += 1
                failed_in[row] = min(failed_in[row], first + failed + 1)
            if len(places):
                last_row = max(last_row, int(min(registers[np.uint64(ports[LAST_ROW]), 0], tape_rows - 1)))
            row += 1
        if row == len(values):
            first, row = first + width, 0
    if first >= state[_END]:
        empty_tapes(tapes, last_row + 1, width, starts[:0], places, sums[start:])
    state[_FIRST], state[_ROW], state[_START], state[_LAST_ROW] = first, row, start, last_row
