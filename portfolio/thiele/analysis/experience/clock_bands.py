"""Cuts spells where their time in the state passes from one band to the next."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from thiele import limits
from thiele.analysis.experience.spells import AGE_TOLERANCE, Spells
from thiele.errors import InputError, Problem
from thiele.names import CLOCK

_MOST_BANDS = 1_000


def band_starts(edges: str | float | Sequence[float]) -> np.ndarray:
    """From 0. `edges` may be text, as in "0.25,1,2"."""
    try:
        starts = np.array(edges.split(",") if isinstance(edges, str) else edges, float, ndmin=1)
    except (TypeError, ValueError):
        starts = np.array([np.nan])
    is_valid = starts.ndim == 1 and 0 < len(starts) <= _MOST_BANDS and (np.diff(starts) > 0).all()
    if not (is_valid and starts[0] >= 0 and starts[-1] <= limits.YEARS):
        cause = f"the bands must start at up to {_MOST_BANDS:,} rising times, from 0 to {limits.YEARS} years"
        raise InputError(Problem(key="--time-in-state", cause=cause, fix="Write them like 0.25,0.5,1,2"))
    return np.union1d([0.0], starts)


def cut(spells: Spells, starts: np.ndarray) -> Spells:
    """Each piece has its band's number as the label time_in_state, in text that sorts as the numbers do."""
    labels, start, end, entered = spells
    first = np.searchsorted(starts, start - entered + AGE_TOLERANCE, "right") - 1
    # A transition on an edge ends the band below.
    last = np.maximum(np.searchsorted(starts, end - entered - AGE_TOLERANCE) - 1, first)
    spell = np.repeat(np.arange(len(start)), last + 1)
    band = np.arange(len(spell)) - np.repeat(np.cumsum(last + 1) - (last + 1), last + 1)
    ends = np.append(starts[1:], np.inf)
    low, high = (np.clip(entered[spell] + edges[band], start[spell], end[spell]) for edges in (starts, ends))
    is_last, is_seen = band == last[spell], band >= first[spell]

    pieces = labels.iloc[spell].reset_index(drop=True)
    pieces["to"] = pieces["to"].astype(str).where(is_last, "")
    pieces[CLOCK] = np.array([f"{k:04}" for k in range(len(starts))])[band]
    # A band in which nobody was seen keeps an empty piece, or a table would give it the rate below it.
    cell = pieces.groupby([name for name in pieces if name != "to"], observed=True).ngroup().to_numpy()
    is_kept = is_seen.copy()
    is_kept[np.unique(cell, return_index=True)[1][np.bincount(cell, is_seen) == 0]] = True
    high = np.where(is_last, end[spell], high)
    return Spells(
        pieces[is_kept].reset_index(drop=True), low[is_kept], high[is_kept], entered[spell][is_kept]
    )
