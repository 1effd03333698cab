"""Sorting policies into blocks of their like, and adding them up by group."""

import numpy as np
from numba import float64, int32, int64, void

from thiele_kernels.jit import array, inlined, kernel
from thiele_kernels.lanes import column_at

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


@kernel(
    void(array(int32), int64, int64, array(int32), array(int32, writable=True), array(int32, writable=True))
)
def counting_sort(
    keys: np.ndarray, shift: int, fewest: int, members: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """Sort `members` stably by the digit (keys[member] >> shift) % len(ends), a power of two.

    `ends` starts as zeros. A digit that fewer than `fewest` members have counts as 0.
    """
    mask = len(ends) - 1
    for member in members:
        ends[np.uint32((keys[np.uint32(member)] >> shift) & mask)] += 1
    before = len(members)
    for digit in range(mask, 0, -1):
        if ends[digit] < fewest:
            ends[digit] = -1
        else:
            before -= ends[digit]
            ends[digit] = before
    ends[0] = 0
    for member in members:
        digit = (keys[np.uint32(member)] >> shift) & mask
        place = np.uint32(digit if ends[np.uint32(digit)] >= 0 else 0)
        out[np.uint32(ends[place])] = member
        ends[place] += 1


@kernel(void(array(int32), array(float64), array(float64, writable=True)))
def add_by_group(groups: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(groups)):
        sums[np.uint32(groups[i])] += values[i]


@kernel(void(array(int32), array(float64), array(float64, writable=True)))
def largest_by_group(groups: np.ndarray, values: np.ndarray, largest: np.ndarray) -> None:
    for i in range(len(groups)):
        group = np.uint32(groups[i])
        if values[i] > largest[group]:
            largest[group] = values[i]


@inlined
def _same(addresses: np.ndarray, size: int, a: int, b: int) -> bool:
    same = True
    for address in addresses:
        bits = column_at(address, size).view(np.uint64)
        same &= bits[a] == bits[b]
    return same


@kernel(
    int64(
        array(int64),
        int64,
        array(int32),
        array(int32, writable=True),
        array(int32, writable=True),
        array(int32, writable=True),
    )
)
def first_alike(
    addresses: np.ndarray,
    size: int,
    members: np.ndarray,
    slots: np.ndarray,
    firsts: np.ndarray,
    alike: np.ndarray,
) -> int:
    """Put in alike[member] the first member with the same bits in all the columns, and list those in `firsts`.

    Returns how many there are, or -1 once `firsts` is full. `slots` is a hash table: it starts as -1, and its
    size is a power of two above that of `firsts`.
    """
    for member in members:
        alike[np.uint32(member)] = 0
    for address in addresses:  # first the hashes, a column at a time
        bits = column_at(address, size).view(np.uint64)
        for member in members:
            at = np.uint32(member)
            mixed = (bits[at] ^ (bits[at] >> np.uint64(32)) ^ np.uint64(np.uint32(alike[at]))) * _MIXER
            alike[at] = np.int32(mixed >> np.uint64(32))
    found, mask = 0, np.uint32(len(slots) - 1)
    for member in members:
        at = np.uint32(member)
        slot = np.uint32(alike[at]) & mask
        while slots[slot] >= 0 and not _same(addresses, size, at, np.uint32(slots[slot])):
            slot = np.uint32(slot + 1) & mask
        if slots[slot] < 0:
            if found == len(firsts):
                return -1
            slots[slot] = firsts[found] = member
            found += 1
        alike[at] = slots[slot]
    return found
