"""Rows to a dense grid. The kernel only finds a cell, so every rule of a lookup is applied here."""

from dataclasses import replace

import numpy as np

from thiele.rates.rows import Rows, holds_text, positions_among
from thiele.rates.table import LOWEST, TOLERANCE, Key, Table, is_age_key, shown

_NO_NODE = -1  # indexes the spare last entry of each array of nodes


def build(name: str, rows: Rows, *, interpolate: str | None = None, extend: bool = False) -> Table:
    """The table of these rows.

    The sorted rows form a tree with one layer a key. Each layer is spread over all of its key's levels, so
    that a row carries on until the next one among the rows matched so far.
    """
    rows = rows.in_order()
    _refuse_missing_ages(rows, len(rows.keys) - 1 if interpolate else len(rows.keys))
    slopes = None
    if interpolate:
        rows, slopes = _with_slopes(rows, forward=interpolate == "forward")

    stops = {} if extend else _age_stops(rows)
    keys = tuple(_key(key, column, stops.get(key), rows.values) for key, column in rows.keys.items())
    rows.place.check_size(len(key.levels) for key in keys)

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
        values += slopes * (np.asarray(keys[-1].levels) - spread(rows.keys[keys[-1].name]))
    closed = values == 1
    for axis, key in enumerate(keys):
        if key.name in stops:
            levels = np.reshape(key.levels, (-1,) + (1,) * (len(keys) - 1 - axis))
            values[(levels >= spread(stops[key.name])) & ~closed] = np.nan
    return Table(name, keys, values, slopes, forward=interpolate == "forward")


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
    return children if key.is_text else np.maximum.accumulate(children, axis=1)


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


def _with_slopes(rows: Rows, *, forward: bool) -> tuple[Rows, np.ndarray]:
    name = list(rows.keys)[-1]
    if holds_text(rows.keys[name]):
        raise rows.place.error(
            f"interpolation is in the last key, but {name} holds text",
            'Put a numeric key last with keys = ["…"]',
        )
    rows = _ended_before_empty_rows(_accumulated(rows, name) if forward else rows, name)
    x, inner = rows.keys[name], np.flatnonzero(rows.same_as_next(len(rows.keys) - 1))
    slopes = np.zeros(len(x))
    slopes[inner] = (rows.values[inner + 1] - rows.values[inner]) / (x[inner + 1] - x[inner])
    if forward:
        last = np.flatnonzero(~rows.same_as_next(len(rows.keys) - 1))
        slopes[last] = slopes[last - 1]
    before_empty = inner[np.isnan(rows.values[inner + 1])]
    slopes[before_empty[x[before_empty] > 0] if forward else before_empty] = 0
    return rows, slopes


def _ended_before_empty_rows(rows: Rows, name: str) -> Rows:
    """A row before an empty one serves its own key, but nothing beyond it: add an empty row just after."""
    empty = np.isnan(rows.values)
    ends = rows.take(rows.same_as_next(len(rows.keys) - 1) & ~empty & np.roll(empty, -1))
    if not len(ends.values):
        return rows
    just_after = np.nextafter(ends.keys[name] + 10 * TOLERANCE, np.inf)
    ends = replace(ends, keys={**ends.keys, name: just_after}, values=np.full(len(just_after), np.nan))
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
