"""The office example's book, with its eight stresses and its capital, beside the base alone."""

from importlib.resources import files

import pytest

import thiele
from thiele.analysis.office import office_book


def test_the_office_with_its_stresses(measure, scaled, ours):
    model = thiele.load(files("thiele_data") / "examples/office/model.toml")
    book = office_book(scaled(200_000))

    def job():
        return thiele.value(model, book, scenarios="all" if ours else "none", quiet=True)

    # No loop is written for this book. The reserves come from a backward pass, and the cash flows from a
    # forward one, so they are checked against each other.
    columns = ["totals", "projection"]
    rows = thiele.value(model, book, outputs=columns, measures=["rollforward"], quiet=True).projection
    years = rows.groupby(["scenario", "t"], observed=True).sum(numeric_only=True)
    held = years["reserve"] + years["unpaid"]
    rolled = held + years["net_cashflow"] + years["interest"]
    later = held.groupby("scenario", observed=True).shift(-1, fill_value=0)
    assert rolled.to_numpy() == pytest.approx(later.to_numpy(), abs=1e-10 * held.max())  # rounding only
    assert ("capital" in job().run) == ours
    measure(job, "Scaling", "Office: 8 stresses and capital", len(book), baseline="base alone", ours=ours)
