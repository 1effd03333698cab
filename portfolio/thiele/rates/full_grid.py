"""The short way to a table that has a value for every combination of its keys, as simulations do.

It gives what lookup_grid.build would, but it sorts nothing and holds no key for each value.
"""

import math
from collections.abc import Sequence

import numpy as np

from thiele.rates.lookup_rules import End, LookupRules
from thiele.rates.rows import holds_text
from thiele.rates.selection import Selection
from thiele.rates.table import TOLERANCE, Key, Table, is_age_key


def build_if_full(name: str, selection: Selection, rules: LookupRules) -> Table | None:
    """None for any other table, and for one that needs a closer look or an error."""
    keys = [
        Key(k, tuple(c.levels) if holds_text(c.levels) else c.levels, rules.is_exact(k))
        for k, c in selection.keys.items()
    ]
    ages = [axis for axis, key in enumerate(keys) if is_age_key(key.name)]
    if (
        any(column.serves_lower is not None for column in selection.keys.values())
        or any((np.diff(keys[axis].levels) > 1 + TOLERANCE).any() for axis in ages)
        or (rules.interpolate and (ages or keys[-1].is_text or keys[-1].is_exact))
        or (values := _arranged(selection)) is None
    ):
        return None
    if rules.interpolate:
        return _interpolated(name, keys, values, rules)
    for axis in () if rules.extend else ages:
        last = values.take([-1], axis)
        if (~np.isnan(last) & (last != 1)).any():  # a year past the last age, only a closing rate carries on
            levels = np.asarray(keys[axis].levels)
            keys[axis] = Key(keys[axis].name, np.append(levels, levels[-1] + 1))
            values = np.concatenate([values, np.where(last == 1, 1.0, np.nan)], axis)
    selection.place.check_size(values.shape, selection.keys)
    values = _ended(keys, values, rules.ends(list(selection.keys)))
    return Table(name, tuple(keys), values)


def _arranged(selection: Selection) -> np.ndarray | None:
    """The values with an axis for each key, if each combination comes once. Rows in order are not copied."""
    down = {name: key for name, key in selection.keys.items() if name != selection.across}
    shape, values = [len(key.levels) for key in down.values()], selection.values
    across = selection.keys.get(selection.across or "")
    if values.shape != (math.prod(shape), len(across.levels) if across else 1):
        return None
    cells = np.zeros(len(values), np.int32)
    for key in down.values():
        cells *= len(key.levels)
        cells += key.positions
    if (cells[1:] <= cells[:-1]).any():
        is_filled = np.zeros(len(values), bool)
        is_filled[cells] = True
        if not is_filled.all():
            return None
        values = np.empty_like(values)
        values[cells] = selection.values
    if across is None:
        return np.ascontiguousarray(values.reshape(shape))
    if (across.positions[1:] < across.positions[:-1]).any():
        values = values[:, np.argsort(across.positions)]
    axis = list(selection.keys).index(selection.across or "")
    return np.ascontiguousarray(np.moveaxis(values.reshape(*shape, -1), -1, axis))


def _ended(keys: list[Key], values: np.ndarray, ends: Sequence[End]) -> np.ndarray:
    """With an empty level after the last of these keys."""
    for end in ends:
        axis = [key.name for key in keys].index(end.key)
        x = np.asarray(keys[axis].levels)
        keys[axis] = Key(end.key, np.append(x, end.after(x[-1], x[-1] - x[-2:][0])))
        values = np.concatenate([values, np.full_like(values.take([-1], axis), np.nan)], axis)
    return values


def _interpolated(name: str, keys: list[Key], values: np.ndarray, rules: LookupRules) -> Table | None:
    x, forward, logarithmic = (
        np.asarray(keys[-1].levels),
        *(rules.interpolate == m for m in ("forward", "log")),
    )
    least, ends = values.min(), rules.ends([key.name for key in keys])
    if np.isnan(least) or (logarithmic and least <= 0) or any(not end.is_interpolated for end in ends):
        return None
    if forward and (x[0] < 0 or x[-1] == 0 or least <= -1):
        return None
    if forward:  # as t ln(1 + spot), from t = 0
        first, spots = int(x[0] == 0), values
        x = np.append(0.0, x[first:])
        values = np.zeros((*spots.shape[:-1], len(x)))
        np.log1p(spots[..., first:], out=values[..., 1:])
        values[..., 1:] *= x[1:]
    keys[-1] = Key(keys[-1].name, x)
    values = _ended(keys, values, ends)
    slopes, last = np.zeros_like(values), len(x) - 1
    before, after, rises = values[..., :last], values[..., 1 : last + 1], slopes[..., :last]
    if logarithmic:
        np.log(np.divide(after, before, out=rises), out=rises)
    else:
        np.subtract(after, before, out=rises)
    rises /= np.diff(x)
    if ends:
        slopes[..., -1] = np.nan
    elif last and (forward or logarithmic):
        slopes[..., -1] = slopes[..., -2]
    return Table(name, tuple(keys), values, slopes, forward=forward, logarithmic=logarithmic)
