"""Rows to a dense grid. The kernel only finds a cell, so every rule of a lookup is applied here."""

from dataclasses import replace

import numpy as np

from thiele.rates.lookup_rules import PLAIN, End, LookupRules, just_after
from thiele.rates.rows import Rows, holds_text, positions_among
from thiele.rates.table import LOWEST, TOLERANCE, Key, Table, along, is_age_key, shown

_NO_NODE = -1  # indexes the spare last entry of each array of nodes


def build(name: str, rows: Rows, rules: LookupRules = PLAIN) -> Table:
    """The table of these rows.

    The sorted rows form a tree with one layer a key. Each layer is spread over all of its key's levels, so
    that a row carries on until the next one among the rows matched so far.
    """
    rows, interpolate = rows.in_order(), rules.interpolate
    _refuse_missing_ages(rows, len(rows.keys) - 1 if interpolate else len(rows.keys))
    if interpolate:
        _require_interpolable(rows, rules)
    for end in rules.ends(list(rows.keys)):
        rows = _ended(rows, end)
    slopes = None
    if interpolate:
        rows, slopes = _with_slopes(rows, interpolate)

    stops = {} if rules.extend else _age_stops(rows)
    keys = tuple(
        replace(_key(key, column, stops.get(key), rows.values), is_exact=rules.is_exact(key))
        for key, column in rows.keys.items()
    )
    rows.place.check_size((len(key.levels) for key in keys), rows.keys)

    cells = np.zeros((), dtype=np.int32)  # the node that each cell has reached, and in the end its row
    parents = np.zeros(len(rows.values), dtype=np.int32)
    for depth, key in enumerate(keys, start=1):
        nodes = _groups(rows, depth)
        cells = _children(key, rows.keys[key.name], parents, nodes)[cells]
        parents = nodes

    def spread(by_row: np.ndarray) -> np.ndarray:
        return np.append(by_row, np.nan)[cells]

    values = spread(rows.values)
    if slopes is not None:
        slopes = spread(slopes)
        distance = np.asarray(keys[-1].levels) - spread(rows.keys[keys[-1].name])
        values = along(values, slopes, distance, interpolate == "log")
    closed = values == 1
    for axis, key in enumerate(keys):
        if key.name in stops:
            levels = np.reshape(key.levels, (-1,) + (1,) * (len(keys) - 1 - axis))
            values[(levels >= spread(stops[key.name])) & ~closed] = np.nan
    return Table(
        name, keys, values, slopes, forward=interpolate == "forward", logarithmic=interpolate == "log"
    )


def _groups(rows: Rows, depth: int) -> np.ndarray:
    """Number the runs of sorted rows that share their first `depth` keys."""
    ends = ~rows.same_as_next(depth)
    return (np.cumsum(ends) - ends).astype(np.int32)


def _age_stops(rows: Rows) -> dict[str, np.ndarray]:
    """For each key that is an age, the age at which each row stops: a year past the last row, or never."""
    stops = {}
    for depth, (name, ages) in enumerate(rows.keys.items()):
        if is_age_key(name):
            last = ages[~rows.same_as_next(depth)][_groups(rows, depth)]
            stops[name] = np.where(ages == last, last + 1, np.inf)
    return stops


def _key(name: str, column: np.ndarray, stops: np.ndarray | None, values: np.ndarray) -> Key:
    if holds_text(column):
        return Key(name, tuple(sorted(set(column))))
    if stops is not None:
        column = np.concatenate([column, stops[np.isfinite(stops) & ~np.isnan(values) & (values != 1)]])
    return Key(name, np.unique(column))


def _children(key: Key, column: np.ndarray, parents: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(parents + 1, levels): the node that each level leads to from each parent."""
    children = np.full((parents[-1] + 2, len(key.levels)), _NO_NODE, dtype=np.int32)
    positions = positions_among(key.levels, column) if key.is_text else np.searchsorted(key.levels, column)
    children[parents, positions] = nodes
    return children if key.is_text or key.is_exact else np.maximum.accumulate(children, axis=1)


def _refuse_missing_ages(rows: Rows, exact_keys: int) -> None:
    """A row lost from a table of single ages would silently turn its neighbour into a band."""
    for depth, (name, ages) in enumerate(list(rows.keys.items())[:exact_keys]):
        if not is_age_key(name):
            continue
        before = np.flatnonzero(rows.same_as_next(depth) & ~rows.same_as_next(depth + 1) & (ages != LOWEST))
        gaps, groups = ages[before + 1] - ages[before], _groups(rows, depth)[before]
        mostly_single = np.bincount(groups, np.where(np.abs(gaps - 1) < TOLERANCE, 1, -1)) > 0
        if len(holes := before[(gaps > 1 + TOLERANCE) & mostly_single[groups]]):
            at = holes[0]
            among = f" for {rows.label(at, depth)}" if depth else ""
            raise rows.error(
                at + 1,
                f"{name} {shown(ages[at] + 1)} is missing{among}: the rows go from {shown(ages[at])} to "
                f"{shown(ages[at + 1])}, though most are a year apart",
                "Add a row for each missing age"
                + (', or list only the real keys in keys = ["…"]' if depth else ""),
            )


def _ended(rows: Rows, end: End) -> Rows:
    """With an empty row after the last, among each set of rows that share their earlier keys."""
    x, depth = rows.keys[end.key], list(rows.keys).index(end.key)
    distinct = np.flatnonzero(~rows.same_as_next(depth + 1))
    is_last = ~rows.same_as_next(depth)[distinct]
    gaps = np.where(np.roll(is_last, 1), 0, np.diff(x[distinct], prepend=0))
    lasts = rows.take(distinct[is_last])
    levels = end.after(lasts.keys[end.key], gaps[is_last])
    empty = replace(lasts, keys={**lasts.keys, end.key: levels}, values=np.full(len(levels), np.nan))
    return rows.plus(empty).in_order()


def _require_interpolable(rows: Rows, rules: LookupRules) -> None:
    name = list(rows.keys)[-1]
    if holds_text(rows.keys[name]):
        raise rows.place.error(
            f"interpolation is in the last key, but {name} holds text",
            'Put a numeric key last with keys = ["…"]',
        )
    if rules.is_exact(name):
        raise rows.place.error(
            f"interpolation is in the last key, but {name} must match exactly",
            f'Put another key last, as in keys = ["{name}", "t"]',
        )
    if rules.interpolate == "log" and len(bad := np.flatnonzero(rows.values <= 0)):
        cause = f"{shown(rows.values[bad[0]])} at {rows.label(bad[0])} has no logarithm"
        raise rows.error(bad[0], cause, 'Give values above 0, or use interpolate = "linear"')


def _with_slopes(rows: Rows, interpolate: str) -> tuple[Rows, np.ndarray]:
    name, forward = list(rows.keys)[-1], interpolate == "forward"
    rows = _ended_before_empty_rows(_accumulated(rows, name) if forward else rows, name)
    x, inner = rows.keys[name], np.flatnonzero(rows.same_as_next(len(rows.keys) - 1))
    slopes = np.zeros(len(x))
    before, after = rows.values[inner], rows.values[inner + 1]
    rise = np.log(after / before) if interpolate == "log" else after - before
    slopes[inner] = rise / (x[inner + 1] - x[inner])
    if interpolate != "linear":
        last = np.setdiff1d(inner + 1, inner, assume_unique=True)
        slopes[last] = slopes[last - 1]
    before_empty = inner[np.isnan(rows.values[inner + 1])]
    slopes[before_empty[x[before_empty] > 0] if forward else before_empty] = 0
    slopes[np.isnan(rows.values)] = np.nan
    return rows, slopes


def _ended_before_empty_rows(rows: Rows, name: str) -> Rows:
    """A row before an empty one serves its own key, but nothing beyond it: add an empty row just after."""
    empty, x = np.isnan(rows.values), rows.keys[name]
    is_open = np.roll(empty, -1) & (np.roll(x, -1) > just_after(x))
    ends = rows.take(rows.same_as_next(len(rows.keys) - 1) & ~empty & is_open)
    if not len(ends.values):
        return rows
    levels = just_after(ends.keys[name])
    ends = replace(ends, keys={**ends.keys, name: levels}, values=np.full(len(levels), np.nan))
    return rows.plus(ends).in_order()


def _accumulated(rows: Rows, name: str) -> Rows:
    """Spot rates as t ln(1 + spot), from t = 0. Constant forward rates make that linear between rows."""
    t = rows.keys[name]
    if is_age_key(name):
        raise rows.place.error(
            f'interpolate = "forward" is for spot rates by time, but the last key is {name}',
            'Use interpolate = "linear"',
        )
    last = ~rows.same_as_next(len(rows.keys) - 1)
    if len(bad := np.flatnonzero((t < 0) | (last & (t == 0)) | (rows.values <= -1))):
        raise rows.error(
            bad[0],
            f"a spot rate of {shown(rows.values[bad[0]])} at {rows.label(bad[0])} gives no forward rate",
            f"Give rates above -1, at values of {name} above 0",
        )
    origins = rows.take(last)
    zeros = np.zeros(len(origins.values))
    origins = replace(origins, keys={**origins.keys, name: zeros}, values=zeros)
    return replace(rows, values=t * np.log1p(rows.values)).take(t > 0).plus(origins).in_order()
