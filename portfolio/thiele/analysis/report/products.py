"""Each product, with its own cash flows only."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from thiele.analysis.output.charts import MOST_SERIES, Chart, chart
from thiele.analysis.report.figures import Figures, Timeline, by_size, series
from thiele.analysis.report.layout import (
    Column,
    Section,
    Table,
    Unit,
    amounts_that_occur,
    each_in_words,
    in_words,
    years,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_CHARTED = 12  # products; the others get their present values alone
_SHOWN = 40
_ORDER = ("benefit", "expense", "premium")


def products_section(figures: Figures) -> Section | None:
    if figures.products is None:
        return None
    ranked = list(by_size(figures.products)["product"])
    parts = []
    for totals in figures.products.to_dict("records"):
        if (name := totals["product"]) in ranked[:_SHOWN]:
            rows = figures.projection if name in ranked[:_CHARTED] else None
            parts.append(_product(figures, totals, None if rows is None else rows[rows["product"] == name]))
    note = f"These are the {_SHOWN} with the largest reserves." if len(ranked) > _SHOWN else ""
    if figures.projection is not None and len(ranked) > _CHARTED:
        note += f" The largest {_CHARTED} have charts."
    return Section("Products", note, parts=parts)


def _product(figures: Figures, totals: Mapping[Any, Any], projection: DataFrame | None) -> Section:
    kinds, unit = figures.kinds.get(totals["product"], {}), figures.unit
    values = {name.removeprefix("pv_"): x for name, x in totals.items() if name.startswith("pv_") and x}
    memos = {name: x for name, x in values.items() if kinds.get(name) == "memo"}
    blocks: list[Chart | Table] = [_present_values(unit, values, kinds, totals["reserve"])]
    tables = []
    if projection is not None and len(projection):
        timeline = Timeline.of(projection)
        flows = series(timeline.by_year, "cf_")
        if paid := {name: amounts for name, amounts in flows.items() if kinds.get(name) != "memo"}:
            lines = each_in_words(_with_blanks(paid, projection))
            blocks.append(chart("lines", "Cash flows by year", timeline.years + 0.5, lines))
        columns = [years(timeline.years), Column("Reserve", timeline.year_starts["reserve"])]
        columns += amounts_that_occur(each_in_words(flows))
        tables.append(unit.table("Year by year", columns, is_folded=True))
    if memos:
        columns = [
            Column("Memo", list(map(in_words, memos)), "label"),
            Column("Present value", [*memos.values()]),
        ]
        tables.insert(0, unit.table("Memos", columns, "These are no part of the reserve."))
    return Section(in_words(totals["product"]), blocks=blocks, tables=tables)


def _with_blanks(flows: dict[str, np.ndarray], projection: DataFrame) -> dict[str, np.ndarray]:
    """Blanks for other products' cash flows keep each one's colour the same, if there are enough colours."""
    names = [name.removeprefix("cf_") for name in projection.columns if name.startswith("cf_")]
    return {name: flows.get(name, np.zeros(0)) for name in names} if len(names) <= MOST_SERIES else flows


def _present_values(
    unit: Unit, values: Mapping[str, float], kinds: Mapping[str, str], reserve: float
) -> Table:
    """Where their kinds are known, premiums are taken off, so that the lines add up to the reserve."""
    names = [name for kind in _ORDER for name in values if kinds.get(name) == kind] if kinds else list(values)
    is_premium = np.array([kinds.get(name) == "premium" for name in names], bool)
    amounts = np.where(is_premium, -1, 1) * [values[name] for name in names]
    columns = [
        Column("Cash flow", [*map(in_words, names), "Reserve"], "label"),
        Column("Present value", [*amounts, reserve]),
    ]
    note = "" if kinds else "Premiums are positive here, and are taken off the others."
    return unit.table("What the reserve is made of", columns, note, is_summed=True)
