"""The two valuation dates."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from thiele import limits
from thiele.errors import InputError, Problem
from thiele.model import Model
from thiele.policies.dates import day_number, durations
from thiele.runs.options import Date, read_date, refusal

Dates = str | Iterable[Date] | None  # a pair, or one text with a comma
_EXAMPLE = "like --dates 2026-09-30,2026-12-31"


@dataclass(frozen=True, slots=True)
class Period:
    old: date
    new: date
    months: int


def read_period(dates: Dates, old_model: Model, new_model: Model) -> Period:
    old, new = map(_own_date, (old_model, new_model)) if dates is None else _given(dates)
    key = "valuation_date" if dates is None else "--dates"
    # A valuation is at the end of its day, so months are counted from the start of the next.
    months = round(12 * float(durations(np.array([day_number(old) + 1.0]), new, "exact")[0]), 6)
    if new < old:
        cause = f"the new date, {new}, is before the old one, {old}"
        fix = "Give the earlier date, model and policies first"
    elif months % 1:
        cause = f"{old} and {new} are {months:.2f} months apart, which is not a whole number"
        fix = "Use two month ends, or the same day of two months"
    elif months > 12 * limits.YEARS:
        cause, fix = f"{old} and {new} are more than the limit of {limits.YEARS} years apart", "Check them"
    else:
        return Period(old, new, int(months))
    raise InputError(Problem(key=key, cause=cause, fix=fix))


def _own_date(model: Model) -> date:
    if model.valuation_date is None:
        fix = f"Set valuation_date at the top of each model, or give both dates, {_EXAMPLE}"
        raise InputError(Problem(file=model.file, cause="the model has no valuation date", fix=fix))
    return model.valuation_date


def _given(dates: str | Iterable[Date]) -> list[date]:
    listed = dates.split(",") if isinstance(dates, str) else dates if isinstance(dates, Iterable) else ()
    try:
        days = list(map(read_date, listed))
    except InputError as error:
        raise refusal("dates", error.problems[0].cause, error.problems[0].fix) from None
    if len(days) != 2 or None in days:
        raise refusal("dates", f"{dates!r} is not two dates", f"Give the old one and the new one, {_EXAMPLE}")
    return list(filter(None, days))
