"""A history of spells, read and checked."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from thiele import limits
from thiele.analysis.strict_reader import Source, numbers, refuse, words
from thiele.errors import InputError, Problem
from thiele.names import CLOCK, folded
from thiele.policies import Batch, Needs
from thiele.policies.dates import entry_ages, month_starts
from thiele.policies.headers import ID

if TYPE_CHECKING:
    from pandas import Categorical, DataFrame

AGE_TOLERANCE = 1e-9
_AGES = ("start_age", "end_age")
_DATES = ("birth_date", "start_date", "end_date")
_SHOWN_OVERLAPS = 5


class Spells(NamedTuple):
    labels: DataFrame  # the groups, `from`, and `to`, which is "" if the spell had not ended
    start: np.ndarray  # the age, as are the next two
    end: np.ndarray
    entered: np.ndarray  # when the state was entered, if that was asked for; or else the start


def read_spells(history: object, groups: list[str], with_clock: bool = False) -> Spells:
    import pandas as pd

    source = Source.open(history, "the history")
    columns = set(source.columns)
    dated = not columns >= set(_AGES) and (columns >= set(_DATES) or not columns & set(_AGES))
    labels = list(dict.fromkeys([ID, *groups, "from", "to"]))
    clocks = [CLOCK] if with_clock and CLOCK in columns else []
    needs = Needs(
        frozenset([*(() if dated else _AGES), *clocks]), frozenset(_DATES if dated else ()), frozenset(labels)
    )
    texts, times, places = [], [], []
    for batch in source.batches(needs):
        _require(batch, ID, "from", *(_DATES if dated else _AGES))
        texts.append(pa.table({name: words(batch, name) for name in labels}))
        times.append([*_times(batch, dated), _clocks(batch) if clocks else np.full(batch.size, np.nan)])
        file = pa.DictionaryArray.from_arrays(np.zeros(batch.size, np.int32), [batch.file])
        places.append(pa.table({"file": file, "row": batch.row_numbers(), ID: texts[-1][ID]}))
    text, place = pa.concat_tables(texts), pa.concat_tables(places).to_pandas()
    start, end, opens, closes, given = np.concatenate(times, axis=1)

    states = _categories(pa.chunked_array([*text["from"].chunks, *text["to"].chunks]))
    spells = pd.DataFrame({name: _categories(text[name]) for name in groups})
    spells = spells.assign(**{"from": states[: len(start)], "to": states[len(start) :]})
    if len(same := np.flatnonzero(spells["from"] == spells["to"])):
        fix = "Leave to empty where a spell ends without a transition"
        raise InputError(_problem(place, same[0], "from and to are the same state", fix))
    _refuse_overlaps(place, opens, closes)
    if (spells["to"] == "").all():
        cause, fix = "no spell ends in a transition", "Put the state that ends each spell in the column to"
        raise InputError(Problem(file=source.name, cause=cause, fix=fix))
    return Spells(spells, start, end, _entry_ages(spells, place, start, end, given) if with_clock else start)


def _clocks(batch: Batch) -> np.ndarray:
    years = numbers(batch, CLOCK)
    fix = "Give the years that had been spent in the state when the spell's observation began"
    refuse(batch, (years < 0) | (years > limits.YEARS), CLOCK, f"{{}} is outside 0 to {limits.YEARS}", fix)
    return years


def _entry_ages(
    spells: DataFrame, place: DataFrame, start: np.ndarray, end: np.ndarray, given: np.ndarray
) -> np.ndarray:
    """Without a given time the clock starts at 0, but runs on where a row continues the one before it."""
    policy, state = place[ID].factorize()[0], spells["from"].cat.codes.to_numpy()
    order = np.lexsort((end, start, policy))
    earlier, later = order[:-1], order[1:]
    is_open = (spells["to"] == "").to_numpy()[earlier] & (policy[earlier] == policy[later])
    continues = is_open & (state[earlier] == state[later]) & np.isnan(given[later])
    if len(gaps := later[continues & (start[later] > end[earlier] + AGE_TOLERANCE)]):
        cause = (
            "the policy was in this state before a gap in its history, so its time in the state is unknown"
        )
        raise InputError(_problem(place, gaps[0], cause, f"Give it in the column {CLOCK}"))
    first_of_stay = np.maximum.accumulate(np.where(np.append(False, continues), 0, np.arange(len(order))))
    entered = np.empty(len(order))
    entered[order] = (start - np.nan_to_num(given))[order[first_of_stay]]
    return entered


def _require(batch: Batch, *columns: str) -> None:
    for column in columns:
        ends = column.startswith("end_")
        fix = "Give the end of the study for a spell that had not ended" if ends else "Fill it in"
        refuse(batch, batch.empty(column), column, "the cell is empty", fix)


def _times(batch: Batch, dated: bool) -> np.ndarray:
    """The ages at the start and end, then the same two moments as the file gives them."""
    columns = _DATES[1:] if dated else _AGES
    if dated:
        for column in _DATES:
            refuse(batch, np.isnan(batch.dates(column)), column, "{} is not a date", "Write it as 2026-12-31")
        moments = [batch.dates(column) for column in columns]
        ages = [_exact_ages(batch.dates("birth_date"), day) for day in moments]
    else:
        ages = moments = [numbers(batch, column) for column in columns]
    for column, age in zip(columns, ages, strict=True):
        cause = f"the age at {{}} is outside 0 to {limits.YEARS}"
        fix = "Check this date and the birth date" if dated else "Give ages in years"
        refuse(batch, ~((age >= 0) & (age <= limits.YEARS)), column, cause, fix)
    refuse(
        batch, ages[1] < ages[0], columns[1], "the spell ends before it starts", "Correct its start or end"
    )
    return np.array([*ages, *moments])


def _exact_ages(birth: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The age last birthday, plus the share of the days to the next, so that every day of an age is alike."""
    years = entry_ages(birth, day, "last")
    born = birth.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").view(np.int64)

    def birthday(age: np.ndarray) -> np.ndarray:
        month = born + 12 * age.astype(np.int64)
        return np.minimum(month_starts(month) + birth - month_starts(born), month_starts(month + 1) - 1)

    last = birthday(years)
    return years + (day - last) / (birthday(years + 1) - last)


def _categories(text: pa.ChunkedArray) -> Categorical:
    """Text without regard to case, spelled as it first appears."""
    import pandas as pd

    codes, written = pd.factorize(text.to_pandas())
    spelling: dict[str, str] = {}
    return pd.Categorical([spelling.setdefault(folded(word), word) for word in written])[codes]


def _refuse_overlaps(place: DataFrame, opens: np.ndarray, closes: np.ndarray) -> None:
    policy = place[ID].factorize()[0]
    order = np.lexsort((closes, opens, policy))
    earlier, later = order[:-1], order[1:]
    overlaps = (policy[later] == policy[earlier]) & (opens[later] < closes[earlier] - AGE_TOLERANCE)
    problems = []
    for i in np.flatnonzero(overlaps)[:_SHOWN_OVERLAPS]:
        file, row, _ = place.iloc[earlier[i]]
        other = f"row {row}" if file == place["file"].iloc[later[i]] else f"{file}, row {row}"
        fix = "Correct one of them; a policy is in one state at a time"
        problems.append(_problem(place, later[i], f"the spell overlaps the one in {other}", fix))
    if problems:
        raise InputError(*problems)


def _problem(place: DataFrame, at: int, cause: str, fix: str) -> Problem:
    file, row, policy = place.iloc[at]
    return Problem(file=file, row=int(row), policy_id=policy, cause=cause, fix=fix)
