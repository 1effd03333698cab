"""Sorts rows into blocks of their like."""

import numpy as np

from thiele_kernels.runtime.kernel import Floats, Indices, Kernel, Words
from thiele_kernels.runtime.operands import Phases

RANKS, CLASSES = 1 << 15, 1 << 10
_FEWEST_IN_PHASE = 8  # a rarer phase would leave most of its block's lanes spare


def sort_by_phase(keys: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray, Phases | None]:
    """A stable sort by class and then by rank, where a key is (steps * CLASSES + class) * RANKS + rank.

    Class 0 comes first. It takes in the rows of rare classes, and those whose phase is not that of their
    class's first row. Returns the order, each row's place in it, and the other classes' phases.
    """
    order, places = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    ends, values = np.zeros(CLASSES, np.int32), np.zeros(CLASSES)
    steps = _sort(
        keys, phases, np.zeros(RANKS, np.int32), ends, values, np.empty(len(keys), np.int64), order, places
    )
    common = np.flatnonzero(ends[1:] >= 0) + 1
    if not len(common):
        return order, places, None
    starts = np.append(ends[0], ends[common[:-1]]).astype(np.int32)
    return order, places, Phases(starts, values[common], steps + 1)


@Kernel
def _sort(
    keys: Floats,
    phases: Floats,
    rank_ends: Indices,
    class_ends: Indices,
    class_phases: Floats,
    by_rank: Words,
    order: Indices,
    places: Indices,
) -> int:
    """Two counting sorts. The ends start as zeros, and a rare class's is left as -1. Gives the most steps."""
    most = 0
    for row in range(len(keys)):
        key = int(keys[row])
        rank, own = np.uint32(key & (RANKS - 1)), np.uint32((key // RANKS) & (CLASSES - 1))
        if class_ends[own] == 0:
            class_phases[own] = phases[row]
        own = own if phases[row] == class_phases[own] else np.uint32(0)
        rank_ends[rank] += 1
        class_ends[own] += 1
        places[row], most = own * RANKS + rank, max(most, key)

    before = 0
    for k in range(RANKS):
        before, rank_ends[k] = before + rank_ends[k], before
    before = len(keys)
    for k in range(CLASSES - 1, 0, -1):
        is_common = class_ends[k] >= _FEWEST_IN_PHASE
        before -= class_ends[k] if is_common else 0
        class_ends[k] = before if is_common else -1
    class_ends[0] = 0

    for row in range(len(keys)):
        rank, own = np.uint32(places[row] & (RANKS - 1)), np.uint32(places[row] // RANKS)
        by_rank[np.uint32(rank_ends[rank])] = (np.int64(own if class_ends[own] >= 0 else 0) << 32) + row
        rank_ends[rank] += 1
    for item in by_rank:
        own, place = np.uint32(item >> 32), class_ends[np.uint32(item >> 32)]
        order[np.uint32(place)], places[np.uint32(item)] = np.int32(item), place
        class_ends[own] = place + 1
    return most // (RANKS * CLASSES)
