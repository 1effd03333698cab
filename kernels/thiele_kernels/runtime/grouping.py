"""Finds the rows that are alike, and adds rows up by group."""

from collections.abc import Sequence

import numpy as np

from thiele_kernels.runtime.kernel import (
    Floats,
    Indices,
    Kernel,
    WordRows,
    Words,
    address_of,
    array_at,
    helper,
    prefetch,
)

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_STRIP = 512  # rows
_NUMBER_BITS = 24
_NUMBER_MASK = (1 << _NUMBER_BITS) - 1
_CACHED_SLOTS = 1 << 15
_FEWEST_ROWS = 256  # NumPy adds fewer before a kernel has loaded


def total(values: np.ndarray) -> float:
    """In a fixed order. Adding strips to one another is packed arithmetic, which NumPy's own sum is not."""
    bulk = len(values) - len(values) % (4 * _STRIP)
    return values[:bulk].reshape(-1, 4 * _STRIP).sum(axis=0).sum() + values[bulk:].sum()


def sums_by_group(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Each group's rows are added in their order. `groups` is int32, and below `count`."""
    if len(groups) < _FEWEST_ROWS:
        return np.bincount(groups, values, count)
    assert len(groups) == len(values) and groups.view(np.uint32).max() < count
    _add_by_group(groups, values, sums := np.zeros(count))
    return sums


@Kernel
def _add_by_group(groups: Indices, values: Floats, sums: Floats) -> None:
    for row in range(len(groups)):
        sums[np.uint32(groups[row])] += values[row]


def distinct_rows(
    columns: Sequence[np.ndarray], rows: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Numbers these rows so that those with one number have the same bits in every column of float64.

    Returns the first row of each number, and each row's number. It gives up, with None, if there are more
    than `most`, or in the rare case that the hashes of unlike rows cannot be told apart.
    """
    size = min(map(len, columns), default=rows.max() + 1)
    assert rows.view(np.uint32).max() < size and all(
        c.itemsize == 8 and c.flags.c_contiguous for c in columns
    )
    most = min(most, _NUMBER_MASK)
    addresses = np.array([address_of(column) for column in columns], np.int64)
    firsts, numbers = np.empty(most, np.int32), np.empty(len(rows), np.int32)
    slots = np.zeros(2 << (most - 1).bit_length(), np.int64)
    keys, cells = (np.empty((len(columns), length), np.int64) for length in (most, _STRIP))
    found = _number_alike(
        addresses, size, rows, slots, keys, cells, np.empty(_STRIP, np.int64), firsts, numbers
    )
    return None if found < 0 else (firsts[:found], numbers)


@helper
def _read_strip(addresses: np.ndarray, size: int, rows: np.ndarray, cells: np.ndarray) -> None:
    gaps, first = 0, np.uint64(rows[0])
    for k in range(len(rows)):
        gaps |= rows[k] - rows[0] - k
    for column in range(len(addresses)):
        bits, own = array_at(addresses[column], size, addresses), cells[column]
        if gaps:
            for k in range(len(rows)):
                own[k] = bits[np.uint32(rows[k])]
        else:  # a plain copy is packed
            for k in range(len(rows)):
                own[k] = bits[first + np.uint64(k)]


@helper
def _hash(cells: np.ndarray, hashes: np.ndarray) -> None:
    for k in range(len(hashes)):
        hashes[k] = 0
    for column in range(len(cells)):
        own = cells[column]
        for k in range(len(hashes)):
            word = np.uint64(own[k]) ^ np.uint64(hashes[k])
            hashes[k] = (word ^ (word >> np.uint64(32))) * MIXER


@helper
def _home(hashed: int, slots: np.ndarray) -> np.int64:
    return np.int64(np.uint64(hashed) >> np.uint64(64 - _NUMBER_BITS)) & (len(slots) - 1)


@Kernel
def _number_alike(
    addresses: Words,
    size: int,
    rows: Indices,
    slots: Words,
    keys: WordRows,
    cells: WordRows,
    hashes: Words,
    firsts: Indices,
    numbers: Indices,
) -> int:
    """A slot of the hash table holds most of a hash, and a number plus 1. `keys` has each number's bits.

    A strip of rows is hashed, numbered and checked in separate loops, so that none waits for memory.
    """
    found = 0
    for start in range(0, len(rows), len(hashes)):
        strip, own, known = rows[start : start + len(hashes)], numbers[start:], found
        _read_strip(addresses, size, strip, cells)
        _hash(cells, hashes)
        if len(slots) > _CACHED_SLOTS:
            for k in range(len(strip)):
                prefetch(slots.ctypes.data + 8 * _home(hashes[k], slots))
        for k in range(len(strip)):
            slot, mark = _home(hashes[k], slots), hashes[k] << _NUMBER_BITS
            held = slots[np.uint64(slot)]
            while held & ~_NUMBER_MASK != mark and held != 0:
                slot = (slot + 1) & (len(slots) - 1)
                held = slots[np.uint64(slot)]
            if held == 0:
                if found == len(firsts):
                    return -1
                firsts[found] = strip[k]
                found += 1
                held = slots[np.uint64(slot)] = mark | found
            own[k] = (held & _NUMBER_MASK) - 1
        difference = 0
        for column in range(len(addresses)):
            bits, key, read = array_at(addresses[column], size, addresses), keys[column], cells[column]
            for number in range(known, found):
                key[np.uint64(number)] = bits[np.uint32(firsts[np.uint64(number)])]
            for k in range(len(strip)):
                difference |= key[np.uint32(own[k])] ^ read[k]
        if difference:
            return -1
    return found


def renumber(numbers: np.ndarray, new: np.ndarray) -> np.ndarray:
    """In place, `new[numbers]` for int32. NumPy would first copy the numbers as int64."""
    assert numbers.view(np.uint32).max() < len(new)
    _renumber(numbers, new)
    return numbers


@Kernel
def _renumber(numbers: Indices, new: Indices) -> None:
    for row in range(len(numbers)):
        numbers[row] = new[np.uint32(numbers[row])]


def looked_up(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values[positions]` for floats, with NaN for a position outside them."""
    values = np.append(values, np.nan)
    if len(positions) < _FEWEST_ROWS or positions.dtype != np.int32:
        return values[np.where((positions >= 0) & (positions < len(values)), positions, -1)]
    _look_up(values, np.ascontiguousarray(positions), found := np.empty(len(positions)))
    return found


@Kernel
def _look_up(values: Floats, positions: Indices, found: Floats) -> None:
    last = np.uint32(len(values) - 1)
    for row in range(len(positions)):
        found[row] = values[min(np.uint32(positions[row]), last)]


def partition(codes: np.ndarray, part_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """`codes` are whole floats, each a position in `part_of`, which is int32. A row with a NaN is in no part.

    Returns the codes as int32, with 0 for a NaN; how many rows have each; and each part's rows, ascending.
    """
    whole, rows = np.empty(len(codes), np.int32), np.empty(len(codes), np.int32)
    counts, ends = np.zeros(len(part_of), np.int32), np.zeros(part_of.max() + 1, np.int32)
    assert part_of.min() >= 0
    _partition(codes, part_of, whole, counts, ends, rows)
    return whole, counts, np.split(rows, ends)[:-1]


@Kernel
def _partition(
    codes: Floats, part_of: Indices, whole: Indices, counts: Indices, ends: Indices, rows: Indices
) -> None:
    for row in range(len(codes)):
        is_known = 0 <= codes[row] < len(part_of)
        whole[row] = codes[row] if is_known else 0
        counts[np.uint32(whole[row])] += is_known
    for code in range(len(part_of)):
        ends[part_of[code]] += counts[code]
    before = 0
    for part in range(len(ends)):
        before, ends[part] = before + ends[part], before
    for row in range(len(codes)):
        if 0 <= codes[row] < len(part_of):
            own = np.uint32(part_of[np.uint32(whole[row])])
            rows[np.uint32(ends[own])] = row
            ends[own] += 1
