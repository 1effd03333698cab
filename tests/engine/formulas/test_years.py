"""`years(a, b)`: the time between two dates."""

from datetime import date

import pandas as pd
import pytest

import thiele
from engine.covers import life, refusal, run, values


def model(formula, **assumptions):
    flows = {"span": {"in": "alive", "at": "term", "amount": formula}}
    return life("year", flows, q=0, interest=0, assumptions=assumptions) | {"valuation_date": "2026-12-31"}


@pytest.mark.parametrize(
    ("a", "b", "months"),
    [
        ("2026-01-01", "2028-07-01", 30),
        ("2024-01-31", "2024-02-29", 1),
        ("2024-01-31", "2024-03-30", 1 + 30 / 31),
        ("2026-12-22", "2027-01-01", 10 / 31),
        ("2026-03-10", "2026-02-24", -14 / 28),
        ("1970-01-01", "1970-01-01", 0),
    ],
)
def test_whole_months_and_the_share_of_one(a, b, months):
    policy = [{"term": 1, "a": a, "b": date.fromisoformat(b)}]
    for formula in ("years(a, b)", f"years('{a}', b)", f"years(a, '{b}')", f"years('{a}', '{b}')"):
        assert values(model(formula), policy)["reserve"][0] == pytest.approx(months / 12, abs=1e-15)


def test_from_issue_to_the_valuation_date_is_the_duration():
    policies = {"issue_date": pd.date_range("2023-01-01", "2028-03-31"), "term": 9, "valuation_date": "none"}
    results = values(model("years(issue_date, valuation_date)"), policies, keep=["duration"])
    assert results["reserve"].tolist() == pytest.approx(results["duration"], abs=1e-11)


def test_under_columns_through_an_assumption_and_with_a_date_format(tmp_path):
    (tmp_path / "book.csv").write_text("Start,Expiry Date\n01/02/2026,01/02/2029\n")
    columns = {"issue_date": "start", "term": "years(start, column('Expiry Date'))"}
    given = model("years(issue_date, cut)", cut="'2026-08-01'") | {
        "columns": columns,
        "date_format": "%d/%m/%Y",
    }
    row = thiele.value(given, tmp_path / "book.csv", keep=["term"], quiet=True).policies.iloc[0]
    assert (row["term"], row["reserve"]) == (3, 0.5)


def test_a_bad_cell_names_its_own_column():
    policies = {"term": 1, "a": ["2020-01-01", None, "soon", "2020-01-01"], "b": [None, *["2021-01-01"] * 3]}
    result = run(model("years(a, b)"), policies, on_error="skip")
    assert result.rejected["column"].tolist() == ["b", "a", "a"]
    assert "'soon' cannot be read as a date" in result.rejected["reason"][2]
    assert result.policies["reserve"].tolist() == [1]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("b - a", "write years("),
        ("c - a", "write years("),
        ("d - 1", "write years("),
        ("'2030-01-01' - a", "write years("),
        ("valuation_date - a", "inside years()"),
        ("years(a)", "wrong arguments"),
        ("years(a, 2030)", "no date"),
        ("years(a, '2030-02-30')", "no date"),
    ],
)
def test_refusals(formula, words):
    policy = {"term": 1, "a": "2020-01-01", "b": date(2021, 1, 1), "c": pd.Timestamp(0), "d": "31/12/2020"}
    assert words in refusal(model(formula), [policy])
