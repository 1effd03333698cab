"""Pairing the rows of two sets of results."""

import numpy as np
import pyarrow as pa

from thiele.files.arrays import to_numpy


def shared_codes(a: pa.ChunkedArray, b: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Both columns as indices into their distinct values, which come third. Neither may hold a null."""
    both = pa.chunked_array([*a.chunks, *b.chunks], a.type).dictionary_encode()
    codes = np.concatenate([to_numpy(chunk.indices) for chunk in both.chunks])
    return codes[: len(a)], codes[len(a) :], both.chunk(0).dictionary


def partners(
    a_ids: pa.ChunkedArray, b_ids: pa.ChunkedArray, a_scenarios: np.ndarray, b_scenarios: np.ndarray
) -> np.ndarray:
    """For each row of A, the row of B with its scenario and id, or -1. Repeats pair off in order."""
    if a_ids.equals(b_ids) and np.array_equal(a_scenarios, b_scenarios):
        return np.arange(len(a_ids))
    a_codes, b_codes, distinct = shared_codes(a_ids, b_ids)
    a_order, a_keys = _sorted(a_scenarios.astype(np.int64) * len(distinct) + a_codes)
    b_order, b_keys = _sorted(b_scenarios.astype(np.int64) * len(distinct) + b_codes)
    # The nth row of A with some key belongs with the row n places after B's first with that key.
    place = np.arange(len(a_keys)) - np.searchsorted(a_keys, a_keys) + np.searchsorted(b_keys, a_keys)
    found = place < np.searchsorted(b_keys, a_keys, side="right")
    partner = np.full(len(a_keys), -1)
    partner[a_order[found]] = b_order[place[found]]
    return partner


def _sorted(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return order, keys[order]
