"""`reserve()` in a discrete product's amounts."""

import numpy as np
import pytest

from engine.covers import ANNUITY, CLAIMS, MATURITY, PREMIUMS, STEPS, arrow, chain, life, one, refusal, values
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

ENDOWMENT = {"premiums": PREMIUMS, "claims": CLAIMS, "maturity": MATURITY}


def book(rows=2000):
    rng = np.random.default_rng(0)
    duration = rng.uniform(-1, 9, rows)
    duration[::2] = np.round(duration[::2])
    return {"entry_age": rng.uniform(30, 60, rows), "duration": duration, "term": 9}


@pytest.mark.parametrize("step", list(STEPS))
def test_with_the_reserve_paid_on_death_mortality_does_not_matter(step):
    returned = life(step, ENDOWMENT | {"claims": CLAIMS | {"amount": "reserve()"}}, q="age / 900")
    ours, certain = values(returned, book()), values(life(step, ENDOWMENT, q=0), book())
    for column in ("premium", "reserve"):
        assert ours[column].tolist() == pytest.approx(certain[column].tolist(), abs=1e-12)


def test_a_named_basis_is_read_whether_or_not_it_is_run():
    flows = {
        "maturity": MATURITY,
        "held": ANNUITY | {"kind": "memo", "at": 4, "amount": "reserve('prudent')"},
    }
    model = life("year", flows, q=0, interest=0) | {"scenarios": {"prudent": {"interest": 0.02}}}
    assert values(model, {"term": [10]}, scenarios="none")["pv_held"][0] == pytest.approx(1.02**-6)


def test_the_pricing_basis_counts_t_from_issue():
    flows = {"maturity": MATURITY | {"amount": "t"}}
    flows["held"] = ANNUITY | {"kind": "memo", "at": 4, "amount": "reserve('pricing')"}
    row = one(life("year", flows, q=0, interest=0), duration=3)
    assert row[["pv_maturity", "pv_held"]].tolist() == pytest.approx([7, 10])


def test_a_payment_in_advance_reads_the_reserve_without_that_days_payments():
    flows = {"pension": ANNUITY, "fee": ANNUITY | {"amount": "reserve()"}}
    assert one(life("year", flows, q=0, interest=0), term=4)["reserve"] == pytest.approx(1 + 2 + 4 + 8)


def test_the_reserve_of_another_state():
    flows = {"income": {"in": "sick", "amount": 1}, "cost": {"kind": "memo", "on": "fall"}}
    flows["cost"]["amount"] = "reserve(state='sick')"
    row = one(chain("year", ["well", "sick"], {"fall": arrow("well", "sick", q=0.1)}, flows))
    assert row["pv_cost"] == pytest.approx(row["pv_income"])
    assert row["pv_income"] > 2


@pytest.mark.parametrize("seed", range(2))
def test_against_the_plain_calculation(seed):
    features = [["reserve", "memo"], ["reserve", "at_once", "during"]][seed]
    model = random_model(seed + 10, ["quarter", "year"][seed], features=features)
    policies = random_policies(model, seed, 3)
    assert value_differences(model, policies, measures=["std"]) == []
    assert (
        projection_differences(model, policies, "year", list(model["scenarios"])[-1], ["rollforward"]) == []
    )


def claiming(amount, **options):
    return life("year", ENDOWMENT | {"claims": CLAIMS | {"amount": amount}}, **{"q": 0.1} | options)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (claiming(1, q="reserve() / 9"), "a rate or an account cannot read reserve()"),
        (claiming(1, interest="reserve() / 9"), "interest depends on reserve()"),
        (claiming("reserve('prudnt')") | {"scenarios": {"prudent": {"interest": 0}}}, "prudent"),
        (claiming("reserve('pricing')") | {"scenarios": {"pricing": {"interest": 0}}}, "Rename the scenario"),
        (claiming("reserve(state='sick')"), "no state 'sick'"),
        (claiming("reserve(1)"), "each in quotes"),
        (claiming("log(reserve() - 5)"), "cashflows.claims.amount"),
    ],
)
def test_refusals(model, words):
    assert words in refusal(model, {"term": [9], "premium": 0.1})
