"""Feeds policies to the lane machine a block at a time, and collects what it leaves."""

import numpy as np
from numba import float64, int32, int64
from numba.types import UniTuple

from thiele_kernels.jit import array, inlined, kernel
from thiele_kernels.lanes import PARTS, column_at, fma, load, some, spread, store, total
from thiele_kernels.machine import execute
from thiele_kernels.opcodes import WIDTH


@inlined
def _policy(order: np.ndarray, k: int) -> int:
    return order[np.uint64(k)] if len(order) else k


@inlined
def _add_sheet(
    sheet: np.ndarray,
    rows: int,
    r: np.ndarray,
    weight: int,
    starts: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sums[start + row, places[column]] += weight * sheet[row, column], by lane; then clear the sheet."""
    columns, alike = len(places), True
    for lane in range(1, len(starts)):
        alike &= starts[lane] == starts[0]
    if alike:
        for row in range(rows):
            for column in range(columns):
                for lane in range(len(starts), WIDTH):  # spare lanes repeat a policy
                    sheet[row * columns + column, lane] = 0.0
                weighted = spread(0.0)
                for part in range(PARTS):
                    weighted = fma(load(sheet, row * columns + column, part), load(r, weight, part), weighted)
                    store(sheet, row * columns + column, part, spread(0.0))
                sums[starts[0] + row, places[column]] += total(weighted)
        return
    for line in range(0, len(starts), 8):  # a cache line of each cell at a time
        for row in range(rows):
            for lane in range(np.uint64(line), np.uint64(min(line + 8, len(starts)))):
                into, share = sums[np.uint64(starts[lane] + row)], r[np.uint64(weight), lane]
                for column in range(np.uint64(columns)):
                    into[np.uint32(places[column])] += share * sheet[np.uint64(row * columns) + column, lane]
    for cell in range(rows * columns):
        for part in range(PARTS):
            store(sheet, cell, part, spread(0.0))


@kernel(
    UniTuple(int64, 2)(
        array(int32, 2),
        array(float64, 2, writable=True),
        array(int64, 2),
        array(float64, 2, writable=True),
        array(float64, writable=True),
        array(int64, 2),
        array(int64, 2),
        int64,
        array(int32),
        array(int32),
        array(int32),
        int64,
        int64,
        int64,
        array(float64, 2, writable=True),
        int64,
        array(int32),
        array(int32),
        array(float64, 2, writable=True),
    )
)
def run_blocks(
    code: np.ndarray,
    r: np.ndarray,
    tables: np.ndarray,
    memo: np.ndarray,
    phases: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    size: int,
    order: np.ndarray,
    points: np.ndarray,
    cuts: np.ndarray,
    start: int,
    budget: int,
    status: int,
    sheet: np.ndarray,
    weight: int,
    starts: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int]:
    """Run the program on policies order[start:] until about `budget` instructions are spent.

    Returns how far it came, and a count that is above 0 if the register `status` had a NaN.

    inputs, outputs  (n, 3)    a register, the address of a column of `size` floats, and 1 where it has a
                               value for each point rather than each policy
    points           (size,)   each policy's point
    order            (m,)      the policies' positions in those columns; empty for all, as they stand
    cuts             (k,)      ascending places in that order at which a block must end
    starts           (m,)      in that order, the row of `sums` from which each policy's sheet is added
    """
    in_place = len(order) == 0
    end, cut, faulty = size if in_place else len(order), 0, 0
    while start < end and budget > 0:
        while cut < len(cuts) and cuts[cut] <= start:
            cut += 1
        lanes = min(WIDTH, (cuts[cut] if cut < len(cuts) else end) - start)
        for k in range(len(inputs)):
            into, column = r[inputs[k, 0]], column_at(inputs[k, 1], size)
            if inputs[k, 2]:
                for lane in range(lanes):
                    into[lane] = column[np.uint32(points[np.uint32(_policy(order, start + lane))])]
            elif in_place:
                for lane in range(lanes):
                    into[lane] = column[np.uint64(start + lane)]
            else:
                for lane in range(lanes):
                    into[lane] = column[np.uint32(order[np.uint64(start + lane)])]
            for lane in range(lanes, WIDTH):  # spare lanes repeat a policy, so they take no extra steps
                into[lane] = into[0]
        done, rows = execute(code, r, tables, memo, phases, sheet, len(places))
        for k in range(len(outputs)):
            held, column = r[outputs[k, 0]], column_at(outputs[k, 1], size)
            if outputs[k, 2]:
                for lane in range(lanes):
                    column[np.uint32(points[np.uint32(_policy(order, start + lane))])] = held[lane]
            elif in_place:
                for lane in range(lanes):
                    column[np.uint64(start + lane)] = held[lane]
            else:
                for lane in range(lanes):
                    column[np.uint32(order[np.uint64(start + lane)])] = held[lane]
        for part in range(PARTS):
            faulty += some(load(r, status, part) != load(r, status, part))
        if rows:
            _add_sheet(sheet, rows, r, weight, starts[start : start + lanes], places, sums)
        start += lanes
        budget -= done
    return start, faulty
