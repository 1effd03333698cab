"""Sorting policies into blocks of their like, and adding them up by group."""

import numpy as np
from numba import float64, int32, int64, void

from thiele_kernels.jit import array, kernel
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


@kernel(
    int64(
        array(int64),
        int64,
        array(int32),
        array(int64, writable=True),
        array(int32, writable=True),
        array(int32, writable=True),
        int64,
    )
)
def number_alike(
    addresses: np.ndarray,
    size: int,
    members: np.ndarray,
    slots: np.ndarray,
    firsts: np.ndarray,
    numbers: np.ndarray,
    start: int,
) -> int:
    """Give numbers[member], from `start`, so that members with one number have the same bits in every column.

    Lists the first member of each number and returns how many there are, or -1 once `firsts` is full.
    `slots` is a hash table: it starts as -1, and its size is a power of two above that of `firsts`.
    """
    for member in members:
        numbers[np.uint32(member)] = 0
    for address in addresses:  # `numbers` first holds the hashes
        bits = column_at(address, size).view(np.uint64)
        for member in members:
            at = np.uint32(member)
            mixed = (bits[at] ^ (bits[at] >> np.uint64(32)) ^ np.uint64(np.uint32(numbers[at]))) * _MIXER
            numbers[at] = np.int32(mixed >> np.uint64(33))
    found, mask = 0, len(slots) - 1
    for member in members:
        digest = np.int64(numbers[np.uint32(member)])
        slot = np.uint32(digest & mask)
        while slots[slot] >> 32 != digest and slots[slot] >= 0:
            slot = np.uint32((slot + 1) & mask)
        if slots[slot] < 0:
            if found == len(firsts):
                return -1
            slots[slot], firsts[found] = (digest << 32) + found, member
            found += 1
        numbers[np.uint32(member)] = start + (slots[slot] & 0xFFFFFFFF)
    for address in addresses:  # a member that only shares a hash gets a number of its own
        bits = column_at(address, size).view(np.uint64)
        for member in members:
            at = np.uint32(member)
            if bits[at] != bits[np.uint32(firsts[np.uint32(numbers[at] - start)])]:
                if found == len(firsts):
                    return -1
                numbers[at], firsts[found] = start + found, member
                found += 1
    return found
