"""Each workload from an Arrow table to a DataFrame, beside code that is written for that product alone."""

import pytest

import loops
import thiele
from workloads import CLAIMS, FUNDS, INCOME, TERM, WORKLOADS, assert_agree, guarantees, value

PAIRS = {name: (load, "Numba loop", load.loop, 1_000_000) for name, load in WORKLOADS.items()} | {
    "claims": (CLAIMS, "Numba loop", CLAIMS.loop, 200_000),
    "numpy": (TERM, "NumPy", loops.term_in_numpy, 1_000_000),
    "scipy": (INCOME, "SciPy solve_ivp", loops.income_in_scipy, 100_000),
}


@pytest.mark.parametrize(("workload", "baseline", "theirs", "policies"), PAIRS.values(), ids=PAIRS)
def test_in_memory(measure, scaled, workload, baseline, theirs, policies, ours):
    model, book = thiele.load(workload.model), workload.book(scaled(policies))
    assert_agree(value(model, book), theirs(book), workload.tolerance)
    job = (lambda: value(model, book)) if ours else (lambda: theirs(book))
    measure(job, "In memory", workload.title, len(book), baseline=baseline, ours=ours)


def test_simulations(measure, scaled, ours, tmp_path):
    model, book = thiele.load(guarantees(tmp_path)), FUNDS.book(scaled(4_000))
    assert_agree(value(model, book), FUNDS.loop(book), FUNDS.tolerance)
    job = (lambda: value(model, book)) if ours else (lambda: FUNDS.loop(book))
    measure(job, "In memory", FUNDS.title, len(book), baseline="Numba loop", ours=ours)
