from calendar import monthrange
from datetime import date, timedelta
from math import ceil, floor

import numpy as np
import pytest

from thiele.policies.dates import calendar_year, durations, entry_ages, issue_days

VALUATIONS = [date(2026, 12, 31), date(2024, 2, 28), date(2023, 2, 27), date(2025, 4, 29), date(2025, 7, 14)]


def days(*dates):
    return np.array([(day - date(1970, 1, 1)).days for day in dates], float)


def anniversary(start, months):
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))


def months_between(start, end):
    months = (end.year - start.year + 1) * 12
    while anniversary(start, months) > end:
        months -= 1
    last, following = anniversary(start, months), anniversary(start, months + 1)
    return months + (end - last).days / (following - last).days


def run_of_days(first, count, step=1):
    return [first + timedelta(step * i) for i in range(count)]


@pytest.mark.parametrize("valuation", VALUATIONS)
def test_durations_agree_with_counting_anniversaries(valuation):
    issues = run_of_days(date(2022, 12, 1), 1700) + run_of_days(date(1950, 1, 1), 200, 97)
    months = np.array([months_between(issue, valuation + timedelta(1)) for issue in issues])
    np.testing.assert_array_equal(durations(days(*issues), valuation, "exact"), months / 12)
    np.testing.assert_array_equal(
        durations(days(*issues), valuation, "month"), [ceil(m) / 12 for m in months]
    )


def test_cover_runs_from_the_start_of_one_day_to_the_end_of_the_other():
    issues = days(date(2020, 1, 1), date(2020, 3, 15), date(2024, 1, 31), date(2027, 3, 1))
    expected = [84, 81 + 17 / 31, 35 + 1 / 31, -2]
    assert durations(issues, date(2026, 12, 31), "exact") * 12 == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "birth", [date(1980, 2, 29), date(1965, 8, 31), date(1990, 1, 1), date(1969, 12, 30)]
)
def test_entry_ages_agree_with_counting_anniversaries(birth):
    issues = run_of_days(date(2022, 12, 1), 800)
    exact = [months_between(birth, issue) / 12 for issue in issues]
    expected = {
        "exact": exact,
        "last": [floor(age) for age in exact],
        "nearest": [floor(age + 0.5) for age in exact],
        "next": [floor(age) + 1 for age in exact],
    }
    for basis, ages in expected.items():
        np.testing.assert_array_equal(entry_ages(days(*[birth] * len(issues)), days(*issues), basis), ages)


@pytest.mark.parametrize("valuation", VALUATIONS)
def test_issue_days_invert_durations(valuation):
    issues = run_of_days(date(2020, 1, 1), 3000)
    found = issue_days(durations(days(*issues), valuation, "exact"), valuation)
    missed = np.abs(found - days(*issues))
    assert not missed[[issue.day < 28 for issue in issues]].any()
    assert missed.max() <= 3  # the 28th to the 31st share their anniversary in February


def test_nan_passes_through():
    some, valuation = np.array([np.nan, 0.0]), date(1970, 12, 31)
    np.testing.assert_array_equal(durations(some, valuation, "month"), [np.nan, 1])
    np.testing.assert_array_equal(issue_days(np.array([np.nan, 1e300, 1]), valuation), [np.nan, np.nan, 0])
    for basis in ("last", "exact"):
        np.testing.assert_array_equal(entry_ages(some, some + 365, basis), [np.nan, 1])
        np.testing.assert_array_equal(entry_ages(some, some[::-1], basis), [np.nan, np.nan])
    assert durations(some[:0], valuation, "exact").size == 0


def test_the_calendar_year_counts_months():
    assert [calendar_year(date(2026, 12, 31)), calendar_year(date(2026, 6, 30))] == [2027, 2026.5]
