"""Each kind of bad row is named with its cause, and harms no other row."""

import pandas as pd
import pytest

import thiele
from engine.covers import ANNUITY, CLAIMS, MEASURES, PREMIUMS, arrow, chain, life, refusal, run

SOUND = {
    "product": "cover", "sex": "M", "entry_age": 40, "term": 3, "duration": 0.5, "state": "alive", "count": 1,
    "premium": 1, "cover": 100, "lapsing": 0.1, "mode": 1, "paying": 2, "rate": 0.03,
}  # fmt: skip
BAD = {  # what differs from SOUND, and what the reason must name
    "unknown key": ({"sex": "X"}, ["mortality", "sex", "'X'"]),
    "empty key": ({"sex": None}, ["sex", "empty"]),
    "below the table": ({"entry_age": 30}, ["mortality", "age", "30"]),
    "past the table": ({"entry_age": 44}, ["mortality", "age", "45"]),
    "rate above one": ({"lapsing": 1.5}, ["lapse", "1.5", "age 40"]),
    "negative rate": ({"lapsing": -0.1}, ["lapse", "-0.1", "age 40"]),
    "rates above one together": ({"lapsing": 0.995}, ["lapse", "death", "age 40"]),
    "empty amount": ({"cover": None}, ["cover", "empty"]),
    "text amount": ({"cover": "lots"}, ["cover", "lots"]),
    "empty age": ({"entry_age": None}, ["entry_age", "empty"]),
    "no term": ({"term": 0}, ["term"]),
    "long term": ({"term": 151}, ["term", "150"]),
    "far ahead": ({"duration": -151}, ["duration", "150"]),
    "great age": ({"entry_age": 151}, ["age", "150"]),
    "empty duration": ({"duration": None}, ["duration", "empty"]),
    "negative count": ({"count": -1}, ["count", "-1"]),
    "empty count": ({"count": None}, ["count", "empty"]),
    "unknown state": ({"state": "alvie"}, ["state", "alvie"]),
    "empty state": ({"state": None}, ["state", "empty"]),
    "unknown product": ({"product": "covr"}, ["product", "covr"]),
    "odd frequency": ({"mode": 5}, ["frequency", "5"]),
    "empty window": ({"paying": None}, ["paying", "empty"]),
    "impossible interest": ({"rate": -1.5}, ["interest", "-1.5"]),
}
OFF_THE_STEPS = {
    "term": ({"term": 2.5}, ["term", "2.5"]),
    "until": ({"paying": 1.5}, ["until", "1.5"]),
    "frequency": ({"mode": 12}, ["frequency", "12"]),
}


def cover(step):
    tables = {"mortality": {"sex": ["M"] * 5, "age": [40, 41, 42, 43, 44], "value": [0.01] * 5}}
    transitions = {
        "death": arrow("alive", "dead", q="mortality"),
        "lapse": arrow("alive", "gone", q="lapsing"),
    }
    flows = {
        "premiums": PREMIUMS | {"frequency": "mode", "until": "paying"},
        "claims": CLAIMS | {"amount": "cover"},
    }
    return chain(step, ["alive", "gone", "dead"], transitions, flows, "rate", tables, decrements="dependent")


def table(changes):
    rows = pd.DataFrame([SOUND | {"policy_id": f"P{k + 1}"} | change for k, change in enumerate(changes)])
    return rows.astype({"cover": "str"})


@pytest.mark.parametrize(
    ("step", "kind"),
    [
        *((step, kind) for step in ("year", "continuous") for kind in BAD),
        *(("year", kind) for kind in OFF_THE_STEPS),
    ],
)
def test_the_first_bad_row_stops_the_run(step, kind):
    change, words = (BAD | OFF_THE_STEPS)[kind]
    message = refusal(cover(step), table([{}, change, {"count": -2}]))
    assert [word for word in ["row 2", "policy P2", *words] if word not in message] == []


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_skipped_rows_leave_no_trace(step):
    changes = [row for change, _ in BAD.values() for row in (change, {})] + [{"duration": 4}]
    options = {
        "measures": MEASURES,
        "outputs": ["policies", "totals", "projection", "paths"],
        "sum": ["rate"],
    }
    policies = table(changes)
    result = run(cover(step), policies, on_error="skip", **options)
    counts = {"read": len(changes), "valued": len(BAD), "expired": 1, "rejected": len(BAD)}
    assert result.run["rows"] == counts
    assert list(result.rejected["row"]) == list(range(1, 2 * len(BAD), 2))
    for (_, words), row in zip(BAD.values(), result.rejected.itertuples(), strict=True):
        assert [word for word in words if word not in f"{row.column} {row.reason}"] == []
    clean = run(cover(step), policies.drop(result.rejected["row"] - 1), **options)
    for name in options["outputs"]:
        pd.testing.assert_frame_equal(getattr(result, name), getattr(clean, name), rtol=1e-13)
    with pytest.raises(thiele.InputError, match=f"{len(BAD)} bad rows among {len(changes)}"):
        thiele.check(cover(step), policies)


@pytest.mark.parametrize("kind", ["unknown product", "no term", "past the table"])
def test_every_row_may_be_rejected(kind, tmp_path):
    outputs = ["policies", "totals", "projection", "paths"]
    for out in (None, tmp_path / "run"):
        result = run(cover("year"), table([BAD[kind][0]] * 3), out=out, on_error="skip", outputs=outputs)
        assert result.run["rows"] == {"read": 3, "valued": 0, "expired": 0, "rejected": 3}
        assert [len(getattr(result, name)) for name in outputs] == [0] * 4


def test_a_row_that_fails_in_one_scenario_is_rejected_from_all():
    model = life("year", {"annuity": ANNUITY}, q="dying", interest=0, assumptions={"dying": "rate"})
    model["scenarios"] = {"double": {"dying": "2 * dying"}}
    result = run(model, {"term": 2, "rate": [0.75, 0.25]}, on_error="skip")
    assert list(result.totals["reserve"]) == [1.75, 1.5]
    assert list(result.projection.query("t == 0")["reserve"]) == [1.75, 1.5]
    assert "double" in result.rejected["reason"][0]


def test_a_negative_intensity():
    model = life("continuous", {"claims": CLAIMS}, mu="0.01 if age < 43.5 else -0.01")
    message = refusal(model, [{"policy_id": "A7", "entry_age": 40, "term": 10}])
    assert [word for word in ["A7", "death", "-0.01", "age 43.5"] if word not in message] == []
