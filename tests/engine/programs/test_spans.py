"""`during` and `step_length`, which depend on the step or the part of one that they are read for."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import ANNUITY, CLAIMS, STEPS, life, one, refusal, values
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies


@pytest.mark.parametrize("step", list(STEPS))
def test_the_shares_of_the_steps_add_up_to_the_window(step):
    """A constant force of `during` / 10 takes the same lives wherever the steps fall."""
    model = life(step, {"claims": CLAIMS}, q="1 - exp(-during(opens, closes) / 10)", interest=0)
    rng = np.random.default_rng(1)
    duration, opens, closes = (rng.uniform(low, 3, 2000) for low in (-1, 0, -0.5))
    duration[::2], opens[::3], closes[::5] = (
        np.round(4 * x) / 4 for x in (duration[::2], opens[::3], closes[::5])
    )
    policies = pd.DataFrame({"duration": duration, "opens": opens, "closes": closes, "term": 7})
    policies = policies[(abs(12 * duration - np.round(12 * duration)) > 0.002) | (duration % 0.25 == 0)]
    years = (policies["closes"] - np.maximum(policies["opens"], -policies["duration"])).clip(lower=0)
    assert values(model, policies)["reserve"].tolist() == pytest.approx(-np.expm1(-years / 10), abs=1e-11)


@pytest.mark.parametrize("step", ["quarter", "continuous"])
def test_on_payment_dates(step):
    amount = "during(0.25, 1) * 2 ** (4 * t)"
    flows = {
        "advance": ANNUITY | {"amount": f"4 * {amount}", "frequency": 4},
        "arrears": ANNUITY | {"amount": f"4 * {amount}", "frequency": 4, "paid": "arrears"},
        "maturity": ANNUITY | {"amount": amount, "at": "term"},
    }
    row = one(life(step, flows, q=0, interest=0), term=3, duration=2)
    assert row[["pv_advance", "pv_arrears", "pv_maturity"]].tolist() == pytest.approx([14, 28, 0])


@pytest.mark.parametrize("seed", range(40, 45))
def test_against_the_plain_calculation(seed):
    model = random_model(seed, features=["during"])
    if (product := model["products"]["cover"])["step"] != "continuous":
        product["cashflows"]["by_length"] = {"on": "death", "amount": "900 * step_length"}
        product["cashflows"]["on_date"] = {"in": "active", "amount": "90 * step_length"}
    policies = random_policies(model, seed, 1 if seed % 5 == 4 else 4)
    assert value_differences(model, policies, measures=["std"]) == []
    assert projection_differences(model, policies, ["quarter", "month"][seed % 2], "shock") == []


def test_explain_shows_each_steps_own_values():
    assumptions = {"shock": "during(0, 1)", "length": "step_length"}
    model = life("year", {"claims": CLAIMS | {"amount": "length"}}, q="shock / 2", assumptions=assumptions)
    steps = thiele.explain(model, pd.DataFrame({"term": [3], "duration": [0.25]}), 1)[:3]
    assert steps[["shock", "length"]].to_numpy().tolist() == [[1, 0.75], [0.25, 1], [0, 1]]


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_a_column_or_an_assumption_hides_step_length(step):
    flows = {"grant": ANNUITY | {"amount": "step_length", "at": 0}}
    assert one(life(step, flows, q=0), step_length=7)["reserve"] == 7
    assert one(life(step, flows, q=0, assumptions={"step_length": 8}))["reserve"] == 8


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (life("continuous", {"claims": CLAIMS}, q="step_length"), "only for discrete products"),
        (life("year", {"claims": CLAIMS}, q="during(t, 1)"), "cannot depend on a running value"),
        (life("year", {"claims": CLAIMS}, q=0, interest="during(0, 1) / 9"), "interest depends on during()"),
        (life("year", {"claims": CLAIMS}, q=0, interest="step_length / 9"), "depends on step_length"),
        (life("year", {"claims": CLAIMS | {"until": "during(0, 1)"}}, q=0), "cannot depend on a running"),
        (life("year", {"claims": CLAIMS}, q="x") | {"columns": {"x": "during(0, 1)"}}, "[assumptions]"),
        (life("year", {"claims": CLAIMS}, q="0.5 + 0.6 * during(0, 0.5)"), "'death' is 1.1"),
        (life("year", {"claims": CLAIMS}, q="0.5 + 0.6 * during(0.5, 1)"), "over the part of a step"),
    ],
)
def test_refusals(model, words):
    assert words in refusal(model, [{"term": 3, "duration": 0.5}])
