"""Finds the rows that are alike, and adds rows up by group."""

from collections.abc import Sequence

import numpy as np

from thiele_kernels.runtime.kernel import Floats, Indices, Kernel, Words, array_at, helper

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_FEWEST_ROWS = 256  # NumPy adds fewer before a kernel has loaded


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
    addresses = np.array([column.ctypes.data for column in columns], np.int64)
    firsts, numbers = np.empty(most, np.int32), np.zeros(len(rows), np.int32)
    slots = np.zeros(1 << (most + most // 3).bit_length(), np.int64)
    found = _number_alike(addresses, size, rows, slots, firsts, numbers)
    return None if found < 0 else (firsts[:found], numbers)


@helper
def _hash(addresses: np.ndarray, size: int, rows: np.ndarray, hashes: np.ndarray) -> None:
    for address in addresses:
        bits = array_at(address, size, addresses)
        for k in range(len(rows)):
            word = np.uint64(bits[np.uint32(rows[k])])
            mixed = (word ^ (word >> np.uint64(32)) ^ np.uint64(np.uint32(hashes[k]))) * _MIXER
            hashes[k] = np.int32(mixed >> np.uint64(33))


@Kernel
def _number_alike(
    addresses: Words, size: int, rows: Indices, slots: Words, firsts: Indices, numbers: Indices
) -> int:
    """`slots` is a hash table of zeros, whose size is a power of two above that of `firsts`."""
    _hash(addresses, size, rows, numbers)
    found, mask = 0, len(slots) - 1
    for k in range(len(rows)):
        digest = np.int64(numbers[k])
        slot = np.uint32(digest & mask)
        while slots[slot] >> 32 != digest and slots[slot] != 0:
            slot = np.uint32((slot + 1) & mask)
        if slots[slot] == 0:
            if found == len(firsts):
                return -1
            firsts[found] = rows[k]
            found += 1
            slots[slot] = (digest << 32) + found
        numbers[k] = (slots[slot] & 0xFFFFFFFF) - 1
    for address in addresses:  # a row that only shares a hash gets a number of its own
        bits = array_at(address, size, addresses)
        for k in range(len(rows)):
            if bits[np.uint32(rows[k])] != bits[np.uint32(firsts[np.uint32(numbers[k])])]:
                if found == len(firsts):
                    return -1
                numbers[k], firsts[found] = found, rows[k]
                found += 1
    return found
