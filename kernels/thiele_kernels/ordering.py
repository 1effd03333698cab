"""Sorting policies into blocks of their like, and adding them up by group."""

import numpy as np
from numba import float64, int32, int64, void

from thiele_kernels.jit import array, kernel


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
