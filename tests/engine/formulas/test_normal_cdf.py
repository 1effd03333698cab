import math

import numpy as np
import pytest

from engine.covers import life, refusal, values

MODEL = life("year", {"chance": {"in": "alive", "at": 0, "amount": "normal_cdf(x)"}}, q=0)


def test_against_the_c_library():
    x = np.array([*np.linspace(-37, 9, 20_001), -1e300, 1e300, 1e-300, 0])
    ours = values(MODEL, {"x": x, "term": 1})["reserve"].to_numpy()
    expected = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in x])
    assert ours == pytest.approx(expected, rel=0, abs=1e-15)
    assert ours == pytest.approx(expected, rel=1e-12, abs=0)  # the library's argument is rounded
    assert ours[-1] == 0.5


def test_a_fault_passes_through():
    assert "the cell is empty" in refusal(MODEL, {"x": [0, None], "term": 1})
