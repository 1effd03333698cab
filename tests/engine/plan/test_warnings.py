"""Warnings that depend on the valuation date or on the policies."""

import re

import pandas as pd
import pytest

import thiele
from engine.covers import CLAIMS, arrow, chain, life, run
from rates.samples import eiopa
from thiele.engine import Request, make_plan, value_batch
from thiele.policies import open_policies
from thiele.runs.totals import Totals


@pytest.mark.parametrize(("date", "is_warned"), [("2024-06-30", False), ("2024-12-31", True), (None, False)])
def test_a_curve_of_another_day(date, is_warned, tmp_path):
    (tmp_path / "rates.xlsx").write_bytes(eiopa())
    curve = {"file": str(tmp_path / "rates.xlsx"), "sheet": "RFR_spot_no_VA", "value": "Euro"}
    model = life("year", {"claims": CLAIMS}, q=0.1, interest="curve", tables={"curve": curve})
    warnings = run(model, [{"term": 2}], date=date).run["warnings"]
    assert any("2024-06-30, but the valuation date is 2024-12-31" in text for text in warnings) == is_warned
    assert len(warnings) == is_warned


@pytest.mark.parametrize(
    ("step", "shock", "duration", "is_warned"),
    [
        ("year", "t < 1", 0.5, True),
        ("quarter", "0.5 <= now", 0.1, True),
        ("year", "t < 0.5", 0, True),
        ("year", "t < 1", 1, False),
        ("quarter", "t < 1", 0.5, False),
        ("year", "t < 1", 2.5, False),  # the cover has ended by then
        ("year", "duration < 1", 0.5, False),
        ("year", "during(0, 1)", 0.5, False),
        ("continuous", "t < 1", 0.5, False),
    ],
)
def test_a_rate_that_compares_t_inside_a_step(step, shock, duration, is_warned):
    model = life(step, {"claims": CLAIMS}, q="q", assumptions={"q": "0.1 + now / 100", "now": "t"})
    model["scenarios"] = {"shock": {"q": f"q + 0.01 * ({shock})"}}
    policies = pd.DataFrame({"term": 3, "duration": [duration]})
    warnings = run(model, policies).run["warnings"]
    assert ["(scenario shock)" in text and "during(0, " in text for text in warnings] == [True] * is_warned
    assert thiele.check(model, policies).warnings == warnings
    assert run(model, policies, scenarios="none").run["warnings"] == []


def test_a_checkpoint_keeps_the_warnings_of_its_chunks():
    plan = make_plan(thiele.load(life("year", {"claims": CLAIMS}, q="0.1 * (t < 0.5)")), Request())
    (file,) = open_policies(pd.DataFrame({"term": [2]}), plan.read_options)
    (piece,) = file.pieces(plan.bind(file.columns, file.name).needs, plan.chunk_rows)
    totals = Totals(plan)
    for batch in piece.batches(0):
        totals.add(value_batch(plan, batch).summary)
    (warning,) = Totals.restored(plan, totals.saved()).warnings()
    assert "during(0, 0.5)" in warning


def closed_block():
    """Nothing leads to `retired`, and only that leads to `buried`."""
    transitions = {"death": arrow("alive", "dead", q=0.1), "burial": arrow("retired", "buried", q=0.2)}
    model = chain("year", ["alive", "dead", "retired", "buried"], transitions, {"claims": CLAIMS})
    (product,) = model["products"].values()
    return model | {"products": {"open": product, "closed": product, "unsold": product}}


def unreached(warnings):
    return re.findall(r"product '(\w+)', the state '(\w+)' cannot be reached", " ".join(warnings))


def test_a_state_is_unreached_only_if_no_policy_of_its_product_can_be_in_it(tmp_path):
    for number, rows in enumerate(["open,alive\nclosed,alive", "closed,retired"]):  # each file is a batch
        lines = ["product,state,term", *(f"{row},2" for row in rows.split())]
        (tmp_path / f"{number}.csv").write_text("\n".join(lines))
    expected = [("open", "retired"), ("open", "buried")]
    assert unreached(thiele.value(closed_block(), tmp_path).run["warnings"]) == expected
    assert unreached(thiele.check(closed_block(), tmp_path).warnings) == expected
    assert len(unreached(thiele.check(closed_block()).warnings)) == 6
