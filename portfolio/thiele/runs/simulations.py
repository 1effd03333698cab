"""How the whole book's reserve is spread over the simulations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thiele.runs.record import Record

STANDARD_ERROR = "reserve_standard_error"
_PERCENTILES = (0.5, 5, 25, 50, 75, 95, 99.5)
_TAILS = (70, 90, 95, 99)


def standard_error(reserves: np.ndarray) -> np.ndarray:
    """Of the mean along the last axis. It is NaN for one simulation, and exactly 0 where all agree."""
    if (count := reserves.shape[-1]) == 1:
        return np.full(reserves.shape[:-1], np.nan)
    return (reserves - reserves[..., :1]).std(axis=-1, ddof=1) / np.sqrt(count)


def tail_mean(reserves: np.ndarray, percent: float) -> float:
    """The mean of the highest 100 - percent of them. The one on the boundary counts in part."""
    size = len(reserves) * (100 - percent) / 100
    return float(np.average(np.sort(reserves)[::-1], weights=np.clip(size - np.arange(len(reserves)), 0, 1)))


def distribution(reserves: np.ndarray) -> Record:
    """As run.json has it."""
    percentiles = np.percentile(reserves, _PERCENTILES).tolist()
    return {
        "count": len(reserves),
        "mean": float(reserves.mean()),
        "standard_error": float(standard_error(reserves)) if len(reserves) > 1 else None,
        "percentiles": {f"{p:g}": value for p, value in zip(_PERCENTILES, percentiles, strict=True)},
        "tail_means": {f"{p:g}": tail_mean(reserves, p) for p in _TAILS},
    }


def distribution_lines(record: Mapping[str, Any]) -> list[tuple[str, float]]:
    """A label and an amount for each figure."""
    lines = [("mean", record["mean"])]
    if record["count"] > 1:
        lines.append(("standard error", record["standard_error"]))
        lines += ((f"percentile {p}", value) for p, value in record["percentiles"].items())
        lines += ((f"mean of the highest {100 - float(p):g}%", x) for p, x in record["tail_means"].items())
    return lines
