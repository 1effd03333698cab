"""Time in a state, in discrete products."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.covers import MEASURES, PREMIUMS, arrow, chain, life, one, refusal, run, values
from engine.oracle import projection_differences, value_differences
from reference import random_model, random_policies

RECOVERIES = [0.6, 0.3, 0.1]  # in the first, the second and every later year of a claim
CLAIM = {"entry_age": 40, "term": 10, "duration": 2, "state": "sick", "premium": 0.05}


def income(step="year", amount="time_in_state >= 1", recovery="recoveries", **options):
    transitions = {
        "onset": arrow("alive", "sick", q="0.002 * age"),
        "recovery": arrow("sick", "alive", q=recovery),
        "death": arrow("sick", "dead", q=0.05),
    }
    options = {"clocks": ["sick"], "decrements": "dependent"} | options
    options.setdefault("tables", {"recoveries": {"time_in_state": [0, 1, 2], "value": RECOVERIES}})
    flows = {"premiums": PREMIUMS, "benefit": {"in": "sick", "amount": amount}}
    return chain(step, ["alive", "sick", "dead"], transitions, flows, **options)


def with_a_state_for_each_year():
    years = ["sick_0", "sick_1", "sick_2"]
    transitions = {"onset": arrow("alive", "sick_0", q="0.002 * age")}
    for k, (state, q) in enumerate(zip(years, RECOVERIES, strict=True)):
        transitions[f"recovery_{k}"] = arrow(state, "alive", q=q)
        transitions[f"death_{k}"] = arrow(state, "dead", q=0.05)
        if k < 2:
            transitions[f"ageing_{k}"] = arrow(state, years[k + 1], q=0.95 - q)
    flows = {"premiums": PREMIUMS, "benefit": {"in": years[1:], "amount": 1}}
    return chain("year", ["alive", *years, "dead"], transitions, flows, decrements="dependent")


@pytest.mark.parametrize(("state", "years"), [("alive", 0), ("sick", 0), ("sick", 1), ("sick", 7)])
def test_a_clock_is_the_same_as_a_state_for_each_year(state, years):
    policy = CLAIM | {"premium": None, "state": state}
    explicit = policy | {"state": f"sick_{min(years, 2)}" if state == "sick" else state}
    options = {"outputs": ["policies", "paths"], "measures": MEASURES}
    ours = run(income(), [policy | {"time_in_state": years}], **options)
    theirs = run(with_a_state_for_each_year(), [explicit], **options)
    pd.testing.assert_frame_equal(ours.policies, theirs.policies, rtol=1e-12)

    sick = theirs.paths[theirs.paths["state"].astype(str).str.startswith("sick")]
    probability = sick.groupby("t")["probability"].sum().to_numpy()
    weighted = (sick["probability"] * sick["reserve"]).groupby(sick["t"]).sum().to_numpy()
    on_entry = sick.loc[sick["state"] == "sick_0", "reserve"].to_numpy()
    mean = np.divide(weighted, probability, out=on_entry.copy(), where=probability > 0)
    found = ours.paths[ours.paths["state"] == "sick"]
    assert found["probability"].to_numpy() == pytest.approx(probability, rel=1e-12)
    assert found["reserve"].to_numpy() == pytest.approx(mean, rel=1e-12)


def test_a_clock_that_no_formula_reads_changes_nothing():
    policies = [CLAIM | {"time_in_state": 0.4, "duration": 2.3}]
    with_clock, without = (run(income("month", 1, 0.3, clocks=c), policies) for c in (["sick"], []))
    assert with_clock.policies.equals(without.policies)
    assert with_clock.projection.equals(without.projection)


def test_matrix_and_explain_follow_the_clock():
    policies = pd.DataFrame([CLAIM | {"policy_id": "a", "time_in_state": 1}])
    cells = thiele.matrix(income(), policies, policy="a", years=2).set_index(["years", "from", "to"])
    assert cells.loc[(1, "sick", "alive"), "probability"] == pytest.approx(0.3)
    assert cells.loc[(2, "alive", "dead"), "probability"] == pytest.approx(0.084 * 0.05)
    assert cells.loc[(2, "alive", "sick"), "probability"] == pytest.approx(0.084 * 0.35 + 0.916 * 0.086)
    steps = thiele.explain(income(), policies, policy="a")
    assert steps["pv_benefit"].sum() == pytest.approx(values(income(), policies)["pv_benefit"][0])
    assert list(steps["rate_recovery"][:3]) == [0.3, 0.1, 0.1]


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_matrix_starts_the_other_clocks_at_0(step):
    exits = {
        state: arrow(state, "dead", q="0.1 if time_in_state < 1 else 0.3") for state in ("alive", "sick")
    }
    model = chain(step, ["alive", "sick", "dead"], exits, {}, clocks=["alive", "sick"])
    policies = pd.DataFrame([CLAIM | {"policy_id": "a", "time_in_state": 1}])
    cells = thiele.matrix(model, policies, policy="a", years=1).query("to == 'dead'")
    assert cells["probability"].tolist() == pytest.approx([0.1, 0.3, 1], rel=1e-5)


@pytest.mark.parametrize(("seed", "step"), [(0, "year"), (5, "half"), (8, "year")])
def test_random_models_match_the_plain_calculation(seed, step):
    model = random_model(seed, step, ["clocks"])
    policies = random_policies(model, seed, 3)
    assert value_differences(model, policies) == []
    assert projection_differences(model, policies, "quarter") == []


@pytest.mark.parametrize(
    "amount",
    [
        "limit <= time_in_state <= 2 * limit",
        "1.1 ** floor(time_in_state) * (time_in_state < limit and age < 44)",
        "min(time_in_state, limit) + max(0, 2 - floor(time_in_state))",
        "floor(2 * time_in_state) >= limit or time_in_state % 1 == 0",
        "time_in_state < duration - limit",
        "ceil(time_in_state - limit) == 1",
        "2 if min(time_in_state, 0.1 * 3) > 0.3 else time_in_state",
        "recoveries(time_in_state=max(0, 4 - time_in_state)) + abs(time_in_state - limit)",
    ],
)
def test_old_cohorts_are_merged_only_once_nothing_changes(amount):
    """No horizon can be found for the square root of a square, so there every cohort is kept."""
    policies = [CLAIM | {"state": "alive", "limit": limit} for limit in (0, 1.25, 3, 40)]
    never_merged = f"({amount}) + 1e-300 * sqrt(time_in_state ** 2)"
    merged, kept = (values(income("quarter", each), policies) for each in (amount, never_merged))
    assert merged["pv_benefit"].to_numpy() == pytest.approx(kept["pv_benefit"].to_numpy(), rel=1e-12)


def test_bits_do_not_depend_on_the_neighbours():
    rng, size = np.random.default_rng(1), 600
    book = pd.DataFrame(
        {
            "entry_age": rng.uniform(30, 50, size),
            "term": rng.integers(1, 12, size),
            "duration": rng.uniform(-1, 6, size),
            "state": rng.choice(["alive", "sick"], size),
            "time_in_state": rng.uniform(0, 4, size),
            "limit": rng.choice([0.5, 3, 4.2, 30], size),
            "premium": 0.05,
        }
    )
    model = income("quarter", "time_in_state < limit")
    model["products"]["cover"]["cashflows"]["end"] = {"in": "sick", "at": "term", "amount": "recoveries"}
    model = thiele.load(model)
    together = values(model, book, measures=["std"]).drop(columns="policy_id")
    for rows in ([0], [7], [599], list(range(100, 140))):
        alone = values(model, book.iloc[rows].reset_index(drop=True), measures=["std"])
        assert alone.drop(columns="policy_id").equals(together.iloc[rows].reset_index(drop=True))


def test_a_table_by_age_at_onset_is_read_only_for_cohorts_that_exist():
    table = {"onset": [40, 45], "value": [0.5, 0.2]}
    model = income(recovery="by_onset(onset=age - time_in_state)", amount=1, tables={"by_onset": table})
    healthy = one(model, term=3, premium=0)
    assert healthy["pv_benefit"] == pytest.approx(0.08 / 1.05 + (0.08 * 0.45 + 0.92 * 0.082) / 1.05**2)


def test_the_first_state_starts_from_the_duration():
    model = life("year", {"bonus": {"in": "alive", "at": "term", "amount": "time_in_state"}}, q=0)
    model["products"]["cover"]["clocks"] = ["alive"]
    policies = {"entry_age": 40, "term": 10, "duration": [4, 4, -1], "time_in_state": [None, 1, 3]}
    assert list(values(model, policies, set={"interest": 0})["reserve"]) == pytest.approx([10, 7, 10])


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({}, "no time_in_state"),
        ({"time_in_state": None}, "no time_in_state"),
        ({"time_in_state": -0.5}, "time_in_state is -0.5"),
        ({"time_in_state": "long"}, "'long' is not a number"),
        ({"state_date": "2027-03-01"}, "after the valuation date"),
    ],
)
def test_a_claim_needs_its_time(cells, words):
    policies = [CLAIM | cells | {"state": "alive"}, CLAIM | cells | {"policy_id": "claim"}]
    message = refusal(income(), policies, date="2026-12-31")
    assert "policy claim" in message and words in message


def test_a_fault_in_an_older_cohort_is_found():
    model = income(recovery="1.5 if time_in_state == 3 else 0.1", decrements="sequential")
    message = refusal(model, [CLAIM | {"state": "alive"}])
    assert "'recovery' is 1.5, at age 46" in message


def test_the_clock_is_refused_where_there_is_none():
    assert "'sick', which has no clock" in refusal(income(clocks=["alive"]), [CLAIM])
    assert "Rename it" in refusal(income(assumptions={"time_in_state": 1}), [CLAIM])
    assert "--floor" in refusal(income(), [CLAIM], floor="time_in_state")
    assert "no state 'ill'" in refusal(income(clocks=["ill"]), [CLAIM])


@pytest.mark.parametrize(
    ("options", "words"), [({"clocks": []}, "stands still"), ({"fractional": "udd"}, "udd")]
)
def test_likely_slips_get_a_warning(options, words):
    result = run(income(**options), [CLAIM | {"time_in_state": 1}])
    assert any(words in warning for warning in result.run["warnings"])
