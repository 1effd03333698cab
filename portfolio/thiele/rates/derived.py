"""Tables that are derived from their rows: survivors, closing, select rates, improvement and joins."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from thiele import limits
from thiele.rates.lookup_grid import build
from thiele.rates.lookup_rules import LookupRules
from thiele.rates.place import Place
from thiele.rates.rows import Rows, holds_text
from thiele.rates.table import TOLERANCE, Key, Table, along, is_age_key, shown

_FIRST_OF = {"policy_year": 1, "duration": 0}  # the keys that count the time since entry
_IMPROVEMENT_YEARS = 4 * limits.YEARS  # a wait until issue and a term, with as much again to spare


def scaled(values: np.ndarray, scale: float) -> np.ndarray:
    """Dividing by 1000 is exact where multiplying by 0.001 is not, and a closing rate must stay 1."""
    if scale == 1:
        return values
    divisor = round(1 / scale) if 1e-15 < abs(scale) < 1 else 0
    return values / divisor if divisor and 1 / divisor == scale else values * scale


def from_survivors(rows: Rows) -> Rows:
    """q(x) = 1 - l(x + 1) / l(x). The last l gives no rate, so the table closes only if l reaches 0."""
    ages = [name for name in rows.keys if is_age_key(name)]
    if len(ages) != 1 or _FIRST_OF.keys() & rows.keys:
        raise rows.place.error(
            f"survivors = true needs one age key and no select period, not the keys {', '.join(rows.keys)}",
            "Give the rates themselves",
        )
    name = ages[0]
    rows = rows.with_key_last(name).in_order()  # so that each sex, say, closes at its own age
    has_next = rows.same_as_next(len(rows.keys) - 1)
    # A generation's column starts with zeros, at the ages that it had passed before the table begins.
    alive = np.where((rows.values == 0) & ~_from_the_first(rows.values > 0, has_next), np.nan, rows.values)
    later = np.roll(alive, -1)
    if len(bad := np.flatnonzero(has_next & (np.abs(np.diff(rows.keys[name], append=0) - 1) > TOLERANCE))):
        raise rows.error(
            bad[0] + 1,
            f"the survivors after {rows.label(bad[0])} are not a year later, so they give no annual rate",
            "Give a row for every age",
        )
    if len(bad := np.flatnonzero(has_next & ((later > alive) | (later < 0)))):
        raise rows.error(
            bad[0] + 1,
            f"survivors go from {shown(alive[bad[0]])} to {shown(later[bad[0]])} "
            f"at {rows.label(bad[0] + 1)}, but they can neither rise nor be negative",
            "Correct the row, or remove survivors = true if these are rates",
        )
    extinct = (alive == 0) | (np.isnan(alive) & _from_the_first(alive == 0, has_next))
    if not (kept := has_next & ~extinct).any() or not (alive > 0).any():
        raise rows.place.error("survivors = true needs two ages or more, starting with some lives")
    return replace(rows, values=(alive - later) / alive).take(kept)


def _from_the_first(is_marked: np.ndarray, has_next: np.ndarray) -> np.ndarray:
    """Whether a row is at or after a marked one in its own run of rows."""
    index = np.arange(len(is_marked))
    starts = np.maximum.accumulate(np.where(np.roll(has_next, 1), 0, index))
    return np.maximum.accumulate(np.where(is_marked, index, -1)) >= starts


def closed(table: Table, place: Place) -> Table:
    """A rate of 1 from the age after the last that has a rate, for each value of the other keys."""
    names = [key.name for key in table.keys]
    ages = [name for name in names if is_age_key(name)]
    if table.forward or (len(ages) != 1 and "age" not in ages):
        raise place.error(
            f"close = true needs rates by age, but the keys are {', '.join(names)}", "Remove it"
        )
    axis = names.index("age" if "age" in ages else ages[0])
    has_rate = ~np.isnan(table.values)
    # Select rates stop at the last entry age, which is no reason for later entrants to die.
    clocks = tuple(names.index(name) for name in _FIRST_OF if name in names)
    has_rate = has_rate.any(axis=clocks, keepdims=True)
    goes_on = np.flip(np.logical_or.accumulate(np.flip(has_rate, axis), axis), axis)
    is_past = ~goes_on & has_rate.any(axis=axis, keepdims=True)
    slopes = None if table.slopes is None else np.where(is_past, 0.0, table.slopes)
    return replace(table, values=np.where(is_past, 1.0, table.values), slopes=slopes)


def by_attained_age(rows: Rows, select_rows: str) -> Rows:
    """Select rates keyed by attained age, with an empty cell for each entry age that the table lacks."""
    ages = [name for name in rows.keys if name in ("age", "entry_age")]
    clocks = [name for name in rows.keys if name in _FIRST_OF]
    if len(ages) != 1 or len(clocks) != 1:
        raise rows.place.error(
            f"select_rows needs a table by age and policy_year, but the keys are {', '.join(rows.keys)}",
            'Remove select_rows, or read a grid with across = "policy_year"',
        )
    rows, clock = rows.in_order(), clocks[0]
    age, elapsed = rows.keys[ages[0]], rows.keys[clock] - _FIRST_OF[clock]
    if elapsed.min() < 0:
        raise rows.error(
            int(elapsed.argmin()),
            f"{clock} starts at {shown(rows.keys[clock].min())}, but its first value is {_FIRST_OF[clock]}",
            'Call the key "duration" if it counts from 0, and "policy_year" if from 1',
        )
    if select_rows == "entry_age":
        if any((np.diff(np.unique(column)) != 1).any() for column in (age, elapsed)):
            raise rows.place.error(
                f"entry ages or values of {clock} step by more than 1, so attained ages cannot be worked out",
                "Fill in every one, or remove select_rows and call the age column entry_age",
            )
        age = age + elapsed
    others = {name: column for name, column in rows.keys.items() if name not in (ages[0], clock)}
    rows = replace(rows, keys={**others, "age": age, clock: rows.keys[clock]})
    # The empty corner of a grid by entry age lies past the last age, where it would hide a closing rate.
    oldest = age[~np.isnan(rows.values)].max(initial=age.min())
    return _with_every_year(rows.take(age <= oldest).in_order())


def _with_every_year(rows: Rows) -> Rows:
    """Add an empty row for each value of the last key that is absent, so that none takes its neighbour's."""
    clock = list(rows.keys)[-1]
    years = np.unique(rows.keys[clock])
    ends = ~rows.same_as_next(len(rows.keys) - 1)
    rows.place.check_size((int(ends.sum()), len(years)))
    full = rows.take(np.repeat(np.flatnonzero(ends), len(years)))
    values = np.full((ends.sum(), len(years)), np.nan)
    values[np.cumsum(ends) - ends, np.searchsorted(years, rows.keys[clock])] = rows.values
    return replace(full, keys={**full.keys, clock: np.tile(years, len(values))}, values=values.ravel())


def improvement_factors(name: str, rows: Rows, base: int, rules: LookupRules) -> Table:
    """The product of (1 - rate) over the years after `base`, keyed by the rates' keys with `year` last."""
    if "age" not in rows.keys:
        raise rows.place.error(
            f"improvement_from needs rates by age, and perhaps year, but the keys are {', '.join(rows.keys)}"
        )
    if "year" not in rows.keys:
        rows = replace(rows, keys={**rows.keys, "year": np.full(len(rows.values), base + 1.0)})
    if len(bad := np.flatnonzero(np.abs(rows.values) >= 1)):
        raise rows.error(
            bad[0],
            f"{shown(rows.values[bad[0]])} at {rows.label(bad[0])} is not a yearly rate of improvement",
            "If the rates are in per cent, add scale = 0.01",
        )
    given = rows.keys["year"]
    if given.min() > base + 1 or given.max() < 1000:
        raise rows.place.error(
            f"the rates are for the years {shown(given.min())} to {shown(given.max())}, "
            f"but improvement_from = {base} needs one for {base + 1}",
            "Give rates by calendar year, from the year after that of the base table",
        )
    # As 1 - rate, a scale whose last age has no improvement carries on, like any table that ends with 1.
    rates = build(
        name, replace(rows, values=1 - rows.values).with_key_last("year"), replace(rules, interpolate=None)
    )
    years = np.arange(base + 1.0, base + _IMPROVEMENT_YEARS + 1)
    rows.place.check_size((*rates.values.shape[:-1], len(years) + 2))
    yearly = rates.values[..., np.searchsorted(rates.keys[-1].levels, years + TOLERANCE, side="right") - 1]
    until_base = np.where(np.isnan(rates.values).all(axis=-1, keepdims=True), np.nan, 1.0)
    past_the_end = np.full_like(until_base, np.nan)
    factors = np.concatenate([until_base, np.cumprod(yearly, axis=-1), past_the_end], axis=-1)
    year = Key("year", np.concatenate([[0.0], years, [years[-1] + 1]]))
    return Table(name, (*rates.keys[:-1], year), factors, improvement_from=base)


def joined(
    name: str, by: str, labels: np.ndarray, parts: Sequence[Table], place: Place, is_exact: bool
) -> Table:
    """One table whose first key chooses among `parts`. The labels are distinct."""
    first = parts[0]
    for label, part in zip(labels, parts, strict=True):
        if _layout(part) != _layout(first):
            raise place.error(
                f"{by} {shown(labels[0])} is keyed by {_layout(first)}, "
                f"but {shown(label)} by {_layout(part)}",
                "Join only tables that have the same keys and interpolation",
            )
    if any(key.name == by for key in first.keys):
        raise place.error(f"the joined tables already have the key {by}", "Drop it from each with where")
    order = np.argsort(labels)
    chooser = Key(by, tuple(labels[order]) if holds_text(labels) else labels[order], is_exact)
    keys = tuple(_union(same) for same in zip(*(part.keys for part in parts), strict=True))
    place.check_size((len(key.levels) for key in (chooser, *keys)), (by, *(key.name for key in keys)))
    values, slopes = zip(*(_regridded(parts[i], keys) for i in order), strict=True)
    return Table(
        name,
        (chooser, *keys),
        np.stack(values),
        None if first.slopes is None else np.stack(slopes),
        first.forward,
        files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        as_of=_common_date(parts),
        improvement_from=first.improvement_from,
        logarithmic=first.logarithmic,
    )


def _common_date(parts: Sequence[Table]) -> date | None:
    """Curves of several dates, such as an opening and a closing one, have none."""
    dates = {part.as_of for part in parts} - {None}
    return dates.pop() if len(dates) == 1 else None


def _layout(table: Table) -> str:
    keys = ", ".join(f"{key.name} (text)" if key.is_text else key.name for key in table.keys)
    interpolation = "forward" if table.forward else "log" if table.logarithmic else "linear"
    return keys if table.slopes is None else f"{keys} ({interpolation})"


def _union(keys: Sequence[Key]) -> Key:
    if keys[0].is_text:
        return Key(keys[0].name, tuple(sorted({word for key in keys for word in key.levels})))
    return Key(keys[0].name, np.unique(np.concatenate([key.levels for key in keys])), keys[0].is_exact)


def _regridded(table: Table, keys: Sequence[Key]) -> tuple[np.ndarray, np.ndarray | None]:
    """A table's values and slopes at more levels than its own."""
    positions = [_positions(own, wider) for own, wider in zip(table.keys, keys, strict=True)]

    def spread(grid: np.ndarray) -> np.ndarray:
        for axis, found in enumerate(positions):
            grid = grid.take(found, axis=axis)
            np.moveaxis(grid, axis, 0)[found < 0] = np.nan
        return grid

    if table.slopes is None:
        return spread(table.values), None
    slopes = spread(table.slopes)
    beyond = np.asarray(keys[-1].levels) - np.asarray(table.keys[-1].levels)[positions[-1]]
    return along(spread(table.values), slopes, beyond, table.logarithmic), slopes


def _positions(own: Key, wider: Key) -> np.ndarray:
    """Where a lookup of each wider level lands among a key's own, or -1."""
    if not (own.is_text or own.is_exact):
        return np.searchsorted(own.levels, wider.levels, side="right") - 1
    index = {word: position for position, word in enumerate(own.levels)}
    return np.array([index.get(word, -1) for word in wider.levels])
