"""Right answers that the engine does not give yet."""

import math

import pytest
from scipy.optimize import brentq

from engine.covers import CLAIMS, MATURITY, PREMIUMS, STREAM, life, one, refusal
from engine.test_formulas import evaluate


def fault(reason):
    return pytest.mark.xfail(strict=True, reason=reason)


def survival(mu, term=10):
    flows = {"maturity": MATURITY, "claims": CLAIMS}
    return one(life("continuous", flows, mu=mu, interest=0), term=term)["pv_maturity"]


@fault("a short spell between two steps is missed")
@pytest.mark.parametrize("test", ["(t - 2.6) * (t - 2.61) < 0", "round(t - 0.005, 2) == 2.6"])
def test_a_short_spell(test):
    assert survival(f"20 if {test} else 0") == pytest.approx(math.exp(-0.2), abs=1e-7)


@fault("the first moments of an infinite intensity are lost")
def test_a_falling_weibull_intensity():
    assert survival("weibull(duration, 0.1, -0.5)") == pytest.approx(math.exp(-0.2 * 10**0.5), abs=5e-8)


@fault("a column is not checked as a constant is")
@pytest.mark.parametrize("key", ["start", "at"])
def test_a_payment_before_issue_is_an_error(key):
    model = life("year", {"bonus": MATURITY | {key: "when"}}, q=0)
    assert "before issue" in refusal(model, [{"term": 10, "when": -2}])


@fault("it is refused at omega")
def test_de_moivres_law_rated_far_down():
    assert survival("0.05 * de_moivre(age, 45)") == pytest.approx(0, abs=1e-7)


@fault("the message gives the age at the term")
def test_a_missed_tolerance_names_the_age():
    model = life("continuous", {"annuity": STREAM | {"amount": "1 / abs(age - 43.2137)"}}, mu=0.01)
    assert "age 43.21" in refusal(model, [{"entry_age": 40, "term": 10}])


@fault("the search stops at its first, tiny trial")
@pytest.mark.parametrize("amount", ["1000 + 50 * log(premium)", "1000 + sqrt(premium - 20)"])
def test_a_premium_whose_formula_misbehaves_near_zero(amount):
    fair = brentq(lambda p: 1.05 * p - 0.1 * eval(amount, vars(math) | {"premium": p}), 20, 300, xtol=1e-13)
    model = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": amount}}, q=0.1)
    assert one(model)["premium"] == pytest.approx(fair, rel=1e-10)


@fault("it is a little below 0")
def test_a_remainder_has_the_divisors_sign():
    assert 0 <= evaluate("x % 0.1", x=[0.3])[0] < 0.1
