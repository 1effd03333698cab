"""Scenarios, groups, kept columns, floors and missing premiums."""

import numpy as np
import pandas as pd
import pytest

from engine.books import mixed_book, numbers
from engine.covers import CLAIMS, MEASURES, PREMIUMS, life, refusal, run, values

COVER = life("year", {"premiums": PREMIUMS, "claims": CLAIMS | {"amount": "cover"}}, q=0.1, interest=0)
# A year is left of each, so one policy's reserve is a tenth of its cover less its premium.
POLICIES = {
    "term": 2,
    "duration": [1, 1, 1, 1, 3],
    "cover": [100, 200, 300, 400, 500],
    "premium": [15, 5, None, 50, 1],
    "count": [1, 2, 0.5, 0, 1],
    "branch": ["b", "a", None, "b", "a"],
}


def scenario(frame, name):
    return numbers(frame[frame["scenario"] == name])


def test_a_scenario_that_changes_nothing_gives_the_bases_bits():
    model, policies = mixed_book([1, 2, 4], 12)
    model["scenarios"] = {"same": {"interest": "interest", "mortality": "rated(mortality, 1)"}}
    result = run(model, policies, measures=MEASURES)
    for frame in (result.policies, result.totals, result.projection):
        pd.testing.assert_frame_equal(scenario(frame, "same"), scenario(frame, "base"), check_exact=True)


def test_a_scenario_is_the_same_change_in_the_model_with_the_premiums_given():
    model, policies = mixed_book([0, 3, 4], 12, interest=0.03)
    model["scenarios"] = {"low": {"interest": "interest - 0.02", "lapses": "2 * lapses"}}
    stressed = run(model, policies, measures=["std", "net"])
    policies["premium"] = scenario(stressed.policies, "base")["premium"]
    model["assumptions"]["interest"], model["scenarios"] = 0.01, {}
    model["tables"]["lapses"]["scale"] = 2
    changed = run(model, policies, measures=["std", "net"])
    for name in ("policies", "projection"):
        ours, expected = scenario(getattr(stressed, name), "low"), numbers(getattr(changed, name))
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-9, atol=1e-8)


def test_layers_apply_from_the_scenario_down():
    model = life("year", {"claims": CLAIMS | {"amount": "cover"}}, q=1, interest=0, assumptions={"cover": 1})
    model["products"]["cover"]["assumptions"] = {"cover": "10 * cover + 2"}
    model["scenarios"] = {"more": {"cover": "10 * cover + 4"}}
    assert list(values(model, [{"term": 1}], set={"cover": "10 * cover + 3"})["reserve"]) == [123, 1234]


def test_groups_and_control_totals():
    totals = run(COVER, POLICIES, by=["branch"], sum=["cover"]).totals.fillna({"branch": "none"})
    found = totals.set_index("branch").loc[["a", "b", "none"], ["rows", "count", "reserve", "sum_cover"]]
    assert found.to_numpy() == pytest.approx(
        np.array([[2, 3, 30, 900], [2, 1, -5, 100], [1, 0.5, 0, 150]]), abs=1e-12
    )


def test_kept_columns_and_derived_values():
    policies = {"term": 9, "cover": 1, "age": [40, 50.5], "duration": [3, 0.25], "code": ["007", "7"]}
    rows = values(COVER, policies, keep=["entry_age", "code"])
    assert (list(rows["entry_age"]), list(rows["code"])) == ([37, 50.25], ["007", "7"])


@pytest.mark.parametrize(
    ("floor", "expected"), [(0, [0, 30, 0, 0, 0]), ("duration * cover / 20", [5, 30, 7.5, 0, 0])]
)
def test_a_floor_applies_to_each_policy(floor, expected):
    result = run(COVER, POLICIES, floor=floor)
    assert list(result.policies["reserve_floored"]) == pytest.approx(expected, abs=1e-12)
    assert result.totals["reserve_floored"][0] == pytest.approx(sum(expected))


def test_an_empty_premium_is_solved_and_counted_or_refused():
    result = run(COVER, POLICIES)
    assert list(result.policies["premium"][:4]) == pytest.approx([15, 5, 30, 50])
    assert result.run["premiums_solved"] == 1
    message = refusal(COVER | {"missing_premium": "error"}, POLICIES)
    assert "row 3" in message
    assert "premium" in message


def test_totals_omit_the_net_premium_and_are_empty_where_a_policy_is():
    policies = POLICIES | {"state": ["alive", "dead", "alive", "alive", "alive"]}
    totals = run(COVER, policies, by=["branch"], measures=MEASURES).totals
    assert "net_premium" not in totals
    assert list(totals["branch"][totals["reserve_retrospective"].isna()]) == ["a"]


@pytest.mark.parametrize(
    ("name", "formula", "warns"), [("premium", 7, True), ("term", 5, True), ("premium", "2 * premium", False)]
)
def test_hiding_a_column_gives_a_warning(name, formula, warns):
    model = life("year", {"premiums": PREMIUMS}, q=0.1)
    (product,) = model["products"].values()
    model["products"] = {"plain": product, "hiding": product | {"assumptions": {name: formula}}}
    policies = [{"product": kind, "term": 10, "premium": 3} for kind in model["products"]]
    assert any(f"{name!r} hides" in text for text in run(model, policies).run["warnings"]) == warns
