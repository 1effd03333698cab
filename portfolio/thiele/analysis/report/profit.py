"""The profit signature, with its value and its rate of return."""

from thiele.analysis.output.charts import Chart, chart
from thiele.analysis.report.figures import Figures, Timeline, added
from thiele.analysis.report.layout import Column, Section, Table, years
from thiele.analysis.report.totals import summary


def profit_section(figures: Figures) -> Section | None:
    blocks: list[Chart | Table] = []
    tables, unit = [], figures.unit
    if figures.totals is not None and figures.every_total is not None and "npv" in figures.totals:
        note = "Profits are valued at the hurdle rate. They have a rate of return if they change sign once."
        blocks.append(summary(unit, "Future profits", figures.totals, ["npv", "irr"], note))
        if len(figures.scenarios) > 1:
            scenarios = figures.every_total.groupby("scenario", sort=False, observed=True)
            books = [added(groups) for _, groups in scenarios]
            columns = [
                Column("Scenario", figures.scenarios, "label"),
                Column("Value of profits", [book["npv"] for book in books]),
            ]
            if len(figures.totals) == 1:
                columns.append(Column("Rate of return", [book["irr"] for book in books], "rate"))
            tables.append(unit.table("By scenario", columns))
    if figures.projection is not None and "profit" in figures.projection:
        timeline = Timeline.of(figures.projection)
        profits = timeline.by_year["profit"].to_numpy(float)
        signature = chart("bars", "Profit signature", timeline.years, {"Profit in the year": profits})
        blocks.append(signature)
        columns = [
            years(timeline.years),
            Column("Reserve held", timeline.year_starts["reserve_held"]),
            Column("Net cash flow", timeline.by_year["net_cashflow"]),
            Column("Profit", profits),
        ]
        tables.append(unit.table("Profit year by year", columns, is_folded=True))
    return Section("Profit", blocks=blocks, tables=tables) if blocks else None
