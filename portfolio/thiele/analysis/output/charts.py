"""Charts as inline SVG. Legends are left to the page, so no text of the user's reaches matplotlib."""

import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import isqrt
from typing import Any, Literal

import numpy as np

from thiele.errors import printable

# Okabe and Ito's colours, which stay distinct to colour-blind readers, with their yellow replaced.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#7f8790")
MOST_SERIES = len(_COLOURS)
_PALE = "#c4dff0"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "thiele",  # the same run gives the same page
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": "#9aa3ad",
    "axes.labelcolor": "#566170",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e3e7eb",
    "xtick.color": "#566170",
    "ytick.color": "#566170",
    "ytick.major.size": 0,
}
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    svg: str
    legend: tuple[tuple[str, str], ...]  # a name and its colour
    note: str


def chart(
    kind: Literal["lines", "areas", "bars"],
    title: str,
    t: np.ndarray,
    series: Mapping[str, np.ndarray],
    *,
    additive: bool = False,
) -> Chart:
    """Series against time. Past eight, the smallest are left out or, if additive, summed."""
    largest, note = _largest(series, additive)
    # Colours are dealt before blank series go, so that a state keeps its colour from chart to chart.
    shown = {c: item for c, item in zip(_COLOURS, largest, strict=False) if np.nan_to_num(item[1]).any()}

    def draw(axes: Any) -> None:
        if kind == "areas" and shown and len(t) > 1:
            _stack(axes, t, np.nan_to_num([values for _, values in shown.values()]), list(shown))
        else:
            for colour, (_, values) in shown.items():
                if kind == "bars":
                    axes.bar(t + 0.5, values, width=0.8, color=colour)
                else:
                    axes.plot(t, values, color=colour, linewidth=1.8, marker="o" if len(t) == 1 else "")
        axes.axhline(0, color="#9aa3ad", linewidth=0.8)
        axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])

    legend = tuple((printable(name), colour) for colour, (name, _) in shown.items())
    return Chart(title, _drawn(draw, "Years from the valuation date"), legend, note)


def _stack(axes: Any, t: np.ndarray, heights: np.ndarray, colours: list[str]) -> None:
    """What is negative is stacked downwards, so that no area hides another."""
    if (heights < 0).any():
        row, k = np.nonzero(np.sign(heights[:, :-1]) * np.sign(heights[:, 1:]) < 0)
        crossings = t[k] + (t[k + 1] - t[k]) * heights[row, k] / (heights[row, k] - heights[row, k + 1])
        finer = np.union1d(t, crossings)
        t, heights = finer, np.array([np.interp(finer, t, own) for own in heights])
        axes.stackplot(t, heights.clip(max=0), colors=colours, linewidth=0)
    axes.stackplot(t, heights.clip(min=0), colors=colours, linewidth=0)


def histogram(title: str, reserves: np.ndarray) -> Chart:
    """Of the simulations' reserves, with their mean marked."""
    margin = 1e-6 * np.abs(reserves).max() or 1  # for reserves that are all but equal
    edges = np.linspace(reserves.min() - margin, reserves.max() + margin, min(50, 2 + isqrt(len(reserves))))

    def draw(axes: Any) -> None:
        axes.stairs(np.histogram(reserves, edges)[0], edges, fill=True, color=_COLOURS[0])
        axes.axvline(reserves.mean(), color=_COLOURS[1], linewidth=1.8)
        axes.locator_params(axis="x", nbins=5)
        axes.xaxis.set_major_formatter(lambda value, _: _short(value))

    return Chart(title, _drawn(draw, "Reserve"), (("simulations", _COLOURS[0]), ("mean", _COLOURS[1])), "")


def band(title: str, counts: np.ndarray, means: np.ndarray, margins: np.ndarray) -> Chart:
    """The mean of the first so many simulations, within two standard errors."""

    def draw(axes: Any) -> None:
        axes.fill_between(counts, means - margins, means + margins, color=_PALE, linewidth=0)
        axes.plot(counts, means, color=_COLOURS[0], linewidth=1.8, marker="o" if len(counts) == 1 else "")
        axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])

    legend = ("mean so far", _COLOURS[0]), ("two standard errors", _PALE)
    return Chart(title, _drawn(draw, "Simulations"), legend, "")


def _drawn(draw: Callable[[Any], None], x_label: str) -> str:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(5.2, 2.9), layout="constrained")
        draw(axes := figure.subplots())
        axes.margins(x=0.01)
        axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        axes.yaxis.set_major_formatter(lambda value, _: _short(value))
        axes.set_xlabel(x_label)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return _inline(text.getvalue())


def _largest(series: Mapping[str, np.ndarray], additive: bool) -> tuple[list[tuple[str, np.ndarray]], str]:
    if len(series) <= len(_COLOURS):
        return list(series.items()), ""
    ranked = sorted(series, key=lambda name: -np.nansum(np.abs(series[name])))
    kept = len(_COLOURS) - additive
    shown = [(name, values) for name, values in series.items() if name in ranked[:kept]]
    if not additive:
        return shown, f"The largest {kept} of {len(series):,}."
    others = np.nansum([series[name] for name in ranked[kept:]], axis=0)
    return [*shown, (f"{len(series) - kept:,} others", others)], ""


def _short(value: float) -> str:
    size, unit = next(((size, unit) for size, unit in _UNITS if abs(value) >= size), (1, ""))
    return f"{value / size:z,.6g}{unit}".replace("-", "−")


def _inline(svg: str) -> str:
    """Drop what suits a file of its own: the prologue, a global style and ids that charts would share."""
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)
    return re.sub(r'(?<=<g) id="[^"]*"| xmlns(:\w+)?="[^"]*"', "", svg)
