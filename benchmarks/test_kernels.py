"""The lane machine's three jobs, on one thread. Each policy has its own `risk`, so that none are merged."""

import numpy as np
import pyarrow as pa
import pytest

import thiele
from workloads import EXACT, value

CHECKED = 200  # policies, against the closed form
RING = np.roll(np.eye(5), 1, 1) + 2 * np.roll(np.eye(5), 2, 1)  # ten transitions, in multiples of `risk`
RECOVERY = np.array([[0, 1, 0.2], [3, 0, 0.5], [0, 0, 0]])
GROWTH = 1 + np.arange(1, 9) / 100


def model(step, multiples, rate, cashflows):
    transitions = {
        f"from_{i}_to_{j}": {"from": f"s{i}", "to": f"s{j}", **rate(multiples[i, j])}
        for i, j in np.argwhere(multiples)
    }
    states = [f"s{i}" for i in range(len(multiples))]
    product = {"states": states, "step": step, "transitions": transitions, "cashflows": cashflows}
    if step != "continuous":
        product["decrements"] = "dependent"
    return thiele.load({"format": 1, "assumptions": {"interest": 0.05}, "products": {"cover": product}})


def chain(risk, years):
    """One payment at the term, which every state can reach."""
    moved = (1 - (1 - 3 * risk) ** (1 / 12))[:, None, None]
    matrix = np.linalg.matrix_power((1 - moved) * np.eye(5) + moved * RING / 3, 12 * years)
    cashflows = {"maturity": {"in": "s0", "at": "term", "amount": 1}}
    return (
        model("month", RING, lambda k: {"q": f"{k} * risk"}, cashflows),
        matrix[:, 0, 0] / 1.05**years,
        EXACT,
    )


def sums(risk, years):
    """Annuities that grow at different rates: geometric series."""
    ratio = ((1 - risk[:, None]) * GROWTH / 1.05) ** (1 / 12)
    expected = (ratio[..., None] ** np.arange(12 * years)).sum((1, 2)) / 12
    cashflows = {f"a{k}": {"in": "s0", "amount": f"{g} ** t", "frequency": 12} for k, g in enumerate(GROWTH)}
    return model("month", np.eye(2, k=1), lambda _: {"q": "risk"}, cashflows), expected, EXACT


def rk4(risk, years):
    """Monthly instalments end a step each month. The intensities grow alike, so P is a matrix exponential."""
    t = np.arange(12 * years) / 12
    roots, vectors = np.linalg.eig(RECOVERY - np.diag(RECOVERY.sum(1)))
    clock = risk[:, None] * (1.03**t - 1) / np.log(1.03)
    staying = np.exp(clock[..., None] * roots) @ (vectors[0] * np.linalg.inv(vectors)[:, 0])
    cashflows = {"annuity": {"in": "s0", "amount": 1, "frequency": 12}}
    made = model("continuous", RECOVERY, lambda k: {"mu": f"{k} * risk * 1.03 ** t"}, cashflows)
    return made, staying @ 1.05**-t / 12, 1e-7  # Thiele's default tolerance


def prepare(kernel, policies, years):
    """A job whose answers have been checked."""
    risk = np.random.default_rng(1).uniform(0.01, 0.05, policies)
    book = pa.table({"risk": risk, "entry_age": np.full(policies, 30), "term": np.full(policies, years)})
    made, expected, tolerance = kernel(risk[:CHECKED], years)
    assert value(made, book, threads=1)[:CHECKED] == pytest.approx(expected, rel=tolerance)
    return lambda: value(made, book, threads=1)


KERNELS = {
    "Matrix chain: 5 states, 10 transitions": (chain, 500_000),
    "Cash-flow sums: 8 payments, 2 states": (sums, 500_000),
    "RK4 with its error estimate: 3 states, 4 transitions": (rk4, 100_000),
}


@pytest.mark.parametrize("case", KERNELS, ids=lambda case: KERNELS[case][0].__name__)
def test_kernel(measure, scaled, case):
    kernel, policies = KERNELS[case]
    measure(prepare(kernel, scaled(policies), 20), "Kernels", case, scaled(policies), steps=12 * 20)


def test_ten_times_the_steps(measure, scaled, ours):
    job = prepare(chain, scaled(250_000), 50 if ours else 5)
    measure(job, "Scaling", "Matrix chain: 600 steps", scaled(250_000), baseline="60 steps", ours=ours)
