"""years(a, b): the time between two dates."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from thiele.engine.formulas.inputs import Source
from thiele.engine.formulas.lookups import Vocabulary
from thiele.engine.formulas.values import FormulaFault, Value
from thiele.policies.dates import day_number, years_between
from thiele_kernels.compiler.graph import Graph

USE_YEARS = "For the time between two dates, write years(issue_date, maturity_date)"
USAGE = "Give it two of: a column of dates, a date in quotes such as '2026-12-31', and valuation_date"


def quoted_day(value: Value, vocabulary: Vocabulary) -> int | None:
    """The day's number, if the value is an ISO date in quotes."""
    if value.text is not None and (code := value.text.value) is not None and code == code:
        with suppress(ValueError):
            if re.fullmatch(r"\d{4}-\d\d-\d\d", word := vocabulary.spellings[int(code)].strip()):
                return day_number(date.fromisoformat(word))
    return None


def as_date(value: Value, vocabulary: Vocabulary) -> str | int:
    """A column, or a day's number."""
    if (found := value.column or quoted_day(value, vocabulary)) is None:
        raise FormulaFault("years() is given something that is no date", USAGE)
    return found


def years(graph: Graph, start: str | int, end: str | int) -> Value:
    if columns := [date for date in (start, end) if isinstance(date, str)]:
        return Value(graph.column(Source("years", columns[0], between=(start, end))))
    return Value(graph.lift(years_between(np.array([start], float), np.array([end], float))[0]))
