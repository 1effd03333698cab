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
)

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_STRIP = 512  # rows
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

    Returns the first row of each number, and each row's number; or None if there are more than `most`.
    """
    size = min(map(len, columns), default=rows.max() + 1)
    assert rows.view(np.uint32).max() < size and all(
        c.itemsize == 8 and c.flags.c_contiguous for c in columns
    )
    addresses = np.array([address_of(column) for column in columns], np.int64)
    firsts, numbers = np.empty(most, np.int32), np.empty(len(rows), np.int32)
    slots = np.zeros(1 << (2 * most).bit_length(), np.int32)
    keys, hashes = np.empty((most, len(columns)), np.int64), np.empty(_STRIP, np.int64)
    found = _number_alike(addresses, size, rows, slots, keys, hashes, firsts, numbers)
    return None if found < 0 else (firsts[:found], numbers)


@helper
def _hash(addresses: np.ndarray, size: int, rows: np.ndarray, hashes: np.ndarray) -> None:
    for k in range(len(rows)):
        hashes[k] = 0
    for address in addresses:
        bits = array_at(address, size, addresses)
        for k in range(len(rows)):
            word = np.uint64(bits[np.uint32(rows[k])])
            hashes[k] = (word ^ (word >> np.uint64(32)) ^ np.uint64(hashes[k])) * MIXER


@Kernel
def _number_alike(
    addresses: Words,
    size: int,
    rows: Indices,
    slots: Indices,
    keys: WordRows,
    hashes: Words,
    firsts: Indices,
    numbers: Indices,
) -> int:
    """`slots` is a hash table of numbers plus 1, whose size is a power of two. `keys` has each number's bits.

    The rows go a strip at a time, so that their hashes stay in the nearest cache.
    """
    found, mask = 0, np.uint64(len(slots) - 1)
    for start in range(0, len(rows), len(hashes)):
        strip = rows[start : start + len(hashes)]
        _hash(addresses, size, strip, hashes)
        for k in range(len(strip)):
            row, slot = np.uint32(strip[k]), (np.uint64(hashes[k]) >> np.uint64(40)) & mask
            while True:
                if slots[slot] == 0:
                    if found == len(firsts):
                        return -1
                    for column in range(len(addresses)):
                        keys[found, column] = array_at(addresses[column], size, addresses)[row]
                    firsts[found], slots[slot] = row, found + 1
                    found += 1
                number, difference = np.uint32(slots[slot] - 1), 0
                for column in range(len(addresses)):
                    difference |= keys[number, column] ^ array_at(addresses[column], size, addresses)[row]
                if difference == 0:
                    break
                slot = (slot + np.uint64(1)) & mask
            numbers[np.uint64(start + k)] = number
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
