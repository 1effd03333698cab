"""Large books take paths that small ones do not: like policies merge, and phases get their own blocks."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.books import numbers
from engine.covers import run
from reference import random_model, random_policies

FEW = 60  # policies, which is too few for either path


def book_of_likes(model, seed, rows, counted):
    """A few shapes, each many times over with its own amounts."""
    rng = np.random.default_rng(seed)
    book = pd.DataFrame(random_policies(model, seed, 9)).sample(rows, replace=True, random_state=seed)
    book = book.assign(policy_id=range(rows), sum_assured=rng.uniform(1e4, 1e6, rows))
    return book.assign(count=rng.integers(0, 4, rows)) if counted else book.drop(columns="count")


@pytest.mark.parametrize(("seed", "step"), list(enumerate(["month", "quarter", "year", "half"])))
@pytest.mark.parametrize("measures", [["net", "fpt"], ["std"]])
def test_a_large_book_is_the_sum_of_small_ones(seed, step, measures):
    written = random_model(seed, step)
    model, book = thiele.load(written), book_of_likes(written, seed, 20 * FEW, counted=seed % 2)
    options = {"measures": measures, "scenarios": "none", "by": ["sex"] if seed > 1 else []}
    whole = run(model, book, **options)
    parts = [run(model, book[start : start + FEW], **options) for start in range(0, len(book), FEW)]

    policies = numbers(pd.concat(part.policies for part in parts))
    pd.testing.assert_frame_equal(numbers(whole.policies), policies, check_exact=True)
    keys = [*options["by"], "t"]
    added = pd.concat(part.projection for part in parts).groupby(keys).sum(numeric_only=True)
    found = whole.projection.set_index(keys)[added.columns]
    assert ((found - added).abs() <= 1e-12 * added.abs().max()).all(axis=None)  # rounding only


@pytest.mark.parametrize("bad", [0, 500])
def test_a_bad_amount_rejects_only_its_own_row(bad):
    written = random_model(0, "month")
    book = book_of_likes(written, 0, 1000, counted=True).assign(duration=0.0).drop(columns="state")
    book.iloc[bad, book.columns.get_loc("sum_assured")] = np.nan
    result, clean = run(written, book, on_error="skip"), run(written, book.dropna(subset="sum_assured"))
    assert result.rejected["policy_id"].tolist() == [str(bad)]
    pd.testing.assert_frame_equal(result.projection, clean.projection, check_exact=True)
