"""A run's results for the report: one scenario, with groups added up and dates gathered in years."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from thiele.analysis.report.layout import Unit
from thiele.runs.result import Result
from thiele.runs.simulations import STANDARD_ERROR

if TYPE_CHECKING:
    from pandas import DataFrame

_KINDS = {"benefit": "Benefits", "expense": "Expenses", "premium": "Premiums"}
_OF_ONE_GROUP = (STANDARD_ERROR, "irr")  # these cannot be added


@dataclass(frozen=True, slots=True)
class Figures:
    """`totals`, `products` and `projection` are the scenario `base`'s, or None if the run lacks them."""

    base: str
    scenarios: list[str]
    every_total: DataFrame | None
    totals: DataFrame | None
    products: DataFrame | None
    projection: DataFrame | None
    kinds: Mapping[str, Mapping[str, str]]  # by product and cash flow; early runs did not record them
    unit: Unit

    @staticmethod
    def of(result: Result) -> Figures:
        every_total, projection = _output(result, "totals"), _output(result, "projection")
        frames = [frame for frame in (every_total, projection) if frame is not None]
        scenarios = list(frames[0]["scenario"].unique()) if frames else []
        base = scenarios[0] if scenarios and "base" not in scenarios else "base"
        totals, projection = _scenario(every_total, base), _scenario(projection, base)
        sizes = [0.0]
        if totals is not None:
            sizes += [x for name, x in added(totals).items() if name == "reserve" or name.startswith("pv_")]
        elif projection is not None:
            sizes += list(projection.groupby("t")["reserve"].sum())
        return Figures(
            base=base,
            scenarios=scenarios,
            every_total=every_total,
            totals=totals,
            products=None if totals is None else by_product(totals),
            projection=projection,
            kinds=result.run.get("cashflows", {}),
            unit=Unit.for_amounts(sizes),
        )

    def by_kind(self, rows: DataFrame, prefix: str) -> DataFrame:
        """The rows' benefits, expenses and premiums. One name may differ in kind by product."""
        import pandas as pd

        sums = {heading: np.zeros(len(rows)) for heading in _KINDS.values()}
        for product, places in rows.groupby("product", observed=True).indices.items():
            for name, kind in self.kinds.get(str(product), {}).items():
                if kind in _KINDS:
                    sums[_KINDS[kind]][places] += rows[prefix + name].to_numpy(float)[places]
        return pd.DataFrame({heading: own for heading, own in sums.items() if own.any()}, index=rows.index)


@dataclass(frozen=True, slots=True)
class Timeline:
    """Rows of the projection added over their groups, each indexed by t."""

    by_date: DataFrame
    year_starts: DataFrame  # for balances
    by_year: DataFrame  # for payments

    @staticmethod
    def of(projection: DataFrame) -> Timeline:
        by_date = projection.iloc[:, list(projection).index("t") :].groupby("t").sum(skipna=False)
        t = by_date.index.to_numpy(float)
        year = np.floor(t + 1e-9)
        return Timeline(by_date, by_date[t - year < 1e-9], by_date.groupby(year).sum(skipna=False))

    @property
    def t(self) -> np.ndarray:
        return self.by_date.index.to_numpy(float)

    @property
    def years(self) -> np.ndarray:
        return self.by_year.index.to_numpy(float)


def series(frame: DataFrame, prefix: str = "") -> dict[str, np.ndarray]:
    """The columns that have the prefix and are not 0 throughout, by the rest of their names."""
    used = [name for name in frame.columns if name.startswith(prefix) and frame[name].any()]
    return {name.removeprefix(prefix): frame[name].to_numpy(float) for name in used}


def group_keys(totals: DataFrame) -> list[str]:
    return list(totals.columns[: list(totals).index("rows")])


def added(totals: DataFrame) -> dict[str, float]:
    """Several groups as one. Variances add, and a sum is empty where any of its terms is."""
    sums = {}
    for name in totals.columns[len(group_keys(totals)) :]:
        if name == "std":
            sums[name] = np.sqrt((totals[name] ** 2).sum(skipna=False))
        else:
            sums[name] = (
                np.nan if name in _OF_ONE_GROUP and len(totals) > 1 else totals[name].sum(skipna=False)
            )
    return sums


def by_product(totals: DataFrame) -> DataFrame:
    import pandas as pd

    if group_keys(totals) == ["product"]:
        return totals
    groups = totals.groupby("product", sort=False, observed=True)
    return pd.DataFrame({"product": product, **added(own)} for product, own in groups)


def by_size(totals: DataFrame) -> DataFrame:
    return totals.sort_values("reserve", key=abs, ascending=False, kind="stable")


def _output(result: Result, name: str) -> DataFrame | None:
    frame = getattr(result, name) if result.has(name) else None
    return None if frame is None or frame.empty else frame


def _scenario(frame: DataFrame | None, name: str) -> DataFrame | None:
    """The base has no loss to show."""
    if frame is None:
        return None
    return frame[frame["scenario"] == name].drop(columns=["scenario", "loss"], errors="ignore")
