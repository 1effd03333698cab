"""`reserve()` in a continuous product's amounts."""

import math

import numpy as np
import pandas as pd
import pytest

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
    values,
)
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

ENDOWMENT = {"premiums": PREMIUMS | {"frequency": 4}, "claims": CLAIMS, "maturity": MATURITY}
FORCE = math.log(1.05)


def book(rows=40):
    rng = np.random.default_rng(0)
    duration = rng.uniform(-1, 9, rows)
    duration[::2] = np.round(duration[::2])
    return pd.DataFrame({"entry_age": rng.uniform(30, 60, rows), "duration": duration, "term": 9})


def claiming(amount, **options):
    return life("continuous", ENDOWMENT | {"claims": CLAIMS | {"amount": amount}}, **options)


@pytest.mark.parametrize(
    "rate",
    [
        {"mu": "gompertz(age, 0.0001, 1.1)"},
        {"mu": 50},
        {"q": "1 if age >= 50 else 0.01"},
        {"q": "1 if age >= 50 else 0.01", "fractional": "udd"},
    ],
)
def test_with_the_reserve_paid_on_death_mortality_does_not_matter(rate):
    policies = book().assign(premium=0.05)
    ours, certain = values(claiming("reserve()", **rate), policies), values(claiming(0, mu=0), policies)
    assert ours["reserve"].tolist() == pytest.approx(certain["reserve"].tolist(), abs=1e-7)


def test_a_surrender_value_of_the_reserve_changes_neither_it_nor_the_premium():
    def model(lapsing):
        arrows = {
            "death": arrow("alive", "dead", mu="age / 900"),
            "lapse": arrow("alive", "gone", mu=lapsing),
        }
        flows = ENDOWMENT | {"surrenders": {"on": "lapse", "amount": "reserve()"}}
        return chain("continuous", ["alive", "gone", "dead"], arrows, flows)

    ours, without = values(model(0.3), book()), values(model(0), book())
    for column in ("premium", "reserve"):
        assert ours[column].tolist() == pytest.approx(without[column].tolist(), abs=1e-7)


def test_a_fee_on_the_reserve_lowers_the_force_of_interest():
    row = one(
        life("continuous", {"maturity": MATURITY, "fee": STREAM | {"amount": "0.02 * reserve()"}}, mu=0)
    )
    assert row["reserve"] == pytest.approx(math.exp(-10 * (FORCE - 0.02)), abs=1e-7)


@pytest.mark.parametrize(
    ("amount", "expected"),
    [("1 + 0.75 * reserve()", 4), ("max(2, reserve())", 2), ("2 + sqrt(reserve())", 4)],
)
def test_a_certain_claim_that_reads_its_own_reserve(amount, expected):
    model = life("continuous", {"claims": CLAIMS | {"amount": amount}}, q="1 if age >= 45 else 0")
    assert one(model)["reserve"] == pytest.approx(expected * 1.05**-5, rel=1e-7)


def test_a_payment_reads_what_comes_after_it():
    def memo(**dates):
        return ANNUITY | {"kind": "memo", "amount": "reserve()", **dates}

    flows = {"pension": ANNUITY, "in_advance": memo(at=4), "between": memo(at=4.5)}
    flows["in_arrears"] = memo(paid="arrears", start=3, until=4)
    row = one(life("continuous", flows, mu=0, interest=0))
    assert row[["pv_in_advance", "pv_between", "pv_in_arrears"]].tolist() == pytest.approx([5, 5, 6])


def test_another_basis_has_its_own_interest_and_term():
    flows = {"maturity": MATURITY, "held": STREAM | {"kind": "memo", "amount": "reserve('short')"}}
    model = life("continuous", flows, mu=0, interest=0, assumptions={"term": 10})
    model["scenarios"] = {"short": {"interest": 0.05, "term": 6}}
    found = values(model, {"duration": [0, 7]}, scenarios="none")["pv_held"]
    assert found.tolist() == pytest.approx([(1 - 1.05**-6) / FORCE, 0], abs=1e-7)


def test_a_policy_that_has_expired_on_the_other_basis_reads_0_whatever_was_valued_before():
    flows = {
        "maturity": MATURITY,
        "held": ANNUITY | {"kind": "memo", "paid": "arrears", "amount": "reserve('short')"},
    }
    model = life("continuous", flows, mu=0, interest=0, assumptions={"term": 10})
    model["scenarios"] = {"short": {"term": "cut"}}
    found = values(model, {"duration": [0] * 20 + [3] * 20, "cut": [6] * 20 + [2] * 20}, scenarios="none")[
        "pv_held"
    ]
    assert found.tolist() == pytest.approx([6] * 20 + [0] * 20)


def test_a_fault_counts_only_in_a_reserve_that_is_read():
    def model(start):
        flows = {"maturity": MATURITY, "claims": CLAIMS | {"amount": "reserve('pricing')", "start": start}}
        written = life("continuous", flows, mu="dying", interest=0, assumptions={"dying": 0.1})
        return written | {"pricing": {"dying": "0 if age >= 44.5 else -1"}}

    assert one(model(5))["reserve"] == pytest.approx(math.exp(-0.5), abs=1e-7)
    message = refusal(model(4), {"entry_age": [40], "term": 10})
    assert "the intensity of the transition 'death' is negative (-1)" in message


def test_a_claim_with_no_finite_reserve_is_refused():
    model = claiming("1 + reserve()", q="1 if age >= 45 else 0")
    assert "cannot be reached at age 50" in refusal(model, {"entry_age": [40], "term": 10, "premium": 0})


def test_a_policy_does_not_depend_on_its_neighbours():
    model, policies = claiming("0.5 + 0.3 * reserve()", mu="age / 900"), book(1100).assign(premium=0.1)
    whole = values(model, policies)["reserve"]
    for lot in (policies[:7], policies[1000:1100]):
        assert values(model, lot)["reserve"].tolist() == whole[lot.index].tolist()


@pytest.mark.parametrize("seed", [0])
def test_random_models(seed):
    model = random_model(seed, "continuous", features=["reserve", "memo", "at_once"])
    # The reference is slow, and most of all in solving a premium.
    (policy,) = random_policies(model, seed, 1)
    policies = [policy | {"premium": 700, "duration": policy["term"] - 0.6}]
    assert value_differences(model, policies, measures=["std"]) == []
    assert projection_differences(model, policies, "quarter", "mass", ["rollforward"]) == []
