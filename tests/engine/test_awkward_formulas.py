"""Poles, short spells and equations with no easy start."""

import math

import pytest
from scipy.optimize import brentq

import thiele
from engine.covers import CLAIMS, MATURITY, PREMIUMS, STREAM, life, one, refusal
from engine.test_formulas import evaluate


def survival(mu, term=10):
    flows = {"maturity": MATURITY, "claims": CLAIMS}
    return one(life("continuous", flows, mu=mu, interest=0), term=term)["pv_maturity"]


@pytest.mark.parametrize("test", ["2.6 <= t < 2.61", "round(t - 0.005, 2) == 2.6"])
def test_a_short_spell(test):
    assert survival(f"20 if {test} else 0") == pytest.approx(math.exp(-0.2), abs=1e-7)


def test_a_spell_that_could_be_missed_gets_a_warning():
    model = life("continuous", {"claims": CLAIMS}, mu="20 if (t - 2.6) * (t - 2.61) < 0 else 0")
    assert any("not linear in time" in warning for warning in thiele.check(model).warnings)
    assert not thiele.check(life("continuous", {"claims": CLAIMS}, mu="20 if t < 2.6 else 0")).warnings


def test_a_falling_weibull_intensity():
    assert survival("weibull(duration, 0.1, -0.5)") == pytest.approx(math.exp(-0.2 * 10**0.5), abs=5e-8)


def test_a_window_may_open_before_issue():
    model = life(
        "year", {"pension": {"in": "alive", "amount": 1, "start": "65 - entry_age"}}, q=0, interest=0
    )
    assert one(model, entry_age=67, term=10)["reserve"] == 10


def test_de_moivres_law_rated_far_down():
    assert survival("0.05 * de_moivre(age, 45)") == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("amount", ["1 / abs(age - 43.2137)", "1 / sqrt(abs(age - 43.2137))"])
def test_a_missed_tolerance_names_the_age(amount):
    model = life("continuous", {"annuity": STREAM | {"amount": amount}}, mu=0.01)
    assert "age 43.21" in refusal(model, [{"entry_age": 40, "term": 10}])


@pytest.mark.parametrize("amount", ["1000 + 50 * log(premium)", "1000 + sqrt(premium - 20)"])
def test_a_premium_whose_formula_misbehaves_near_zero(amount):
    fair = brentq(lambda p: 1.05 * p - 0.1 * eval(amount, vars(math) | {"premium": p}), 20, 300, xtol=1e-13)
    model = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": amount}}, q=0.1)
    assert one(model)["premium"] == pytest.approx(fair, rel=1e-10)


def test_a_remainder_has_the_divisors_sign():
    assert 0 <= evaluate("x % 0.1", x=[0.3])[0] < 0.1
