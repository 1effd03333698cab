"""`discount` in place of `interest`."""

import pytest

import thiele
from engine.covers import CLAIMS, MATURITY, PREMIUMS, life, one, refusal, run
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

POLICY = [{"entry_age": 40, "term": 10}]


def discounting(formula, step="year", **more):
    model = life(step, {"premiums": PREMIUMS, "claims": CLAIMS, "maturity": MATURITY}, q=0.01)
    return model | {"assumptions": {"discount": formula}} | more


@pytest.mark.parametrize("step", ["month", "continuous"])
@pytest.mark.parametrize("formula", ["1.05 ** -t", "1.05 ** (2027 - year) if t > 0 else 1", "factors"])
def test_the_factors_of_a_rate_give_its_results(step, formula):
    factors = {"t": [0, 1], "value": [1, 1 / 1.05], "interpolate": "log", "extend": True}
    model = discounting(formula, step, tables={"factors": factors}, valuation_date="2026-12-31")
    expected = one(model | {"assumptions": {"interest": 0.05}}, duration=2.3, premium=0.1)
    assert one(model, duration=2.3, premium=0.1)["reserve"] == pytest.approx(expected["reserve"], rel=1e-7)


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_random_models_against_the_plain_calculation(seed):
    model = random_model(seed, features=["discount"])
    policies = random_policies(model, seed, 2)
    assert value_differences(model, policies) == []
    assert projection_differences(model, policies, "year") == []


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("0.99 * 1.05 ** -t", "discount is 0.99 at t = 0, but must be 1"),
        ("1 - t / 5", "discount is 0, but must be above 0"),
        ("1.05 ** -duration", "discount depends on duration"),
    ],
)
def test_what_is_no_discount_factor_is_refused(formula, words):
    assert words in refusal(discounting(formula), POLICY)


def test_interest_wins_and_a_discount_that_no_basis_reads_gets_a_warning():
    model = discounting("1.02 ** -t", pricing={"interest": 0.05})
    priced = run(model, POLICY)
    both = run(model, POLICY, set={"interest": 0.05})
    assert priced.run["warnings"] == []
    assert priced.policies["premium"][0] == both.policies["premium"][0]
    assert both.policies["reserve"][0] == pytest.approx(0, abs=1e-12)
    assert ["'discount' (assumptions.discount)" in text for text in both.run["warnings"]] == [True]


@pytest.mark.parametrize(
    ("formula", "needs_interest"),
    [("0.1 * (policy_year > 2)", True), (0.1, True), (1, False), ("1.05 ** -t", False)],
)
def test_a_check_without_policies_tells_a_rebate_from_a_factor(formula, needs_interest):
    model = discounting(formula)
    model["products"]["cover"]["cashflows"]["premiums"] = PREMIUMS | {"amount": "premium * (1 - discount)"}
    (columns,) = thiele.check(model).notes
    assert ("interest" in columns) == needs_interest
