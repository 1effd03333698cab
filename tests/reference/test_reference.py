"""The oracle itself, against closed forms and identities."""

import math

import pytest

import reference
from thiele.model import load

POLICY = {"entry_age": 40, "term": 10}


def two_states(step, rate, cashflows, **options):
    transitions = {"death": {"from": "alive", "to": "dead", **rate}}
    product = {"states": ["alive", "dead"], "step": step, "transitions": transitions, "cashflows": cashflows}
    return {"assumptions": {"interest": 0.05}, "products": {"cover": product | options}}


def test_annual_term_cover_is_a_geometric_series():
    q, v = 0.02, 1 / 1.05
    flows = {
        "fees": {"kind": "premium", "in": "alive", "amount": "premium"},
        "claims": {"on": "death", "amount": 1},
    }
    row = reference.value(two_states("year", {"q": q}, flows), POLICY)
    annuity = (1 - (v * (1 - q)) ** 10) / (1 - v * (1 - q))
    assert (row["premium"], row["pv_claims"]) == pytest.approx((v * q, v * q * annuity), rel=1e-13)


def test_moments_under_a_constant_intensity():
    mu, delta = 0.1, math.log(1.05)
    first, second = (mu / (mu + k * delta) * -math.expm1(-10 * (mu + k * delta)) for k in (1, 2))
    model = two_states("continuous", {"mu": mu}, {"claims": {"on": "death", "amount": 1}})
    row = reference.value(model, POLICY, measures=["std"])
    assert (row["reserve"], row["std"] ** 2) == pytest.approx((first, second - first**2), rel=1e-10)


@pytest.mark.parametrize(
    ("fractional", "expected"), [("constant_force", 1), ("udd", 0.05 / 1.05 / math.log(1.05))]
)
def test_certain_death(fractional, expected):
    model = two_states(
        "continuous", {"q": 1}, {"claims": {"on": "death", "amount": 1}}, fractional=fractional
    )
    assert reference.value(model, POLICY)["reserve"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_without_interest_a_reserve_is_the_sum_of_its_cash_flows(seed):
    model = reference.random_model(seed)
    assert load(model).products[0].name == "cover"
    policy = reference.random_policies(model, seed)[0]
    row = reference.value(model, policy, set={"interest": 0})
    rows = reference.project(model, policy, [0, 0.5, 1, 3], set={"interest": 0})
    assert -sum(r["net_cashflow"] for r in rows) == pytest.approx(
        row["reserve"], abs=1e-4
    )  # 1e-9 of the cover
    if policy["duration"] >= 0:
        assert rows[0]["reserve"] == pytest.approx(row["reserve"], abs=1e-4)
