import numpy as np
import pytest

from thiele_kernels.runtime.sorting import CLASSES, RANKS, sort_by_phase


@pytest.mark.parametrize("size", [1, 7, 3000])
def test_rows_are_sorted_by_class_and_rank_with_odd_ones_first(size):
    rng = np.random.default_rng(size)
    classes = rng.choice([0, 1, 500, CLASSES - 1], size)
    classes[::50] = rng.integers(0, CLASSES, len(classes[::50]))  # rare ones
    ranks, steps = rng.choice([0, 1, 77, RANKS - 1], size), rng.integers(0, 2000, size)
    phases = np.where(rng.random(size) < 0.02, rng.choice([0.123, np.nan], size), classes / CLASSES)
    phases[:20] = classes[:20] / CLASSES
    order, places, found = sort_by_phase(((steps * CLASSES + classes) * RANKS + ranks).astype(float), phases)

    own = np.where(phases == classes / CLASSES, classes, 0)
    own[np.bincount(own)[own] < 8] = 0
    assert order.tolist() == np.lexsort([ranks, own]).tolist()
    assert places[order].tolist() == list(range(size))
    common = np.unique(own[own > 0])
    if not len(common):
        assert found is None
    else:
        assert found.starts.tolist() == np.searchsorted(own[order], common).tolist()
        assert found.values.tolist() == (common / CLASSES).tolist()
        assert found.steps > steps.max()
