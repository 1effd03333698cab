"""Finds a positive root of one function for each policy, by a secant method that keeps a bracket."""

from collections.abc import Callable

import numpy as np

# From some policies' numbers and a trial for each, to the function's values and what they are small against.
Function = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

NEAR_ZERO = 1e-9  # the first trial, as 0 itself may be outside a formula's domain
_HIGHEST = 1e30
_MOST_TRIALS = 300


def _starts(function: Function, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first trial that is too low, and its gap. Where none is, the trial near 0."""
    rows, starts = np.arange(count), np.full(count, NEAR_ZERO)
    gaps, _ = function(rows, starts)
    rows = rows[~(gaps > 0)]
    for trial in 2.0 ** np.arange(-4, 50):
        if not len(rows):
            break
        found, _ = function(rows, np.full(len(rows), trial))
        starts[rows[found > 0]], gaps[rows[found > 0]] = trial, found[found > 0]
        rows = rows[~(found > 0)]
    return starts, gaps


def positive_roots(function: Function, count: int, aim: float, enough: float) -> np.ndarray:
    """The roots, or NaN. The search stops at a relative gap of `aim`; if it stalls, `enough` will do."""
    roots, rows = np.full(count, np.nan), np.arange(count)
    before, gap_before = _starts(function, count)
    rows = rows[np.isfinite(gap_before)]
    before, gap_before = before[rows], gap_before[rows]
    # The function has its first sign at `low`. At `high` it has the other, or no value.
    sign, low, high, x = np.sign(gap_before), before, np.full(len(rows), np.inf), np.maximum(1, 2 * before)
    with np.errstate(all="ignore"):
        for trial in range(_MOST_TRIALS):
            if not len(rows):
                break
            gap, size = function(rows, x)
            is_below = gap * sign > 0
            low, high = np.where(is_below, x, low), np.where(is_below, high, x)
            has_stalled = (high - low <= 4e-16 * low) | (low > _HIGHEST)
            is_found = np.abs(gap) <= np.where(has_stalled, enough, aim) * size
            roots[rows[is_found]] = x[is_found]

            secant = x - gap * (x - before) / (gap - gap_before)
            is_wide = high > 4 * low
            fallback = np.where(
                np.isinf(high), 4 * low, np.where(is_wide, np.sqrt(low * high), (low + high) / 2)
            )
            # Secants can crawl, so after a while every third trial halves the bracket.
            is_trusted = (secant > low) & (secant < high) & (trial < 12 or trial % 3 > 0)
            state = rows, sign, low, high, x, gap, np.where(is_trusted, secant, fallback)
            is_open = ~(is_found | has_stalled)
            rows, sign, low, high, before, gap_before, x = (column[is_open] for column in state)
    return roots
