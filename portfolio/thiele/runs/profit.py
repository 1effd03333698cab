"""The `npv` and `irr` of each scenario and group, from the yearly rows of its projection."""

from collections.abc import Mapping

import numpy as np

from thiele.engine import row_positions
from thiele.names import YEARLY_PROFIT

_ZERO = 1e-9  # as a share of a group's largest reserve held or cash flow
_GREATEST_FORCE = 64.0  # of interest; profits that differ so much in size have long counted as 0
_HALVINGS = 64


def profit_measures(
    columns: Mapping[str, np.ndarray], lengths: np.ndarray, every_months: int, hurdle: float
) -> dict[str, np.ndarray]:
    """`columns` has the rows of each group in turn, and `lengths` their number. NaN is no `irr`."""
    row = row_positions(np.zeros_like(lengths), lengths)
    starts = np.flatnonzero(row * every_months % 12 == 0)
    group, t = np.repeat(np.arange(len(lengths)), lengths)[starts], row[starts] * every_months // 12 + 1.0
    profit, size = columns[YEARLY_PROFIT][starts], np.zeros(len(lengths))
    np.maximum.at(size, group, abs(columns["reserve_held"][starts]))
    for name in (name for name in columns if name.startswith("cf_") and len(starts)):
        np.maximum.at(size, group, abs(np.add.reduceat(columns[name], starts)))
    counts = (abs(profit) >= _ZERO * size[group]) & (profit != 0)
    group, t, profit = group[counts], t[counts], profit[counts]
    npv = np.bincount(group, profit * (1 + hurdle) ** -t, len(lengths)).astype(float)
    return {"npv": npv, "irr": _rates_of_return(group, t, profit, len(lengths))}


def _rates_of_return(group: np.ndarray, t: np.ndarray, profit: np.ndarray, groups: int) -> np.ndarray:
    """By bisection. Valued at the date where their sign changes, the profits are monotonic in the force."""
    turns = 1 + np.flatnonzero((group[1:] == group[:-1]) & ((profit[1:] > 0) != (profit[:-1] > 0)))
    has_rate = np.bincount(group[turns], minlength=groups) == 1
    turn = np.zeros(groups, int)
    turn[group[turns]] = turns
    wanted = has_rate[group]
    group, own_turn = group[wanted], turn[group[wanted]]
    years, profit = t[wanted] - t[own_turn], profit[wanted] * np.sign(profit[own_turn])
    force, step = np.zeros(groups), _GREATEST_FORCE
    with np.errstate(over="ignore"):  # only terms of one sign can overflow
        for _ in range(_HALVINGS):
            step /= 2
            force += step * np.sign(np.bincount(group, profit * np.exp(-force[group] * years), groups))
    return np.where(has_rate, np.expm1(force), np.nan)
