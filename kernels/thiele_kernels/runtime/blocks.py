"""Feeds rows to a program a block at a time, and collects what it leaves."""

import numpy as np

from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.runtime.kernel import (
    CACHE_LINE,
    FloatRows,
    Indices,
    Kernel,
    WordRows,
    Words,
    any_nan,
    array_at,
    copy_lanes,
    gather_lanes,
    helper,
    prefetch,
    run_program,
)

# The places in `state`.
START, END, FAULTS = range(3)
# The places in `ports`, which holds registers, or -1.
IS_PRESENT, PHASE_START, STATUS, LAST_ROW = range(4)


# The places in a column's description. Its stride counts cells, and POSITIONS is an address or 0.
REGISTER, ADDRESS, CELLS, STRIDE, POSITIONS, IS_SCATTERED = range(6)
_AHEAD, _FAR_AHEAD = 2 * LANES, 8 * LANES  # rows. Fetching ahead past a column's end does no harm.


@helper
def _prefetch_block(address: int) -> None:
    for line in range(0, 8 * LANES, CACHE_LINE):
        prefetch(address + line)


@helper
def _read(lanes: np.ndarray, column: np.ndarray, start: int, count: int, end: int, like: np.ndarray) -> None:
    """Spare lanes repeat a row, so that they take no extra steps."""
    values, stride = array_at(column[ADDRESS], column[CELLS], lanes), column[STRIDE]
    if column[POSITIONS]:
        positions = array_at(column[POSITIONS], end, like)
        if count == LANES:
            gather_lanes(lanes.ctypes.data, column[ADDRESS], column[POSITIONS] + 4 * start, stride)
        else:
            for lane in range(LANES):
                lanes[lane] = values[np.uint64(stride * positions[np.uint64(start + lane * (lane < count))])]
        if column[IS_SCATTERED] and start + _AHEAD + LANES <= end:
            for lane in range(LANES):
                prefetch(column[ADDRESS] + 8 * stride * positions[np.uint64(start + _AHEAD + lane)])
    elif count == LANES and stride == 1:
        copy_lanes(lanes.ctypes.data, column[ADDRESS] + 8 * start)
        _prefetch_block(column[ADDRESS] + 8 * (start + _FAR_AHEAD))
    else:
        for lane in range(LANES):
            lanes[lane] = values[np.uint64(stride * (start + lane * (lane < count)))]


@helper
def _write(lanes: np.ndarray, column: np.ndarray, start: int, count: int, end: int, like: np.ndarray) -> None:
    values, stride = array_at(column[ADDRESS], column[CELLS], lanes), column[STRIDE]
    if column[POSITIONS]:
        positions = array_at(column[POSITIONS], end, like)
        for lane in range(count):
            values[np.uint64(stride * positions[np.uint64(start + lane)])] = lanes[np.uint64(lane)]
    elif count == LANES and stride == 1:
        copy_lanes(column[ADDRESS] + 8 * start, lanes.ctypes.data)
        _prefetch_block(column[ADDRESS] + 8 * (start + _FAR_AHEAD))
    else:
        for lane in range(count):
            values[np.uint64(stride * (start + lane))] = lanes[np.uint64(lane)]


@helper
def empty_tapes(
    tapes: np.ndarray, rows: int, lanes: int, starts: np.ndarray, places: np.ndarray, sums: np.ndarray
) -> None:
    """sums[starts[lane] + row, places[tape]] += tapes[tape, row, lane], and clear those rows."""
    for tape in range(len(places)):
        cells, place = tapes[np.uint64(tape)], np.uint32(places[tape])
        for row in range(rows):
            for lane in range(len(starts) or lanes):
                first = starts[lane] if len(starts) else 0
                sums[np.uint64(first + row), place] += cells[np.uint64(row * lanes + lane)]
            for lane in range(lanes):
                cells[np.uint64(row * lanes + lane)] = 0.0


@helper
def _is_same(starts: np.ndarray, start: int, count: int, owners: int, owned: int) -> bool:
    difference = int(count > owned)
    for lane in range(min(count, owned)):
        difference |= starts[np.uint64(start + lane)] ^ starts[np.uint64(owners + lane)]
    return difference == 0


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
    """Run rows from START towards END until about `budget` instructions are spent. FAULTS counts blocks.

    inputs, outputs  the columns' descriptions
    cuts             ascending rows at which a phase starts; each has `phase_cells` in its tables
    starts           for each row, the row of `sums` from which its summed tapes are added; or empty for 0

    The tapes go on adding up, each lane by itself, until a lane's start changes.
    """
    start, end, cut = state[START], state[END], 0
    owners, owned, last_row = start, 0, -1  # the rows whose starts the tapes are for
    present = 0
    while start < end and budget > 0:
        while cut < len(cuts) and cuts[cut] <= start:
            cut += 1
        count = min(LANES, end - start, cuts[cut] - start if cut < len(cuts) else LANES)
        for k in range(len(inputs)):
            _read(registers[np.uint64(inputs[k, REGISTER])], inputs[k], start, count, end, cuts)
        if ports[PHASE_START] >= 0:
            phase = array_at(registers[np.uint64(ports[PHASE_START])].ctypes.data, 2, state)
            phase[0], phase[1] = (cut - 1) * phase_cells, cut * phase_cells - 1
        if len(places) and count != present:
            for lane in range(LANES):
                registers[np.uint64(ports[IS_PRESENT]), lane] = lane < count
            present = count
        if len(starts) and not _is_same(starts, start, count, owners, owned):
            empty_tapes(tapes, last_row + 1, LANES, starts[owners : owners + owned], places, sums)
            owners, owned, last_row = start, count, -1

        budget -= block_work + run_program(
            function, registers.ctypes.data, arrays.ctypes.data, bytecode, LANES, LANES
        )

        for k in range(len(outputs)):
            _write(registers[np.uint64(outputs[k, REGISTER])], outputs[k], start, count, end, cuts)
        if ports[STATUS] >= 0 and any_nan(registers[np.uint64(ports[STATUS])].ctypes.data):
            state[FAULTS] += 1
        if len(places):
            last_row = max(last_row, int(min(registers[np.uint64(ports[LAST_ROW]), 0], tape_rows - 1)))
        start += count
    empty_tapes(tapes, last_row + 1, LANES, starts[owners : owners + owned], places, sums)
    state[START] = start
