"""Reading a table in every lane. A table is an address, and a size that counts its closing NaN."""

import numpy as np

from thiele_kernels.elementary import INF, NAN
from thiele_kernels.jit import inlined
from thiele_kernels.lanes import (
    PART,
    PARTS,
    column_at,
    first,
    largest,
    load,
    smallest,
    some,
    spread,
    store,
    where,
)

_FEW_LEVELS = 32  # comparing all lanes with each of so few levels beats a bisection for each lane


@inlined
def gather(r: np.ndarray, out: int, a: int, table: np.ndarray) -> None:
    cells, into = column_at(table[0], table[1]), r[np.uint64(out)]
    for part in range(PARTS):
        x = load(r, a, part)
        x = where((x >= 0.0) & (x < table[1] - 1), x, table[1] - 1)
        if some(x != first(x)):
            store(r, out, part, x)
            for lane in range(PART):
                at = np.uint64(part * PART + lane)
                into[at] = cells[np.uint64(np.int64(into[at]))]
        else:  # sorted policies often read one cell
            store(r, out, part, spread(cells[np.uint64(np.int64(first(x)))]))


@inlined
def _last_at_or_below(levels: np.ndarray, x: float) -> int:
    low, high = 0, len(levels) - 1
    while low < high:
        middle = (low + high) // 2
        if levels[middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low - 1


@inlined
def search(r: np.ndarray, out: int, a: int, table: np.ndarray) -> None:
    levels, lowest, highest = column_at(table[0], table[1]), spread(INF), spread(-INF)
    for part in range(PARTS):
        x = load(r, a, part)
        lowest, highest = where(x < lowest, x, lowest), where(x > highest, x, highest)
    # Sorted policies span few levels.
    low, high = _last_at_or_below(levels, smallest(lowest)), _last_at_or_below(levels, largest(highest))
    if high - low > _FEW_LEVELS:
        for lane in range(PARTS * PART):
            r[out, lane] = _last_at_or_below(levels, r[a, lane]) if r[a, lane] == r[a, lane] else NAN
        return
    for part in range(PARTS):
        x, position = load(r, a, part), spread(low)
        for level in range(low + 1, high + 1):
            position = position + where(x >= levels[level], 1.0, 0.0)
        store(r, out, part, where(x == x, position, NAN))
