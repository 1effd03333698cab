"""The office example: its generated books, and its products against the plain reference calculation."""

import csv
import tomllib
from datetime import date

import pyarrow.compute as pc
import pytest

import reference
import thiele
from thiele.analysis.examples import EXAMPLES
from thiele.analysis.office import office_book, office_book_a_year_later

MODEL = EXAMPLES / "office/model.toml"


def spelt_out():
    """The model as the reference reads it: one file, with its table inline and no `like`."""
    model = tomllib.loads(thiele.load(MODEL).source.decode())
    rows = list(csv.DictReader((EXAMPLES.parent / "tables/tmi-2011.csv").read_text().splitlines()))
    model["tables"]["indonesia"] = {
        "sex": [row["sex"] for row in rows],
        "age": [float(row["age"]) for row in rows],
        "value": [float(row["qx"]) for row in rows],
    }
    products = model["products"]
    del products["term"]["assumptions"]["term"]  # it comes as a column
    for name, own in products.items():
        parent = products[own.pop("like")] if "like" in own else {}
        products[name] = parent | own
        for part in ("transitions", "cashflows"):
            merged = parent.get(part, {}) | own.get(part, {})
            products[name][part] = {key: entry for key, entry in merged.items() if entry}
    return model


@pytest.mark.parametrize("scenario", ["base", "mass_lapse"])
def test_each_product_agrees_with_the_reference(scenario):
    book = office_book(60)
    book = book.filter(pc.is_null(book["state_date"]))
    options = {"keep": ["entry_age", "duration", "term"], "outputs": ["policies"], "quiet": True}
    found = thiele.value(MODEL, book, scenarios="mass_lapse", **options).policies
    found = found[found["scenario"] == scenario].reset_index()
    oldest = found.sort_values("duration", ascending=False).drop_duplicates("product")
    model, rows = spelt_out(), book.to_pylist()
    assert set(oldest["product"]) == set(model["products"])
    for place, row in oldest.iterrows():
        policy = rows[place] | {name: row[name] for name in options["keep"]}
        expected = reference.value(model, policy, scenario=scenario)["reserve"]
        assert row["reserve"] == pytest.approx(expected, rel=1e-9)  # rounding only


def test_a_year_later_some_have_left_and_others_are_new():
    old, new = (
        {row["policy_id"]: row for row in book(3000).to_pylist()}
        for book in (office_book, office_book_a_year_later)
    )
    assert list(old) == list(range(1, 3001))
    assert 0.8 * len(old) < len(old.keys() & new.keys()) < 0.97 * len(old)
    assert {new[key]["issue_date"].year for key in new.keys() - old.keys()} == {2026}
    for key in old.keys() & new.keys():
        changed = {name for name, cell in old[key].items() if cell != new[key][name]}
        assert changed <= {"fund", "bonuses", "state", "state_date"}
    for book, today in ((old, date(2025, 12, 31)), (new, date(2026, 12, 31))):
        for row in book.values():
            assert (
                row["issue_date"]
                <= (row["state_date"] or today)
                <= today
                < (row["maturity_date"] or date.max)
            )
            assert (row["state"] == "sick") == (row["state_date"] is not None)
