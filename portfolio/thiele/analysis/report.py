"""A run as one self-contained HTML page."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from thiele.analysis.output.charts import Chart, band, chart, histogram
from thiele.analysis.output.destination import check_destination
from thiele.analysis.output.pages import PAGE_SUFFIXES, Grid, digest_grids, grids, shown, write_page
from thiele.errors import InputError, Problem
from thiele.formatting import format_column
from thiele.runs.capital import SCOPE, capital_lines
from thiele.runs.record import REPORT
from thiele.runs.result import Result, read
from thiele.runs.simulations import STANDARD_ERROR, distribution_lines, standard_error

if TYPE_CHECKING:
    from pandas import DataFrame

_LARGEST_GROUPS = 20
_LISTED_GROUPS = 2_000
_LISTED_REJECTS = 50
_PLOTTED_MEANS = 200


@dataclass(frozen=True, slots=True)
class _Part:
    title: str
    note: str
    grids: list[Grid]
    charts: list[Chart] = field(default_factory=list)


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

    record = result.run
    totals, projection = _output(result, "totals"), _output(result, "projection")
    scenarios = next((list(f["scenario"].unique()) for f in (totals, projection) if f is not None), [])
    base = scenarios[0] if scenarios and "base" not in scenarios else "base"
    base_totals = None if totals is None else _scenario(totals, base)
    return write_page(
        out,
        "report.html",
        title="Valuation report",
        subtitle=_subtitle(record, base if len(scenarios) > 1 or base != "base" else None),
        headline=_headline(record, base_totals),
        totals=[] if base_totals is None else _totals(base_totals),
        every_group=None if base_totals is None else _every_group(base_totals),
        base=base,
        scenarios=_scenarios(totals, base) if totals is not None and len(scenarios) > 1 else [],
        simulations=_simulations(result) if "simulations" in record else None,
        capital=_capital(result) if "capital" in record else [],
        projection=[] if projection is None else _projection(_scenario(projection, base)),
        rejected=_rejected(result.rejected) if record["rows"]["rejected"] else None,
        warnings=record["warnings"],
        defaults=record["defaults"],
        inputs=digest_grids(record["inputs"]),
        options={name: value for name, value in record["options"].items() if shown(value)},
        versions=record["versions"],
    )


def _output(result: Result, name: str) -> DataFrame | None:
    frame = getattr(result, name) if result.has(name) else None
    return None if frame is None or frame.empty else frame


def _scenario(frame: DataFrame, name: str) -> DataFrame:
    """The base has no loss to show, and groups' standard errors do not add up."""
    return frame[frame["scenario"] == name].drop(
        columns=["scenario", "loss", STANDARD_ERROR], errors="ignore"
    )


def _subtitle(record: dict[str, Any], scenario: str | None) -> str:
    models = [
        Path(item["path"]).name for item in record["inputs"] if item["role"] == "model" and item["path"]
    ]
    date = record["options"].get("date")
    parts = [
        *models,
        date and f"at the end of {date}",
        scenario and f"figures are for the scenario {scenario}",
    ]
    return " · ".join(filter(None, parts))


def _headline(record: dict[str, Any], totals: DataFrame | None) -> dict[str, object]:
    sums = {} if totals is None else {"Reserve": totals["reserve"].sum(), "Policies": totals["count"].sum()}
    if simulations := record.get("simulations"):
        sums["Standard error"] = simulations["standard_error"]
    if capital := record.get("capital"):
        sums |= {"Capital": capital["total"], "Risk margin": capital["risk_margin"]}
    return {
        **{name: shown(float(value)) for name, value in sums.items() if value is not None},
        **{f"Rows {name}": count for name, count in record["rows"].items()},
        "Premiums solved": record["premiums_solved"],
    }


def _keys(totals: DataFrame) -> list[str]:
    return list(totals.columns[: totals.columns.get_loc("rows")])


def _added(figures: DataFrame) -> dict[str, float]:
    """Several groups as one. Variances add, and a sum is empty where any of its terms is."""
    return {
        name: np.sqrt((column**2).sum(skipna=False)) if name == "std" else column.sum(skipna=False)
        for name, column in figures.items()
    }


def _totals(totals: DataFrame) -> list[_Part]:
    import pandas as pd

    keys = _keys(totals)
    figures = totals.drop(columns=keys)
    products = pd.DataFrame(
        {"product": product, **_added(groups)}
        for product, groups in figures.groupby(totals["product"], sort=False, observed=True)
    )
    present_values = [name for name in figures if name.startswith("pv_")]
    parts = [_summary("By product", products.drop(columns=present_values))]
    if len(keys) > 1:
        parts.append(_summary("By group", totals.drop(columns=present_values)))
    if present_values:
        parts.append(_summary("Present values by product", products, present_values))
    return parts


def _summary(title: str, totals: DataFrame, columns: list[str] | None = None) -> _Part:
    """The groups and their total. Of very many, the smaller ones share a line."""
    import pandas as pd

    keys, note, sums = _keys(totals), "", {"Total": totals}
    if len(totals) > 2 * _LARGEST_GROUPS:
        ranked = _by_size(totals)
        note = f"The {_LARGEST_GROUPS} with the largest reserves, of {len(totals):,}."
        sums = {f"{len(totals) - _LARGEST_GROUPS:,} others": ranked.iloc[_LARGEST_GROUPS:], **sums}
        totals = ranked.iloc[:_LARGEST_GROUPS]
    lines = pd.DataFrame({"product": name, **_added(rows.drop(columns=keys))} for name, rows in sums.items())
    table = pd.concat([_labelled(totals), lines], ignore_index=True)
    return _Part(title, note, grids(table if columns is None else table[keys + columns], keys=len(keys)))


def _by_size(totals: DataFrame) -> DataFrame:
    return totals.sort_values("reserve", key=abs, ascending=False, kind="stable")


def _labelled(totals: DataFrame) -> DataFrame:
    """Keys as text, so that a code such as 1001 is not set as an amount."""
    labelled, keys = totals.copy(), _keys(totals)
    labelled[keys] = totals[keys].astype("str").fillna("").replace("", "(empty)")
    return labelled


def _every_group(totals: DataFrame) -> _Part | None:
    keys = _keys(totals)
    if len(keys) == 1 and len(totals) <= 2 * _LARGEST_GROUPS:
        return None
    title = f"Every figure of all {len(totals):,} groups"
    if len(totals) > _LISTED_GROUPS:
        title = f"The {_LISTED_GROUPS:,} groups with the largest reserves; totals.parquet has all"
        totals = _by_size(totals).iloc[:_LISTED_GROUPS]
    return _Part(title, "", grids(_labelled(totals), keys=len(keys)))


def _scenarios(totals: DataFrame, base: str) -> list[dict[str, object]]:
    reserves = totals.groupby("scenario", sort=False, observed=True)["reserve"].sum()
    changes = reserves - reserves[base]
    largest, size = changes.abs().max(), abs(reserves[base])
    amounts = format_column("reserve", [*reserves, *changes])
    return [
        {
            "name": name,
            "reserve": amounts[i],
            "change": "" if name == base else amounts[len(reserves) + i],
            "percent": f"{change / size:+z,.2%}" if size and name != base else "",
            "bar": change / largest if largest else 0,
        }
        for i, (name, change) in enumerate(changes.items())
    ]


def _simulations(result: Result) -> _Part:
    record, rows = result.run["simulations"], result.simulations
    labels, amounts = zip(*distribution_lines(record), strict=True)
    reserves = rows[rows["scenario"] == "base"].groupby("simulation")["reserve"].sum().to_numpy()
    charts = (
        [histogram("Distribution of the reserve", reserves), _convergence(reserves)]
        if len(reserves) > 1
        else []
    )
    note = (
        f"The whole book's reserve. Simulations: {record['count']:,}. Every other figure is a mean over them."
    )
    return _Part("Simulations", note, grids(pa.table({"figure": labels, "reserve": amounts})), charts)


def _convergence(reserves: np.ndarray) -> Chart:
    """The first few means are left out, as their wide band would flatten the rest."""
    counts = np.unique(np.linspace(max(2, len(reserves) // 50), len(reserves), _PLOTTED_MEANS).astype(int))
    means = np.array([reserves[:count].mean() for count in counts])
    errors = np.array([standard_error(reserves[:count]) for count in counts])
    return band("Convergence of the mean", counts, means, 2 * errors)


def _capital(result: Result) -> list[_Part]:
    record, table = result.run["capital"], result.capital
    risks, scenarios, amounts = zip(*capital_lines(record), strict=True)
    today = pa.table({"risk": risks, "biting scenario": scenarios, "charge": amounts})
    parts = [_Part("Charges", SCOPE, grids(today))]
    if record["risk_margin"] is not None:
        t = table["t"].to_numpy()
        charges = {name: table[f"charge_{name}"].to_numpy() for name in record["risks"]}
        run_off = [
            chart("lines", "Total capital", t, {"total": table["total"].to_numpy()}),
            chart("lines", "Each charge", t, charges),
        ]
        note = f"The risk margin is {shown(record['risk_margin'])}: the sum of each year's discounted cost."
        parts.append(_Part("Risk margin", note, grids(table, keys=1), run_off))
    return parts


def _projection(projection: DataFrame) -> list[_Part]:
    figures = projection.iloc[:, projection.columns.get_loc("t") :]
    by_date = figures.groupby("t").sum(skipna=False)
    t = by_date.index.to_numpy(float)
    year = np.floor(t + 1e-9)
    year_starts, by_year = by_date[t - year < 1e-9], by_date.groupby(year).sum(skipna=False).rename_axis("t")
    years = by_year.index.to_numpy(float)

    def series(frame: DataFrame, prefix: str) -> dict[str, np.ndarray]:
        used = [name for name in frame if name.startswith(prefix) and frame[name].any()]
        return {name.removeprefix(prefix): frame[name].to_numpy(float) for name in used}

    def table(frame: DataFrame, *prefixes: str) -> list[Grid]:
        return grids(frame[[name for name in frame if name.startswith(prefixes)]].reset_index(), keys=1)

    by_product = projection.groupby(["t", "product"], observed=True)["reserve"].sum().unstack(fill_value=0)
    run_off = [chart("lines", "Run-off", t, series(by_date[["reserve", "reserve_in_force"]], ""))]
    if len(by_product.columns) > 1:
        run_off.append(chart("lines", "Reserve by product", t, series(by_product, ""), additive=True))
    return [
        _Part(
            "Reserve",
            "reserve is what is expected at t; reserve_in_force holds each policy in its present state.",
            table(year_starts[["reserve", "reserve_in_force"]], "reserve"),
            run_off,
        ),
        _Part(
            "Cash flows by year",
            "Expected payments in the year from t, undiscounted. net_cashflow is premiums less "
            "benefits and expenses.",
            table(by_year, "cf_", "net_cashflow"),
            [
                chart("bars", "Net cash flow", years, {"net_cashflow": by_year["net_cashflow"].to_numpy()}),
                chart("lines", "Each cash flow", years + 0.5, series(by_year, "cf_")),
            ],
        ),
        _Part(
            "Policies by state",
            "The expected count at t of the policies that are issued and within their term.",
            table(year_starts, "in_"),
            [chart("areas", "Occupancy", t, series(by_date, "in_"), additive=True)],
        ),
        *([_rollforward(year_starts, by_year)] if "unpaid" in figures else []),
    ]


def _rollforward(year_starts: DataFrame, by_year: DataFrame) -> _Part:
    table = year_starts[["reserve", "unpaid"]].join(by_year[["reserve_issued", "net_cashflow", "interest"]])
    note = "Each line adds up to the next year's reserve and unpaid: claims incurred but not yet paid."
    return _Part("Roll-forward", note, grids(table.reset_index(), keys=1))


def _rejected(rejected: DataFrame) -> dict[str, object]:
    columns = rejected["column"].astype("str").fillna("").replace("", "(none)")
    listed = min(len(rejected), _LISTED_REJECTS)
    return {
        "count": len(rejected),
        "by_column": grids(columns.value_counts().rename("rows rejected").reset_index()),
        "note": f"The first {listed}; rejected.parquet has all." if listed < len(rejected) else "",
        "rows": grids(rejected.iloc[:listed]),
    }
