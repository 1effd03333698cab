"""The page as a whole: its heading and headline figures, its sections in order, and the run's record."""

from __future__ import annotations

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from thiele.analysis.output.destination import check_destination
from thiele.analysis.output.pages import PAGE_SUFFIXES, digest_grids, grids, shown, write_page
from thiele.analysis.report.capital import capital_section
from thiele.analysis.report.figures import Figures
from thiele.analysis.report.layout import in_words, rounded
from thiele.analysis.report.products import products_section
from thiele.analysis.report.profit import profit_section
from thiele.analysis.report.projection import leading_charts, projection_section, rollforward_section
from thiele.analysis.report.simulations import simulations_section
from thiele.analysis.report.totals import scenarios_section, totals_section
from thiele.errors import InputError, Problem
from thiele.runs.record import REPORT, Record
from thiele.runs.result import Result, read

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED_REJECTS = 50


def report(run: str | os.PathLike[str] | Result, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's totals and charts as one HTML page, by default report.html in its folder."""
    if out is not None:
        check_destination(out, PAGE_SUFFIXES)
    result = run if isinstance(run, Result) else read(run)
    if out is None:
        if result.folder is None:
            cause = "the result is in memory, so the report has no folder to go in"
            raise InputError(Problem(cause=cause, fix='Name the page with out="report.html"'))
        out = result.folder / REPORT

    record, figures = result.run, Figures.of(result)
    sections = [
        totals_section(figures),
        scenarios_section(figures),
        capital_section(result, figures.unit),
        profit_section(figures),
        simulations_section(result, figures.unit),
        products_section(figures),
        projection_section(figures),
        rollforward_section(figures),
    ]
    counts = {f"Rows {name}": count for name, count in record["rows"].items()}
    return write_page(
        out,
        "report.html",
        title=_title(record),
        subtitle=_subtitle(record, figures),
        headline=_headline(record, figures),
        charts=leading_charts(figures),
        sections=[section for section in sections if section],
        rejected=_rejected(result.rejected) if record["rows"]["rejected"] else None,
        warnings=record["warnings"],
        counts=counts | {"Premiums solved": record["premiums_solved"]},
        defaults=record["defaults"],
        inputs=digest_grids(record["inputs"]),
        options={in_words(name): value for name, value in record["options"].items() if shown(value)},
        versions=record["versions"],
    )


def _title(record: Record) -> str:
    if not (text := record["options"].get("date")):
        return "Valuation report"
    day = date.fromisoformat(text)
    return f"Valuation at {day.day} {day:%B %Y}"


def _subtitle(record: Record, figures: Figures) -> str:
    parts = [Path(item["path"]).name for item in record["inputs"] if item["role"] == "model" and item["path"]]
    if len(figures.scenarios) > 1 or figures.base != "base":
        parts.append(f"figures are for the scenario {figures.base}")
    return " · ".join(parts)


def _headline(record: Record, figures: Figures) -> list[tuple[str, str, str]]:
    """Each figure's name, its rounded amount, and its full one where that says more."""
    totals, capital = figures.totals, record.get("capital", {})
    sums = {} if totals is None else totals.filter(["reserve", "count", "npv"]).sum().to_dict()
    amounts = {
        "Reserve": sums.get("reserve"),
        "Standard error": record.get("simulations", {}).get("standard_error"),
        "Capital": capital.get("total"),
        "Risk margin": capital.get("risk_margin"),
        "Value of profits": sums.get("npv"),
    }
    spelt = [(name, rounded(float(x)), shown(float(x))) for name, x in amounts.items() if x is not None]
    tiles = [(name, short, "" if full == short else full) for name, short, full in spelt]
    return [*tiles, ("Policies", shown(float(sums["count"])), "")] if sums else tiles


def _rejected(rejected: DataFrame) -> dict[str, object]:
    columns = rejected["column"].astype("str").fillna("").replace("", "(none)")
    listed = min(len(rejected), _LISTED_REJECTS)
    return {
        "count": len(rejected),
        "by_column": grids(columns.value_counts().rename("rows rejected").reset_index()),
        "note": f"The first {listed}; rejected.parquet has all." if listed < len(rejected) else "",
        "rows": grids(rejected.iloc[:listed]),
    }
