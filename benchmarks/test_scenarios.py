"""Many scenarios in one run, beside the Numba loop run once for each."""

import numpy as np
import pytest

import loops
import thiele
from workloads import DATED, assert_agree, value


def stress(k):
    loading = 1 + k / 50
    return {"insured_mortality": f"{loading} * insured_mortality"}, loops.term_basis(loading=loading)


def curve(k):
    shift = k / 5000
    return {"interest": f"(1 + interest) * exp({shift}) - 1"}, loops.term_basis(shift=shift)


@pytest.mark.parametrize(
    ("title", "scenario", "count"),
    [("mortality stresses", stress, 20), ("yield curves", curve, 100)],
    ids=["stresses", "curves"],
)
def test_scenarios(measure, scaled, title, scenario, count, ours):
    changes, bases = zip(*map(scenario, range(count + 1)), strict=True)  # the first is the base
    model = thiele.load(DATED.model | {"scenarios": {f"s{k}": changes[k] for k in range(1, count + 1)}})
    book = DATED.book(scaled(5_000_000) // count)

    def looped():
        return [loops.term(book, basis) for basis in bases]

    assert_agree(value(model, book), np.hstack(looped()), DATED.tolerance)
    job = (lambda: value(model, book)) if ours else looped
    case = f"{DATED.title}: {count} {title}"
    measure(job, "In memory", case, len(book) * len(bases), baseline="Numba loop", ours=ours)
