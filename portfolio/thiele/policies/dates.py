"""Durations and ages from dates. A date is a float64 count of days since 1970-01-01, and NaN passes through.

A portfolio has far fewer days than policies, so the calendar is worked out once a day and then looked up.
"""

from collections.abc import Callable, Hashable
from datetime import date
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

_EPOCH = date(1970, 1, 1).toordinal()
_TABLE_STEP = 4096  # tables start and end on multiples of this, so that batches share them
_TICKS = 12 * 128  # a year's ticks: whole months are exact, and a day has four
_FURTHEST_YEARS = 400
_ROUNDER = 1.5 * 2**14

T = TypeVar("T", bound=Any)  # an array or a formula


def on_grid(months: T) -> T:
    """To a multiple of 2^-38, so that durations a whole month apart have the same fraction to the bit."""
    return months + _ROUNDER - _ROUNDER


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH


def durations(issue: np.ndarray, valuation: date, basis: str, *, gridded: bool = False) -> np.ndarray:
    """Years from the start of the issue day to the end of the valuation day; "month" rounds up.

    `gridded` applies `on_grid` here, before a division by 12 can tip like fractions to different sides.
    """
    return _look_up(_durations, issue, day_number(valuation) + 1, basis, gridded)


def entry_ages(birth: np.ndarray, issue: np.ndarray, basis: str) -> np.ndarray:
    """The age at issue: "last", "nearest" or "next" birthday, or "exact"."""
    months = _look_up(_month_and_day, issue, True)
    months -= _look_up(_month_and_day, birth, False)  # now whole months, plus less than one
    if basis == "exact":
        known = np.flatnonzero(~np.isnan(months))
        months[known] = _months_between(birth[known].astype(np.int64), issue[known].astype(np.int64))
        return months / 12
    months += {"last": 0, "nearest": 6, "next": 12}[basis]
    months /= 12
    return np.floor(months, out=months)


def years_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """From the start of one day to the start of the other, counted as a duration is from issue."""
    months = start + end
    known = np.flatnonzero(~np.isnan(months))
    months[known] = _months_between(start[known].astype(np.int64), end[known].astype(np.int64))
    return months / 12


def issue_days(duration: np.ndarray, valuation: date) -> np.ndarray:
    """The issue date whose exact duration is nearest; the earliest, where several are equal."""
    ticks = np.where(np.abs(duration) <= _FURTHEST_YEARS, duration, np.nan)
    return _look_up(_issue_days, np.rint(ticks * _TICKS), day_number(valuation) + 1)


def calendar_year(valuation: date) -> float:
    """The year at the end of this day, by months as durations are: the end of 2026-06-30 is 2026.5."""
    return 1970 + float(_months_between(np.zeros(1, np.int64), day_number(valuation) + 1)[0]) / 12


def month_starts(months: np.ndarray) -> np.ndarray:
    """The first day of each month, counted from January 1970."""
    if len(months) == 0:
        return months
    first = months.min()
    starts = np.arange(first, months.max() + 1).astype("datetime64[M]").astype("datetime64[D]")
    return starts.view(np.int64)[months - first]


def _look_up(function: Callable[..., np.ndarray], keys: np.ndarray, *settings: Hashable) -> np.ndarray:
    low = np.fmin.reduce(keys) if len(keys) else np.nan
    if np.isnan(low):
        return np.full(len(keys), np.nan)
    high = keys.max()
    if has_nan := np.isnan(high):
        high = np.fmax.reduce(keys)
    start, stop = int(low // _TABLE_STEP) * _TABLE_STEP, int(high // _TABLE_STEP + 1) * _TABLE_STEP
    index = (np.fmin(keys, stop) if has_nan else keys).astype(np.intp)  # NaN goes to the last entry
    index -= start
    return _table(function, start, stop, settings).take(index, mode="clip")


@lru_cache(maxsize=16)
def _table(function: Callable[..., np.ndarray], start: int, stop: int, settings: tuple) -> np.ndarray:
    return np.append(function(np.arange(start, stop), *settings), np.nan)


def _month(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").view(np.int64)


def _month_and_day(days: np.ndarray, ends_month: bool) -> np.ndarray:
    """The month plus the day / 32. With `ends_month` a last day is the 31st: it reaches every anniversary."""
    month = _month(days)
    day = days - month_starts(month) + 1
    if ends_month:
        day[_month(days + 1) > month] = 31
    return month + day / 32


def _months_between(start: np.ndarray, end: np.ndarray | int) -> np.ndarray:
    """Whole months from `start`, plus the elapsed share of the current one."""
    first = _look_up(_month, start).astype(np.int64)
    day = start - month_starts(first)

    def anniversary(month: np.ndarray) -> np.ndarray:
        return np.minimum(month_starts(month) + day, month_starts(month + 1) - 1)

    month = _look_up(_month, np.broadcast_to(end, start.shape)).astype(np.int64)
    month -= anniversary(month) > end
    last = anniversary(month)
    return month - first + (end - last) / (anniversary(month + 1) - last)


def _durations(issue: np.ndarray, end: int, basis: str, gridded: bool = False) -> np.ndarray:
    months = _months_between(issue, end)
    months = on_grid(months) if gridded else months
    return (np.ceil(months) + 0.0 if basis == "month" else months) / 12  # adding 0 turns -0 into 0


def _issue_days(ticks: np.ndarray, end: int) -> np.ndarray:
    years = ticks / _TICKS
    days = np.arange(int(end - years[-1] * 365.25) - 40, int(end - years[0] * 365.25) + 40)
    ahead = -_durations(days, end, "exact")  # never falls as the days go on
    after = np.searchsorted(ahead, -years)
    nearest = np.where(ahead[after] + years < -years - ahead[after - 1], ahead[after], ahead[after - 1])
    return days[np.searchsorted(ahead, nearest)]
