"""A policy's result depends on nothing but the policy, to the bit."""

import numpy as np
import pandas as pd
import pytest

import thiele
from engine.books import mixed_book, numbers
from engine.covers import MEASURES, run
from reference import random_model, random_policies


def assert_same(left, right):
    pd.testing.assert_frame_equal(numbers(left), numbers(right), check_exact=True)


@pytest.fixture(scope="module", params=["durations", "dates"])
def book(request):
    model, policies = mixed_book(
        [0, 3, 4] if request.param == "dates" else [1, 2, 9], 150, continuous_rows=40
    )
    if request.param == "dates":
        days = pd.to_timedelta((policies.pop("duration") * 365).round(), unit="D")
        policies["issue_date"] = pd.Timestamp("2027-01-01") - days
        days = pd.to_timedelta((policies.pop("entry_age") * 365).round(), unit="D")
        policies["birth_date"] = policies["issue_date"] - days
        model["age_basis"] = "exact"
        policies = policies[policies["birth_date"].dt.year > 1963]  # those who stay inside the table
    model = thiele.load(model)
    return model, policies, run(model, policies, measures=MEASURES, threads=1)


def rows_of(result, ids):
    return result.policies.set_index("policy_id").loc[list(ids)]


def test_position(book):
    model, policies, whole = book
    ids = policies["policy_id"]
    assert_same(rows_of(run(model, policies[::-1], measures=MEASURES), ids), rows_of(whole, ids))


@pytest.mark.parametrize("size", [1, 23])
def test_neighbours(book, size):
    model, policies, whole = book
    some = policies.groupby("product").head(size)
    assert_same(
        rows_of(run(model, some, measures=MEASURES), some["policy_id"]), rows_of(whole, some["policy_id"])
    )


@pytest.mark.parametrize(
    "options", [{"outputs": ["policies"]}, {"every": "month", "by": ["sex"], "scenarios": "none"}]
)
def test_what_else_is_asked_for(book, options):
    """In continuous time more outputs may mean other steps, so there it holds to the tolerance."""
    model, policies, whole = book
    plain = run(model, policies, **options).policies
    is_stepped = ~plain["product"].str.startswith("continuous")
    plain = numbers(plain)
    full = whole.policies[plain.columns][: len(plain)]
    assert_same(plain[is_stepped], full[is_stepped])
    assert ((plain - full).abs().max(axis=1) <= 2e-7 * full.abs().max(axis=1)).all()


def test_threads():
    model, policies = mixed_book([0, 1, 2, 4], 60)
    is_quick = ~policies["product"].str.startswith("continuous")
    policies = policies.loc[np.concatenate([np.tile(policies.index[is_quick], 400), policies.index])]
    first, *others = (run(model, policies, threads=n, scenarios="none", by=["sex"]) for n in (1, 2, 5))
    assert (numbers(first.policies).groupby(first.policies["policy_id"]).nunique() == 1).all(axis=None)
    for other in others:
        for name in ("policies", "totals", "projection"):
            assert_same(getattr(other, name), getattr(first, name))


@pytest.mark.parametrize("features", [["accounts", "at_once"], ["reserve"]])
def test_merging_and_scaling_keep_what_is_carried_from_step_to_step(features):
    """The copies differ only in one column each, so a merge that overlooked that column would show."""
    written = random_model(7, "year", features=features)
    some = pd.DataFrame(random_policies(written, 7, 12))
    fixed = {"duration", "term", "mode", *some.filter(like="age")}
    amounts = [name for name in some.select_dtypes("float") if name not in fixed]
    distinct = pd.concat([some, *(some.assign(**{name: some[name] / 2}) for name in amounts)])
    model, copies = thiele.load(written), 3000 // len(distinct)
    few, many = (run(model, rows) for rows in (distinct, pd.concat([distinct] * copies)))
    expected = numbers(few.policies).groupby(few.policies["scenario"], observed=True).sum() * copies
    found = numbers(many.policies).groupby(many.policies["scenario"], observed=True).sum()
    assert len(distinct) < 256
    pd.testing.assert_frame_equal(found, expected, rtol=1e-11)
    pd.testing.assert_series_equal(many.projection["reserve"], few.projection["reserve"] * copies, rtol=1e-10)
