"""The reserve by product and by group, and under each scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from thiele.analysis.report.figures import Figures, added, by_size, group_keys
from thiele.analysis.report.layout import Column, Section, Table, Unit, in_words
from thiele.runs.simulations import STANDARD_ERROR

if TYPE_CHECKING:
    from pandas import DataFrame

_LARGEST_GROUPS = 20
_LISTED_GROUPS = 2_000
_HEADINGS = {
    "rows": "Rows",
    "count": "Policies",
    "reserve": "Reserve",
    "std": "Standard deviation",
    "reserve_retrospective": "Retrospective reserve",
    "reserve_net": "Net premium reserve",
    "reserve_fpt": "Full preliminary term reserve",
    "reserve_floored": "Floored reserve",
    STANDARD_ERROR: "Standard error",
    "npv": "Value of profits",
    "irr": "Rate of return",
}


def totals_section(figures: Figures) -> Section:
    totals, products, unit = figures.totals, figures.products, figures.unit
    if totals is None or products is None:
        return Section("Totals", "The run has no totals.")
    kinds = figures.by_kind(products, "pv_")
    note = "Benefits, expenses and premiums are present values." if len(kinds.columns) else ""
    tables = [summary(unit, "By product", products.join(kinds), ["count", "reserve", *kinds.columns], note)]
    measures = [name for name in products.columns[1:] if _is_measure(name) and products[name].notna().any()]
    if measures:
        tables.append(summary(unit, "Other measures", products, ["reserve", *measures]))
    if sums := [name for name in products.columns if name.startswith("sum_")]:
        tables.append(summary(Unit(), "Control totals", products, ["rows", *sums]))
    keys = group_keys(totals)
    if len(keys) > 1:
        shown = [name for name in totals.columns[len(keys) :] if _is_measure(name)]
        tables.append(summary(unit, "By group", totals, ["count", "reserve", *shown]))
    if len(keys) > 1 or len(totals) > 2 * _LARGEST_GROUPS:
        tables.append(_every_group(unit, totals))
    return Section("Totals", tables=tables)


def _is_measure(name: str) -> bool:
    return name not in ("rows", "count", "reserve", "npv", "irr") and not name.startswith(("pv_", "sum_"))


def summary(unit: Unit, title: str, totals: DataFrame, names: list[str], note: str = "") -> Table:
    """The groups and their total. Of very many, the smaller ones share a line."""
    import pandas as pd

    sums = {"Total": totals} if len(totals) > 1 else {}
    if len(totals) > 2 * _LARGEST_GROUPS:
        ranked = by_size(totals)
        note = f"{note} These are the {_LARGEST_GROUPS} with the largest reserves, of {len(totals):,}."
        sums = {f"{len(totals) - _LARGEST_GROUPS:,} others": ranked.iloc[_LARGEST_GROUPS:], **sums}
        totals = ranked.iloc[:_LARGEST_GROUPS]
    blanks = dict.fromkeys(group_keys(totals), "")
    lines = [pd.DataFrame([blanks | {"product": name} | added(rows)]) for name, rows in sums.items()]
    columns = _columns(pd.concat([_labelled(totals), *lines], ignore_index=True), names)
    return unit.table(title, columns, note, is_summed=bool(sums))


def _every_group(unit: Unit, totals: DataFrame) -> Table:
    title = f"Every figure of all {len(totals):,} groups"
    if len(totals) > _LISTED_GROUPS:
        title = f"The {_LISTED_GROUPS:,} groups with the largest reserves (totals.parquet has all)"
        totals = by_size(totals).iloc[:_LISTED_GROUPS]
    note = "Cash flows are shown as their present values."
    names = [name for name in totals.columns[len(group_keys(totals)) :] if totals[name].any()]
    return unit.table(title, _columns(_labelled(totals), names), note, is_folded=True)


def _labelled(totals: DataFrame) -> DataFrame:
    """Keys as text, so that a code such as 1001 is not set as an amount."""
    labelled, keys = totals.copy(), group_keys(totals)
    labelled[keys] = totals[keys].astype("str").fillna("").replace("", "(empty)")
    return labelled


def _columns(totals: DataFrame, names: list[str]) -> list[Column]:
    columns = [Column(in_words(key), totals[key], "label") for key in group_keys(totals)]
    for name in names:
        if name.startswith("sum_"):
            columns.append(Column(in_words(f"total_{name.removeprefix('sum_')}"), totals[name], "count"))
        elif name in ("rows", "count", "irr"):
            columns.append(Column(_HEADINGS[name], totals[name], "rate" if name == "irr" else "count"))
        else:
            columns.append(Column(_HEADINGS.get(name, in_words(name.removeprefix("pv_"))), totals[name]))
    return columns


def scenarios_section(figures: Figures) -> Section | None:
    if figures.every_total is None or len(figures.scenarios) == 1:
        return None
    reserves = figures.every_total.groupby("scenario", sort=False, observed=True)["reserve"].sum()
    base = reserves[figures.base]
    changes = np.where(reserves.index == figures.base, np.nan, reserves - base)
    columns = [
        Column("Scenario", reserves.index, "label"),
        Column("Reserve", reserves),
        Column("Change", changes),
        Column("Change in %", changes / (abs(base) or np.nan), "rate"),
    ]
    bars = np.nan_to_num(changes / (np.nanmax(np.abs(changes)) or 1)).tolist()
    return Section("Scenarios", tables=[figures.unit.table("The whole book", columns, bars=bars)])
