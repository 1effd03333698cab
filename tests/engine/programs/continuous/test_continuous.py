"""Continuous time against closed forms and SciPy, where the equations are at their hardest."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from engine.covers import (
    ANNUITY,
    CLAIMS,
    MATURITY,
    PREMIUMS,
    STREAM,
    arrow,
    chain,
    life,
    one,
    refusal,
    run,
    values,
)

DELTA = math.log(1.05)
TOLERANCE = 1e-7
FLOWS = {"claims": CLAIMS, "annuity": STREAM, "maturity": MATURITY}


def assert_within(row, exact, tolerance=TOLERANCE):
    ours = {name: row[f"pv_{name}"] for name in exact}
    assert ours == pytest.approx(exact, abs=tolerance * max(exact.values()))


def by_quadrature(survival, dates):
    """The values of FLOWS, from the chance of surviving and the dates between which it is smooth."""
    annuity = sum(
        quad(lambda t: 1.05**-t * survival(t), a, b, epsabs=1e-13, epsrel=1e-13)[0]
        for a, b in pairwise(dates)
    )
    maturity = 1.05 ** -dates[-1] * survival(dates[-1])
    return {"claims": 1 - DELTA * annuity - maturity, "annuity": annuity, "maturity": maturity}


@pytest.mark.parametrize(
    ("onset", "recovery", "death", "late_death"),
    [
        (0.02, 0, 0.01, 0.05),
        (0.02, 0, 0.01, 0.03),
        (0, 0, 0, 0),
        (0.3, 2, 0.01, 0.1),
        (50, 50, 0.01, 1),
        (0.1, 50, 50, 0),
    ],
)
def test_constant_intensities_give_the_matrix_exponential(onset, recovery, death, late_death):
    states, term = ["alive", "ill", "dead"], 7.3
    transitions = {
        "onset": arrow("alive", "ill", mu=onset),
        "recovery": arrow("ill", "alive", mu=recovery),
        "death": arrow("alive", "dead", mu=death),
        "late_death": arrow("ill", "dead", mu=late_death),
    }
    model = chain("continuous", states, transitions, FLOWS | {"income": STREAM | {"in": "ill"}})
    generator = np.array(
        [[-onset - death, onset, death], [recovery, -recovery - late_death, late_death], [0] * 3]
    )
    discounted = generator - DELTA * np.eye(3)
    annuities = np.linalg.solve(discounted, expm(discounted * term) - np.eye(3))
    for k, state in enumerate(states[:2]):
        alive, ill, _ = annuities[k]
        exact = {
            "claims": death * alive,
            "annuity": alive,
            "income": ill,
            "maturity": expm(discounted * term)[k, 0],
        }
        assert_within(one(model, term=term, state=state), exact)
    rows = run(model, [{"term": term}]).projection
    held = np.array([expm(generator * t)[0] for t in rows["t"]])
    assert rows[[f"in_{state}" for state in states]].to_numpy() == pytest.approx(held, abs=TOLERANCE)


def gompertz_survival(t):
    return math.exp(-0.0003 * 1.09**40 * (1.09**t - 1) / math.log(1.09))


HARD = {  # the intensity from age 40, the chance of surviving, and the dates of its corners up to the term
    "gompertz(age, 0.0003, 1.09)": (gompertz_survival, [0, 30, 60, 100]),
    "makeham(age, 0.01, 0.0003, 1.09)": (lambda t: math.exp(-0.01 * t) * gompertz_survival(t), [0, 25.5]),
    "weibull(duration, 0.2, 0.5)": (lambda t: math.exp(-0.2 * t**1.5 / 1.5), [0, 5]),
    "de_moivre(age, 100)": (lambda t: 1 - t / 60, [0, 60]),
    "de_moivre(age, 47.77)": (lambda t: max(0, 1 - t / 7.77), [0, 7.77, 20]),
    "2 * de_moivre(age, 50)": (lambda t: max(0, 1 - t / 10) ** 2, [0, 10, 11]),
    "0.5 * de_moivre(age, 50)": (lambda t: max(0, 1 - t / 10) ** 0.5, [0, 10, 11]),
    "50 if duration > 3.3333 else 0": (lambda t: math.exp(-50 * max(0, t - 3.3333)), [0, 3.3333, 4, 10]),
    "20 if 43.21 < age <= 43.22 else 0": (
        lambda t: math.exp(-20 * np.clip(t - 3.21, 0, 0.01)),
        [0, 3.21, 3.22, 10],
    ),
    "20 if t >= cut and t < cut + 0.01 else 0": (
        lambda t: math.exp(-20 * np.clip(t - 2.6, 0, 0.01)),
        [0, 2.6, 2.61, 10],
    ),
    "20 if abs(t - cut) < 0.01 else 0": (
        lambda t: math.exp(-20 * np.clip(t - 2.59, 0, 0.02)),
        [0, 2.59, 2.61, 10],
    ),
    "20 if 31.2 < 12 * duration < 31.32 else 0": (
        lambda t: math.exp(-20 * np.clip(t - 2.6, 0, 0.01)),
        [0, 2.6, 2.61, 10],
    ),
    "1 if duration % 1 < 0.02 else 0": (
        lambda t: math.exp(-0.02 * (t // 1) - min(t % 1, 0.02)),
        [0, 0.02, 1, 1.02, 2, 2.02, 3],
    ),
    "0.1 * max(0, age - 43.3)": (lambda t: math.exp(-0.05 * max(0, t - 3.3) ** 2), [0, 3.3, 10]),
    "0.1 * floor(age + 0.3 - 40)": (
        lambda t: math.exp(-0.1 * (max(0, t - 0.7) + max(0, t - 1.7))),
        [0, 0.7, 1.7, 2.5],
    ),
    "0.1 * round(duration)": (
        lambda t: math.exp(-0.1 * (max(0, t - 0.5) + max(0, t - 1.5))),
        [0, 0.5, 1.5, 2.2],
    ),
}


@pytest.mark.parametrize("mu", HARD)
def test_laws_jumps_and_the_end_of_life(mu):
    survival, dates = HARD[mu]
    assert_within(
        one(life("continuous", FLOWS, mu=mu), term=dates[-1], cut=2.6), by_quadrature(survival, dates)
    )


@pytest.mark.parametrize("fractional", ["constant_force", "udd"])
@pytest.mark.parametrize("last", [0.9, 0.999999, 1])
def test_a_table_changes_on_birthdays(fractional, last):
    rates = [0.1, 0.5, last]

    def from_forty(years):
        shares = np.clip(years - np.arange(3), 0, 1)
        return np.prod(1 - shares * rates if fractional == "udd" else (1 - np.array(rates)) ** shares)

    tables = {"mortality": {"age": [40, 41, 42], "value": rates}}
    model = life("continuous", FLOWS, q="mortality", tables=tables, fractional=fractional)
    exact = by_quadrature(lambda t: from_forty(t + 0.3) / from_forty(0.3), [0, 0.7, 1.7, 2.7])
    assert_within(one(model, entry_age=40.3, term=2.7), exact)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-9, 1e-11])
def test_the_error_follows_the_tolerance(tolerance):
    model = life("continuous", FLOWS, mu="gompertz(age, 0.0003, 1.09)") | {"tolerance": tolerance}
    assert_within(one(model, term=50), by_quadrature(gompertz_survival, [0, 25, 50]), tolerance)


def test_convergence_is_of_the_fourth_order():
    """A loose tolerance takes a short term in one go, so the error falls as its fifth power."""
    model = life("continuous", {"maturity": MATURITY}, mu=1, interest=0) | {"tolerance": 1e-3}
    terms = np.array([0.08, 0.04, 0.02])
    errors = np.abs(values(model, {"term": terms})["reserve"].to_numpy() - np.exp(-terms))
    assert (errors[1:] <= errors[:-1] / 2**4.5 + 1e-15).all()


def test_a_monthly_product_is_close_to_its_continuous_twin():
    def twin(step, paid):
        flows = {
            "premiums": PREMIUMS | {"frequency": 12},
            "claims": CLAIMS | {"paid": paid},
            "annuity": ANNUITY,
        }
        return one(life(step, flows, q="0.001 * 1.1 ** floor(age - 30)"), term=30, duration=4.3)

    monthly, continuous = twin("month", "middle"), twin("continuous", "immediately")
    names = ["premium", "pv_premiums", "pv_claims", "pv_annuity"]
    # The midpoint rule is out by about δ (δ + 2 mu) h² / 24.
    assert list(monthly[names]) == pytest.approx(list(continuous[names]), rel=1e-5)


def test_a_tolerance_that_cannot_be_reached_is_an_error():
    model = life("continuous", {"annuity": STREAM | {"amount": "1 / abs(age - 43.2137)"}}, mu=0.01)
    message = refusal(model, [{"policy_id": "A7", "entry_age": 40, "term": 10}])
    assert "A7" in message
    assert "tolerance" in message
