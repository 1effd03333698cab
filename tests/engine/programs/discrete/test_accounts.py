"""Accounts and `due()`."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import (
    ANNUITY,
    CLAIMS,
    MATURITY,
    PREMIUMS,
    STEPS,
    arrow,
    chain,
    life,
    one,
    refusal,
    run,
    values,
)
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

FUND = {"opening": "fund", "next": "grown"}
GROWN = {"grown": "(fund + due('premiums')) * 1.05 ** step_length"}
FLOWS = {
    "premiums": PREMIUMS,
    "claims": CLAIMS | {"amount": "grown"},
    "maturity": MATURITY | {"amount": "fund"},
}


def savings(step="year", flows=FLOWS, fund=FUND, q=0.02, assumptions=GROWN, **options):
    return life(step, flows, q=q, assumptions=assumptions, accounts={"fund": fund}, **options)


@pytest.mark.parametrize("step", list(STEPS))
def test_a_fund_that_earns_the_interest_and_is_always_paid_out_is_the_reserve(step):
    rng = np.random.default_rng(0)
    policies = {name: rng.uniform(-1, 9, 3000) for name in ("duration", "fund")} | {"term": 9, "premium": 3}
    policies["duration"][::2] = np.round(policies["duration"][::2])
    expected = np.where(policies["duration"] < 0, 0, policies["fund"])
    assert values(savings(step), policies)["reserve"].tolist() == pytest.approx(expected, abs=1e-11)


def test_a_premium_is_solved_from_the_value_at_issue_also_where_it_is_not_linear():
    """With a guarantee of 20 at maturity and a charge of half, the fund of a premium of 1 stays below it."""
    flows = {"premiums": PREMIUMS, "maturity": MATURITY | {"amount": "max(20, fund)"}}
    fund = {"opening": 1e6, "at_issue": 1, "next": "fund + due('premiums') / 2"}
    model = savings(flows=flows, fund=fund, q=0, assumptions={}, interest=0)
    assert one(model, duration=4)["premium"] == pytest.approx(2)
    model["products"]["cover"]["accounts"]["fund"]["at_issue"] = 30  # now 10 P = 30 + 5 P
    assert one(model, duration=4)["premium"] == pytest.approx(6)


def test_accounts_read_each_other_at_the_steps_start():
    accounts = {"a": {"opening": 1, "next": "a + b"}, "b": {"opening": 0, "next": "a"}}
    model = life("year", {"maturity": MATURITY | {"amount": "a"}}, q=0, interest=0, accounts=accounts)
    assert one(model)["reserve"] == 89
    steps = thiele.explain(model, pd.DataFrame({"term": [5]}), 1)
    assert steps["a"].tolist() == [1, 1, 2, 3, 5, 8]


def test_the_matrix_follows_an_account_that_a_rate_reads():
    fund = {"opening": 0, "next": "fund + due('premiums')"}
    model = savings(fund=fund, q="fund / 10")
    found = thiele.matrix(model, pd.DataFrame({"term": [5], "premium": 1}), 1, years=3)
    alive = found.query("`from` == 'alive' and to == 'alive'")["probability"]
    assert alive.tolist() == pytest.approx([1, 0.9, 0.72])


@pytest.mark.parametrize("seed", range(4))
def test_against_the_plain_calculation(seed):
    features = [["accounts"], ["accounts", "reserve"], ["accounts", "clocks"], ["accounts", "at_once"]][seed]
    model = random_model(seed, ["quarter", "year"][seed % 2], features=features)
    policies = random_policies(model, seed, 4)
    assert value_differences(model, policies, measures=["std"]) == []
    scenario = list(model["scenarios"])[-1]
    assert projection_differences(model, policies, "quarter", scenario, ["rollforward"]) == []


def test_a_state_that_reads_a_fund_without_paying_into_it_gets_a_warning():
    transitions = {"stop": arrow("alive", "paid_up", q=0.1)}
    flows = {"premiums": PREMIUMS, "maturity": MATURITY | {"in": ["alive", "paid_up"], "amount": "fund"}}
    model = chain(
        "year", ["alive", "paid_up"], transitions, flows, assumptions=GROWN, accounts={"fund": FUND}
    )
    (warning,) = run(model, {"term": [5], "premium": 1, "fund": 0}).run["warnings"]
    assert "'paid_up'" in warning
    assert "due('premiums')" in warning


def paying(amount, **keys):
    return FLOWS | {"fee": ANNUITY | {"amount": amount} | keys}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (savings("continuous"), "discrete"),
        (savings(fund={"opening": 0}), "next"),
        (savings(fund=FUND | {"opening": "age"}), "cannot depend on a running value"),
        (savings(fund=FUND | {"next": "reserve()"}), "an account cannot read reserve()"),
        (savings(assumptions=GROWN | {"fund": 1}), "named 'fund' too"),
        (savings(assumptions=GROWN | {"Fund": 1}), "named 'Fund' too"),
        (savings(interest="fund / 100"), "interest depends on an account"),
        (savings(flows=paying("due('claims')")), "paid on a transition"),
        (savings(flows=paying("due('fee')", paid="arrears")), "paid in arrears"),
        (savings(flows=paying("due('fee')")), "and so on itself"),
        (savings(flows=paying("due('premium')")), "premiums"),
        (savings(flows=paying("due(premiums)")), "in quotes"),
        (savings(flows=paying("reserve('base')")), "only on the assumptions being valued"),
        (savings(fund=FUND | {"next": "fund ** 9"}), "accounts.fund.next"),
        (savings(fund=FUND | {"next": "sqrt(fund - 1)"}), "accounts.fund.next"),
    ],
)
def test_refusals(model, words):
    assert words in refusal(model, {"entry_age": [40], "term": 9, "premium": 1, "fund": 3})


@pytest.mark.parametrize("measure", ["net", "fpt", "retrospective"])
def test_measures_that_have_no_meaning(measure):
    assert "has accounts" in refusal(savings(), {"term": [9], "premium": 1, "fund": 3}, measures=[measure])
