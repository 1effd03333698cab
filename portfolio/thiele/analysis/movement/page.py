"""A movement as one self-contained HTML page, with a waterfall for the whole book and for each product."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from thiele.analysis.output.pages import shown, write_page
from thiele.formatting import format_column


@dataclass(frozen=True, slots=True)
class _Bar:
    step: str
    amount: str
    so_far: str
    kind: str  # "level" for the opening and the closing reserve, else "rise" or "fall"
    left: float  # as percentages of the scale
    width: float


def write_waterfall(table: pd.DataFrame, out: str | os.PathLike[str], old_model: str, new_model: str) -> None:
    whole, (old, new) = table.groupby("step", sort=False)["amount"].sum(), table.attrs["dates"]
    products = {name: own.set_index("step")["amount"] for name, own in table.groupby("product", sort=False)}
    headline = {
        f"Reserve at {old}": whole["opening"],
        "Change": whole["closing"] - whole["opening"],
        f"Reserve at {new}": whole["closing"],
    }
    waterfalls = [("The whole book", whole)] * (len(products) > 1) + list(products.items())
    write_page(
        out,
        "movement.html",
        title="Movement in the reserve",
        subtitle=f"From {Path(old_model).name} at {old} to {Path(new_model).name} at {new}",
        headline={name: shown(float(amount)) for name, amount in headline.items()},
        waterfalls=[(title, _bars(amounts)) for title, amounts in waterfalls],
    )


def _bars(amounts: pd.Series) -> list[_Bar]:
    """The scale spans the running total, so that small steps show beside a large reserve."""
    so_far = np.append(amounts.to_numpy()[:-1].cumsum(), amounts.iloc[-1])
    low, high = so_far.min(), so_far.max()
    margin = (high - low) / 4 or abs(high) or 1
    low, high = (max(low - margin, 0) if low > 0 else low), (min(high + margin, 0) if high < 0 else high)
    ends = 100 * (so_far - low) / (high - low or 1)
    base = 100 * (np.clip(0, low, high) - low) / (high - low or 1)
    cells, bars = format_column("", [*map(float, amounts), *map(float, so_far)]), []
    for k, (step, amount) in enumerate(amounts.items()):
        is_level = k in (0, len(amounts) - 1)
        start = base if is_level else ends[k - 1]
        kind = "level" if is_level else "rise" if amount > 0 else "fall"
        place = min(start, ends[k]), abs(ends[k] - start)
        bars.append(_Bar(str(step), cells[k], cells[len(amounts) + k], kind, *place))
    return bars
