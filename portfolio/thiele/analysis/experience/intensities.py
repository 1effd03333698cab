"""Intensities by age and by time in the state, estimated from the spells that lives spent in each state."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from thiele import limits
from thiele.analysis.experience.clock_bands import band_starts, cut
from thiele.analysis.experience.spells import AGE_TOLERANCE, read_spells
from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.errors import InputError, Problem
from thiele.names import CLOCK, header

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = ("from", "to", "age", "exposure", "transitions", "mu", "lower", "upper")
_NARROWEST_BAND = 0.001


def experience(
    history: object,
    out: str | os.PathLike[str] | None = None,
    *,
    band: float = 1,
    by: str | Sequence[str] | None = None,
    time_in_state: str | Sequence[float] | None = None,
) -> DataFrame:
    """Each transition's exposure, count and intensity, with its exact 95% Poisson interval, by band of age.

    `history` is a file, a DataFrame or an Arrow table with one row a spell. `by` names columns to split on.
    `time_in_state` lists the years at which bands of time in the state start, to split on those too.
    """
    groups = list(dict.fromkeys(map(header, [by] if isinstance(by, str) else by or ())))
    starts = None if time_in_state is None else band_starts(time_in_state)
    columns = [*_COLUMNS[:2], *([] if starts is None else [CLOCK]), *_COLUMNS[2:]]
    _check_options(band, groups, columns)
    if out is not None:
        check_suffix(out)
        check_not_input(out, history)
    spells = read_spells(history, groups, with_clock=starts is not None)
    spells = spells if starts is None else cut(spells, starts)
    table = _counts(spells.labels, _in_bands(spells.start, band), _in_bands(spells.end, band))
    if starts is not None:
        table[CLOCK] = starts[table[CLOCK].astype(int)]
    table = table.assign(age=(table["age"] * float(band)).round(9), exposure=table["exposure"] * band)
    if band == int(band):
        table["age"] = table["age"].astype(int)
    table = _with_intensities(table)[[*groups, *columns]]
    if out is not None:
        write_table(table, out)
    return table


def _check_options(band: float, groups: list[str], columns: list[str]) -> None:
    if not isinstance(band, int | float | np.number) or not _NARROWEST_BAND <= band < math.inf:
        cause = f"the band is {band!r}, but must be a number of years, {_NARROWEST_BAND} or more"
        raise InputError(Problem(cause=cause, fix="Give a width such as 1 or 5"))
    if clashes := [name for name in groups if name in columns]:
        cause = f"the result has its own column {clashes[0]!r}, so it cannot be split by that name"
        raise InputError(Problem(cause=cause, fix="Rename the column, or leave it out of --by"))


def _in_bands(age: np.ndarray, band: float) -> np.ndarray:
    """Ages in units of the band, with those on an edge exactly on it."""
    edge = np.round(age / band)
    return np.where(np.abs(age - edge * band) < AGE_TOLERANCE, edge, age / band)


def _counts(spells: DataFrame, start: np.ndarray, end: np.ndarray) -> DataFrame:
    """Exposure and transitions, for bands one unit wide. `spells` holds the groups, `from` and `to`."""
    cells = spells.groupby([name for name in spells if name != "to"], observed=True)
    cell, keys = cells.ngroup().to_numpy(), cells.size().index.to_frame(index=False)
    first = np.floor(start).astype(int)
    last = np.maximum(np.ceil(end).astype(int) - 1, first)  # a transition on an edge ends the band below

    # Each cell gets a row for every band from its youngest to its oldest, so that a gap shows as one.
    youngest, oldest = np.full(len(keys), first.max()), np.zeros(len(keys), int)
    np.minimum.at(youngest, cell, first)
    np.maximum.at(oldest, cell, last)
    lengths = oldest - youngest + 1
    arrows = spells.loc[spells["to"] != "", ["from", "to"]].drop_duplicates()
    exits = arrows["from"].value_counts().reindex(keys["from"], fill_value=0).to_numpy()
    _check_size(int(lengths @ np.maximum(exits, 1)))
    origin = np.cumsum(lengths) - lengths - youngest
    first_row, last_row, size = origin[cell] + first, origin[cell] + last, lengths.sum()

    def total(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(rows, weights, size)

    crosses = last > first
    whole_bands = np.cumsum(total(np.minimum(first_row + 1, last_row), crosses) - total(last_row, crosses))
    ends = total(first_row, np.minimum(end, first + 1) - start) + total(last_row, (end - last) * crosses)
    bands = keys.loc[keys.index.repeat(lengths)].reset_index(drop=True)
    bands = bands.assign(age=np.arange(size) - np.repeat(origin, lengths), exposure=whole_bands + ends)

    moves = spells.assign(age=last)
    counts = moves.groupby(list(moves), observed=True).size().rename("transitions").reset_index()
    table = bands.merge(arrows).merge(counts, how="left").fillna({"transitions": 0})
    table = table.astype({**dict.fromkeys(spells, "str"), "transitions": int}).sort_values("age")
    return table.sort_values(list(spells), key=lambda text: text.str.casefold(), ignore_index=True)


def _check_size(rows: int) -> None:
    if rows > limits.RESULT_ROWS:
        cause = f"the result would have {rows:,} rows, and the limit is {limits.RESULT_ROWS:,}"
        raise InputError(Problem(cause=cause, fix="Use a wider --band or fewer groups"))


def _with_intensities(table: DataFrame) -> DataFrame:
    """Garwood's interval: the means under which the count seen is in a tail of 2.5%."""
    from scipy.special import gammaincinv

    count, exposure = table["transitions"].to_numpy(), table["exposure"].where(table["exposure"] > 0)
    lower = np.where(count > 0, gammaincinv(np.maximum(count, 1), 0.025), 0.0)
    return table.assign(
        mu=count / exposure, lower=lower / exposure, upper=gammaincinv(count + 1, 0.975) / exposure
    )
