"""`reserve()` in a discrete product whose formulas read `time_in_state`."""

import numpy as np
import pandas as pd
import pytest

from engine.covers import arrow, chain, one, refusal, run, values
from engine.oracle import projection_differences, value_differences

INCOME = {"in": "sick", "amount": "1 if 1 <= time_in_state < 3 else 0"}


def sickness(step, flows, commuting=0.1, **options):
    measure = "mu" if step == "continuous" else "q"
    arrows = {
        "onset": arrow("healthy", "sick", **{measure: 0.2}),
        "recovery": arrow("sick", "healthy", **{measure: "recovering"}),
        "commute": arrow("sick", "gone", **{measure: commuting}),
    }
    options = {"assumptions": {"recovering": "0.5 if time_in_state < 2 else 0.1"}} | options
    return chain(
        step, ["healthy", "sick", "gone"], arrows, flows, clocks=["sick"], decrements="sequential", **options
    )


def book(rows):
    rng = np.random.default_rng(0)
    duration, time_in_state = rng.uniform(-1, 6, rows), rng.uniform(0, 4, rows)
    duration[::2], time_in_state[::3] = np.round(duration[::2]), np.round(time_in_state[::3])
    state = np.where((duration > 0) & (rng.random(rows) < 0.5), "sick", "healthy")
    columns = {"duration": duration, "time_in_state": time_in_state, "state": state}
    return pd.DataFrame(columns | {"entry_age": 40, "term": 6, "premium": 0, "policy_id": range(rows)})


@pytest.mark.parametrize("step", ["year", "month"])
def test_commuting_a_claim_for_its_reserve_changes_no_reserve(step):
    flows = {"income": INCOME, "commuted": {"on": "commute", "amount": "reserve()"}}
    ours, without = (run(sickness(step, flows, commuting=q), book(60)) for q in (0.3, 0))
    assert ours.policies["pv_commuted"].sum() > 1
    assert ours.policies["reserve"].tolist() == pytest.approx(without.policies["reserve"].tolist(), abs=1e-12)
    in_force = without.projection["reserve_in_force"].tolist()
    assert ours.projection["reserve_in_force"].tolist() == pytest.approx(in_force, abs=1e-10)


def test_a_named_state_is_read_on_entry_and_the_own_state_with_its_clock():
    def memo(amount):
        return {"kind": "memo", "in": "sick", "at": 1, "amount": amount}

    flows = {"income": INCOME, "own": memo("reserve()"), "fresh": memo("reserve(state='sick')")}
    model = sickness("year", flows, commuting=0, interest=0, assumptions={"recovering": 0})
    row = one(model, state="sick", time_in_state=0)
    assert [row["pv_own"], row["pv_fresh"]] == [1, 2]


def awkward(step):
    """Only the prudent basis tells apart the times past 3 years."""
    flows = {
        "income": INCOME | {"paid": "arrears"},
        "commuted": {"on": "commute", "amount": "0.8 * reserve('prudent') + 0.1 * reserve(state='sick')"},
        "strain": {"on": "onset", "amount": "0.1 * reserve(state='sick')"},
        "fee": {"in": ["healthy", "sick"], "amount": "0.05 * max(0.3, reserve())"},
        "late_fee": {"in": "sick", "amount": "0.05 * reserve('pricing')", "paid": "arrears"},
        "review": {"in": "sick", "at": 4, "amount": "0.2 * reserve()"},
    }
    prudent = {"interest": 0.01, "recovering": "0.4 / (1 + time_in_state)"}
    mass = {"at_once": {"commute": 0.3, "onset": 0.2}}
    return sickness(step, flows) | {
        "scenarios": {"prudent": prudent, "mass": mass},
        "pricing": {"interest": 0.02},
    }


def test_against_the_reference():
    model, policies = awkward("year"), book(8).assign(policy_id=list("abcdefgh")).to_dict("records")
    assert value_differences(model, policies, measures=["std"]) == []
    assert projection_differences(model, policies, "quarter", "mass", ["rollforward"]) == []


def test_a_policy_does_not_depend_on_its_neighbours():
    policies = book(1100)
    whole = values(awkward("year"), policies, scenarios="none")["reserve"]
    for lot in (policies[:7], policies[1000:1100]):
        assert values(awkward("year"), lot, scenarios="none")["reserve"].tolist() == whole[lot.index].tolist()


def test_a_fault_in_an_old_cohort_of_another_basis_is_found():
    model = awkward("year")
    model["scenarios"]["prudent"]["recovering"] = "0.3 * time_in_state"
    policy = {"entry_age": [40], "term": 9, "premium": 0}
    assert "the q of the transition 'recovery' is 1.2" in refusal(model, policy, scenarios="none")


def test_a_continuous_product_is_refused_even_if_only_another_basis_reads_the_clock():
    flows = {"commuted": {"on": "commute", "amount": "reserve('pricing')"}}
    model = sickness("continuous", flows, assumptions={"recovering": 0.5})
    model["pricing"] = {"recovering": "0.1 * time_in_state"}
    assert "cannot read reserve()" in refusal(model, {"term": [5], "premium": 0})
