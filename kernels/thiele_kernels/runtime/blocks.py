"""Feeds rows to a program a block at a time, and collects what it leaves."""

import numpy as np

from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.runtime.kernel import (
    FloatRows,
    Indices,
    Kernel,
    WordRows,
    Words,
    array_at,
    copy_lanes,
    helper,
    run_program,
)

# The places in `state`.
START, END, FAULTS = range(3)
# The places in `ports`, which holds registers, or -1.
IS_PRESENT, PHASE_START, STATUS, LAST_ROW = range(4)


@helper
def _read(lanes: np.ndarray, column: np.ndarray, start: int, count: int, like: np.ndarray) -> None:
    values = array_at(column[1], column[2], lanes)
    if column[3]:
        index = array_at(column[3], start + count, like)
        for lane in range(LANES):  # spare lanes repeat a row, so they take no extra steps
            lanes[lane] = values[np.uint32(index[np.uint64(start + lane * (lane < count))])]
    elif count == LANES:
        copy_lanes(lanes.ctypes.data, column[1] + 8 * start)
    else:
        for lane in range(LANES):
            lanes[lane] = values[np.uint64(start + lane * (lane < count))]


@helper
def _write(lanes: np.ndarray, column: np.ndarray, start: int, count: int, like: np.ndarray) -> None:
    values = array_at(column[1], column[2], lanes)
    if column[3]:
        index = array_at(column[3], start + count, like)
        for lane in range(np.uint64(count)):
            values[np.uint32(index[np.uint64(start) + lane])] = lanes[lane]
    elif count == LANES:
        copy_lanes(column[1] + 8 * start, lanes.ctypes.data)
    else:
        for lane in range(np.uint64(count)):
            values[np.uint64(start) + lane] = lanes[lane]


@helper
def _empty_tapes(
    tapes: np.ndarray, rows: int, starts: np.ndarray, places: np.ndarray, sums: np.ndarray
) -> None:
    """sums[starts[lane] + row, places[tape]] += tapes[tape, row, lane], and clear those rows."""
    for tape in range(len(places)):
        cells, place = tapes[np.uint64(tape)], np.uint32(places[tape])
        for row in range(rows):
            for lane in range(len(starts)):
                sums[np.uint64(starts[lane] + row), place] += cells[np.uint64(row * LANES + lane)]
            for lane in range(LANES):
                cells[np.uint64(row * LANES + lane)] = 0.0


@Kernel
def run_blocks(
    function: int,
    bytecode: int,
    registers: FloatRows,
    arrays: WordRows,
    inputs: WordRows,
    outputs: WordRows,
    ports: Words,
    cuts: Indices,
    phase_cells: int,
    tapes: FloatRows,
    tape_rows: int,
    starts: Indices,
    places: Indices,
    sums: FloatRows,
    block_work: int,
    budget: int,
    state: Words,
) -> None:
    """Run rows from START towards END until about `budget` instructions are spent, and count the FAULTS.

    inputs, outputs  a register, a column's address and size, and the address of its index or 0
    cuts             ascending rows at which a phase starts; each has `phase_cells` in its tables
    starts           for each row, the row of `sums` from which its summed tapes are added

    The tapes go on adding up, each lane by itself, until a lane's start changes.
    """
    start, end, cut = state[START], state[END], 0
    owners, owned, last_row = start, 0, -1  # the rows whose starts the tapes are for
    while start < end and budget > 0:
        while cut < len(cuts) and cuts[cut] <= start:
            cut += 1
        count = min(LANES, end - start, cuts[cut] - start if cut < len(cuts) else LANES)
        for k in range(len(inputs)):
            _read(registers[np.uint64(inputs[k, 0])], inputs[k], start, count, cuts)
        if ports[PHASE_START] >= 0:
            registers[np.uint64(ports[PHASE_START]), 0] = (cut - 1) * phase_cells
        if len(places):
            is_same = count <= owned
            for lane in range(LANES):
                registers[np.uint64(ports[IS_PRESENT]), lane] = lane < count
            for lane in range(min(count, owned)):
                is_same &= starts[np.uint64(start + lane)] == starts[np.uint64(owners + lane)]
            if not is_same:
                _empty_tapes(tapes, last_row + 1, starts[owners : owners + owned], places, sums)
                owners, owned, last_row = start, count, -1

        budget -= block_work + run_program(function, registers.ctypes.data, arrays.ctypes.data, bytecode)

        for k in range(len(outputs)):
            _write(registers[np.uint64(outputs[k, 0])], outputs[k], start, count, cuts)
        if ports[STATUS] >= 0:
            status, faults = registers[np.uint64(ports[STATUS])], 0
            for lane in range(LANES):
                faults += status[lane] != status[lane]
            state[FAULTS] += faults
        if len(places):
            last_row = max(last_row, int(min(registers[np.uint64(ports[LAST_ROW]), 0], tape_rows - 1)))
        start += count
    _empty_tapes(tapes, last_row + 1, starts[owners : owners + owned], places, sums)
    state[START] = start
