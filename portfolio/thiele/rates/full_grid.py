"""The short way to a table that has a value for every combination of its keys, as simulations do.

It gives what lookup_grid.build would, but it sorts nothing and holds no key for each value.
"""

import math

import numpy as np

from thiele.rates.rows import holds_text
from thiele.rates.selection import Selection
from thiele.rates.table import TOLERANCE, Key, Table, is_age_key


def build_if_full(name: str, selection: Selection, *, interpolate: str | None, extend: bool) -> Table | None:
    """None for any other table, and for one that needs a closer look or an error."""
    keys = [Key(k, tuple(c.levels) if holds_text(c.levels) else c.levels) for k, c in selection.keys.items()]
    ages = [axis for axis, key in enumerate(keys) if is_age_key(key.name)]
    if (
        any(column.serves_lower is not None for column in selection.keys.values())
        or any((np.diff(keys[axis].levels) > 1 + TOLERANCE).any() for axis in ages)
        or (interpolate and (ages or keys[-1].is_text))
        or (values := _arranged(selection)) is None
    ):
        return None
    if interpolate:
        return _interpolated(name, keys, values, forward=interpolate == "forward")
    for axis in () if extend else ages:
        last = values.take([-1], axis)
        if (~np.isnan(last) & (last != 1)).any():  # a year past the last age, only a closing rate carries on
            levels = np.asarray(keys[axis].levels)
            keys[axis] = Key(keys[axis].name, np.append(levels, levels[-1] + 1))
            values = np.concatenate([values, np.where(last == 1, 1.0, np.nan)], axis)
    selection.place.check_size(values.shape)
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


def _interpolated(name: str, keys: list[Key], values: np.ndarray, *, forward: bool) -> Table | None:
    x = np.asarray(keys[-1].levels)
    if np.isnan(values).any() or (forward and (x[0] < 0 or x[-1] == 0 or (values <= -1).any())):
        return None
    if forward:  # as t ln(1 + spot), from t = 0
        first, spots = int(x[0] == 0), values
        x = np.append(0.0, x[first:])
        values = np.zeros((*spots.shape[:-1], len(x)))
        np.log1p(spots[..., first:], out=values[..., 1:])
        values[..., 1:] *= x[1:]
    slopes = np.zeros_like(values)
    np.subtract(values[..., 1:], values[..., :-1], out=slopes[..., :-1])
    slopes[..., :-1] /= np.diff(x)
    if forward:
        slopes[..., -1] = slopes[..., -2]
    return Table(name, (*keys[:-1], Key(keys[-1].name, x)), values, slopes, forward=forward)
