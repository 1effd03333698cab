"""Random models, which between them use every rule of timing, against the plain calculation."""

import pytest

from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies


def case(seed):
    """Every fifth model is continuous. The plain calculation is slow there, so it gets fewer policies."""
    model = random_model(seed)
    return model, random_policies(model, seed, 2 if seed % 5 == 4 else 6)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 10])
def test_premiums_values_and_measures(seed):
    assert value_differences(*case(seed)) == []


@pytest.mark.parametrize("seed", range(15, 23))
def test_projections(seed):
    every, scenario = ["year", "quarter", "month"][seed % 3], ["base", "stress"][seed % 2]
    assert projection_differences(*case(seed), every, scenario) == []
