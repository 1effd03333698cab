"""Pairing the rows of two sets of results."""

import numpy as np
import pyarrow as pa

from thiele.files.arrays import to_numpy


def partners(
    a_ids: pa.ChunkedArray, b_ids: pa.ChunkedArray, a_scenarios: np.ndarray, b_scenarios: np.ndarray
) -> np.ndarray:
    """For each row of A, the row of B with its scenario and id, or -1. Repeats pair off in order."""
    if a_ids.equals(b_ids) and np.array_equal(a_scenarios, b_scenarios):
        return np.arange(len(a_ids))
    scenarios = np.concatenate([a_scenarios, b_scenarios])
    keys = _keys(pa.chunked_array([*a_ids.chunks, *b_ids.chunks]), scenarios)
    (a_order, a_keys), (b_order, b_keys) = _sorted(keys[: len(a_ids)]), _sorted(keys[len(a_ids) :])
    # The nth row of A with some key belongs with the row n places after B's first with that key.
    place = np.arange(len(a_keys)) - np.searchsorted(a_keys, a_keys) + np.searchsorted(b_keys, a_keys)
    found = place < np.searchsorted(b_keys, a_keys, side="right")
    partner = np.full(len(a_keys), -1)
    partner[a_order[found]] = b_order[place[found]]
    return partner


def _keys(ids: pa.ChunkedArray, scenarios: np.ndarray) -> np.ndarray:
    """One integer for each distinct scenario and id."""
    count = int(scenarios.max()) + 1
    codes = to_numpy(ids) if ids.type == pa.int64() else None
    if codes is None or max(int(codes.max()), -int(codes.min())) * count >= 2**62:
        codes = np.concatenate([to_numpy(part.indices) for part in ids.dictionary_encode().chunks])
    return codes * np.int64(count) + scenarios


def _sorted(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return order, keys[order]
