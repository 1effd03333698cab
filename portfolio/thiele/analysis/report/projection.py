"""The whole book over time: the leading charts, the reserve table and the roll-forward."""

from dataclasses import replace

import numpy as np

from thiele.analysis.output.charts import Chart, chart
from thiele.analysis.report.figures import Figures, Timeline, series
from thiele.analysis.report.layout import Column, Section, amounts_that_occur, each_in_words, years

_VISIBLE = 1e-3  # of a chart's height


def leading_charts(figures: Figures) -> list[Chart]:
    if (projection := figures.projection) is None:
        return []
    timeline = Timeline.of(projection)
    by_product = projection.groupby(["t", "product"], observed=True)["reserve"].sum().unstack(fill_value=0)
    reserves = series(by_product[list(projection["product"].unique())])
    net = {"Premiums less benefits and expenses": timeline.by_year["net_cashflow"].to_numpy(float)}
    run_off = chart("areas", "Run-off of the reserve", timeline.t, reserves, additive=True)
    if figures.totals is not None:
        gap = figures.totals["reserve"].sum() - timeline.by_date["reserve"].iloc[0]
        if abs(gap) > _VISIBLE * timeline.by_date["reserve"].abs().max():
            run_off = replace(run_off, note="Future new business joins when it is issued.")
    return [run_off, chart("bars", "Net cash flow by year", timeline.years, net)]


def projection_section(figures: Figures) -> Section:
    if (projection := figures.projection) is None:
        note = "The run has no projection. For charts and tables by year, include projection in --outputs."
        return Section("Year by year", note)
    kinds = figures.by_kind(projection, "cf_")
    timeline = Timeline.of(projection.join(kinds))
    starts, by_year = timeline.year_starts, timeline.by_year
    balances = {"Reserve": "reserve", "If in force": "reserve_in_force"}
    run_off = {heading: timeline.by_date[name].to_numpy(float) for heading, name in balances.items()}
    states = each_in_words(series(timeline.by_date, "in_"))
    charts = [
        chart("lines", "Reserve table", timeline.t, run_off),
        chart("areas", "Policies by state", timeline.t, states, additive=True),
    ]
    reserves = [
        years(timeline.years),
        *(Column(heading, starts[name]) for heading, name in balances.items()),
        *(Column(heading, by_year[heading]) for heading in kinds.columns),
        Column("Net cash flow", by_year["net_cashflow"]),
    ]
    counts = [Column(name, own, "count") for name, own in each_in_words(series(starts, "in_")).items()]
    tables = [
        figures.unit.table(
            "Reserves and cash flows",
            reserves,
            "The expected reserve at the start of each year, and the payments during it, undiscounted. "
            "“If in force” holds every policy in its present state.",
        ),
        figures.unit.table(
            "Policies by state",
            [years(timeline.years), *counts],
            "The expected number of the policies that are issued and within their term.",
            is_folded=True,
        ),
    ]
    return Section("Year by year", blocks=charts, tables=tables)


def rollforward_section(figures: Figures) -> Section | None:
    if figures.projection is None or "unpaid" not in figures.projection:
        return None
    timeline = Timeline.of(figures.projection)
    starts, by_year = timeline.year_starts, timeline.by_year
    opening = (starts["reserve"] + starts["unpaid"]).to_numpy(float)
    steps = {
        "Unpaid claims": starts["unpaid"],
        "New business": by_year["reserve_issued"],
        "Net cash flow": by_year["net_cashflow"],
        "Interest": by_year["interest"],
    }
    columns = [
        years(timeline.years),
        Column("Reserve", starts["reserve"]),
        *amounts_that_occur(steps),
        Column("Carried forward", np.append(opening[1:], 0)),
    ]
    note = "Each line adds up to what is carried forward: the next year's reserve and unpaid claims."
    return Section("Roll-forward", tables=[figures.unit.table("From each year to the next", columns, note)])
