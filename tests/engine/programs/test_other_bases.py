"""A basis that is read by reserve(), but not run, is valued and checked as if it were."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import ANNUITY, MATURITY, arrow, chain, life, refusal, run, values

SEEN = {"kind": "memo", "amount": "reserve('other')"}


def reading(flows, step="year", assumptions=None, **other):
    model = life(step, flows, q="dying", interest=0, assumptions={"dying": 0} | (assumptions or {}))
    return model | {"scenarios": {"other": other}}


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_the_reserve_is_0_past_the_other_term_whatever_was_valued_before(step):
    model = reading({"maturity": MATURITY, "seen": ANNUITY | SEEN}, step, term="shorter")
    shorter, duration = np.repeat([10, 2, 10, 2], 16), np.repeat([0, 0, 4.5, 4.5], 16)
    found = values(model, {"term": 10, "shorter": shorter, "duration": duration}, scenarios="none")
    assert found["pv_seen"].tolist() == pytest.approx(np.repeat([10, 2, 5, 0], 16))


@pytest.mark.parametrize("simulations", [None, 2])
def test_a_longer_term_is_followed_to_its_end_in_a_large_book(simulations):
    flows = {"pension": ANNUITY | {"amount": "own"}, "seen": ANNUITY | SEEN | {"at": 1}}
    flows["path"] = ANNUITY | {"kind": "memo", "amount": "simulation * t" if simulations else 0}
    model = reading(flows, "month", term="term + 7", interest=0.02)
    own = np.arange(1.0, 600)
    book = {"term": 2, "own": own, "duration": own % 3 / 10}
    found = values(model, book, scenarios="none", simulations=simulations)
    assert found["pv_seen"].tolist() == pytest.approx(own * (1 - 1.02**-7) / 0.02)


def test_a_move_at_once_reads_0_past_the_other_term():
    model = reading({"maturity": MATURITY, "seen": {"on": "death"} | SEEN}, term="shorter")
    model["scenarios"]["mass"] = {"at_once": {"death": 1}}
    found = values(model, {"term": 10, "shorter": np.repeat([10, 2], 16), "duration": 4.5}, scenarios="mass")
    assert found.query("scenario == 'mass'")["pv_seen"].tolist() == pytest.approx(np.repeat([1, 0], 16))


@pytest.mark.parametrize("name", ["term", "paid_at"])
def test_a_bad_date_is_a_fault(name):
    flows = {"bonus": MATURITY | {"at": "paid_at"}, "seen": ANNUITY | SEEN}
    model = reading(flows, assumptions={"paid_at": 2}, **{name: "odd"})
    assert "2.3, which is not the end" in refusal(model, {"term": [10], "odd": 2.3}, scenarios="none")


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_a_bad_rate_is_told_with_its_basis(step):
    model = reading({"maturity": MATURITY, "seen": ANNUITY | SEEN}, step, dying="odd")
    assert "in the reserve on scenario other" in refusal(model, {"term": [3], "odd": 2}, scenarios="none")


def test_policies_that_differ_in_what_is_due_on_it_are_not_merged():
    flows = {"tariff": ANNUITY | {"kind": "memo", "amount": "rate"}, "seen": ANNUITY | SEEN | {"at": 0}}
    flows["pension"] = ANNUITY | {"amount": "due('tariff')"}
    own = np.arange(600) % 3
    found = values(
        reading(flows, assumptions={"rate": 1}, rate="own"), {"term": 5, "own": own}, scenarios="none"
    )
    assert found["pv_seen"].tolist() == pytest.approx(4 * own)


def test_the_clock_is_the_policys_own_if_it_redefines_the_state():
    flows = {"income": {"in": "sick", "amount": "time_in_state"}, "seen": {"in": "sick", "at": 1} | SEEN}
    model = chain("year", ["well", "sick"], {"fall": arrow("well", "sick", q=0.1)}, flows, 0, clocks=["sick"])
    model["scenarios"] = {"other": {"state": "'well'"}}
    claim = {"term": [5], "duration": 1, "state": "sick", "time_in_state": 2}
    assert values(model, claim, scenarios="none")["pv_seen"][0] == pytest.approx(3 + 4 + 5)


def test_its_warnings_are_given():
    model = reading({"maturity": MATURITY, "seen": ANNUITY | SEEN}, interest=3, dying="0.1 * (t < 1.5)")
    warnings = " ".join(run(model, {"term": [10]}, scenarios="none").run["warnings"])
    assert "300%" in warnings
    assert "(scenario other), the rate of 'death' compares t" in warnings


def test_explain_shows_its_formulas():
    model = reading({"maturity": MATURITY, "seen": ANNUITY | SEEN}, interest="1 / 64")
    steps = thiele.explain(model, pd.DataFrame({"policy_id": ["a"], "term": 3}), "a")
    assert ("scenarios.other.interest", "1 / 64") in steps.attrs["formulas"]
