"""What the command prints of a run: totals, scenarios beside the base, and the reserve table by year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.cli.terminal_tables import Column, print_note, print_table
from thiele.errors import printable
from thiele.files.arrays import texts, to_numpy
from thiele.files.calendar_range import within_calendar
from thiele.formatting import format_column
from thiele.model import Model
from thiele.model.definitions import Profit
from thiele.runs.capital import SCOPE, capital_lines
from thiele.runs.result import Result
from thiele.runs.simulations import STANDARD_ERROR, distribution_lines

_KINDS = {"benefit": "benefits", "expense": "expenses", "premium": "premiums"}
_ALL_GROUPS_UP_TO = 30
_LARGEST_GROUPS = 10
_SHOWN_SCENARIOS = 40
_EVERY_YEAR_UP_TO = 25
_SOLVER_ERROR = 1e-6  # as a share of the present values


def print_run(result: Result, model: Model) -> None:
    run = result.run
    rows = ", ".join(f"{count:,} {name}" for name, count in run["rows"].items())
    date = f" at {run['options']['date']}" if run["options"]["date"] else ""
    print(f"Rows{date}: {rows}.")
    print(f"Premiums solved: {run['premiums_solved']:,}. Time: {run['timings']['total']:,.1f} s.")
    if result.has("totals") and len(totals := result.arrow("totals")):
        _print_totals(_base(totals), model, run["options"]["by"])
        if len(run["options"]["scenarios"]) > 1:
            _print_scenarios(totals, run["options"]["scenarios"])
        if model.profit:
            _print_profit(totals, model.profit)
    if "simulations" in run:
        _print_simulations(run["simulations"])
    if "capital" in run:
        _print_capital(run["capital"])
    if result.has("projection") and len(projection := _base(result.arrow("projection"))):
        _print_reserve_table(projection, model)
        if result.has("totals"):
            _print_gap(_base(result.arrow("totals")), projection)
        if model.profit:
            _print_signature(projection)
        if "rollforward" in run["options"]["measures"]:
            _print_rollforward(projection)
    print(f"\nThe results are in {printable(str(result.folder))}")


def _base(table: pa.Table) -> pa.Table:
    return table.filter(pc.equal(table["scenario"], texts(["base"])[0]))


def _places(column: pa.ChunkedArray, names: Sequence[str]) -> np.ndarray:
    return to_numpy(pc.index_in(column, value_set=texts(names)))


def _by_kind(table: pa.Table, model: Model, prefix: str) -> dict[str, np.ndarray]:
    """The cash flows added up as benefits, expenses and premiums. One name may differ in kind by product."""
    products = _places(table["product"], [product.name for product in model.products])
    sums = {kind: np.zeros(len(table)) for kind in _KINDS}
    for place in np.unique(products):
        rows = np.flatnonzero(products == place)
        for flow in (flow for flow in model.products[place].cashflows if flow.kind in _KINDS):
            sums[flow.kind][rows] += to_numpy(table[prefix + flow.name])[rows]
    return {_KINDS[kind]: values for kind, values in sums.items() if values.any()}


def _memos(totals: pa.Table, model: Model) -> dict[str, np.ndarray]:
    """Each by its name, since memos need not be of one unit."""
    products = _places(totals["product"], [product.name for product in model.products])
    memos: dict[str, np.ndarray] = {}
    for place in np.unique(products):
        for name in (f"pv_{flow.name}" for flow in model.products[place].cashflows if flow.kind == "memo"):
            values = memos.setdefault(name, np.zeros(len(totals)))
            values[products == place] = to_numpy(totals[name])[products == place]
    return memos


def _print_totals(totals: pa.Table, model: Model, by: Sequence[str]) -> None:
    reserve = to_numpy(totals["reserve"])
    main = {"policies": to_numpy(totals["count"])}
    main |= {f"pv {kind}": values for kind, values in _by_kind(totals, model, "pv_").items()}
    main["reserve"] = reserve
    later = totals.column_names[totals.column_names.index("reserve") + 1 :]
    measures = {
        name: to_numpy(totals[name])
        for name in later
        if not name.startswith("pv_") and name not in ("loss", "npv", "irr", STANDARD_ERROR)
    }

    names = list(dict.fromkeys(pc.unique(totals["product"]).to_pylist()))
    places = _places(totals["product"], names)
    products = [([name], np.flatnonzero(places == i)) for i, name in enumerate(names)]
    _print_groups("Totals", ["product"], products, main, "products")
    if by:
        keys = ["product", *totals.column_names[2 : 2 + len(by)]]
        labels = zip(*(within_calendar(totals[key]).to_pylist() for key in keys), strict=True)
        groups = [(label, np.array([i])) for i, label in enumerate(labels)]
        _print_groups("By group", keys, groups, {"policies": main["policies"], "reserve": reserve}, "groups")
    if memos := _memos(totals, model):
        _print_groups(
            "Memos, which are no part of the reserve",
            ["product"],
            products,
            {"reserve": reserve, **memos},
            "products",
        )
    if measures:
        _print_groups("Measures", ["product"], products, {"reserve": reserve, **measures}, "products")


def _print_groups(
    title: str,
    keys: Sequence[str],
    groups: list[tuple[Any, np.ndarray]],
    figures: Mapping[str, np.ndarray],
    plural: str,
) -> None:
    """Each group is its labels and its rows of `figures`. Of very many, the smaller ones share a line."""
    note, blank, everything = "", [""] * (len(keys) - 1), np.arange(len(figures["reserve"]))
    if len(groups) > _ALL_GROUPS_UP_TO:
        note = f"The {_LARGEST_GROUPS} largest reserves of {len(groups):,} {plural}."
        ranked = sorted(groups, key=lambda group: -abs(figures["reserve"][group[1]].sum()))
        shown, others = ranked[:_LARGEST_GROUPS], ranked[_LARGEST_GROUPS:]
        groups = [*shown, (["others", *blank], np.concatenate([rows for _, rows in others]))]
    if total := len(groups) > 1:
        groups = [*groups, (["total", *blank], everything)]

    def added(name: str, rows: np.ndarray) -> float:
        return float(np.linalg.norm(figures[name][rows]) if name == "std" else figures[name][rows].sum())

    columns = [
        Column(key, ["(empty)" if label[i] is None else str(label[i]) for label, _ in groups], "label")
        for i, key in enumerate(keys)
    ]
    for name in figures:
        is_amount = name != "policies" and not name.startswith("sum_")  # a control total keeps every digit
        columns.append(
            Column(name, [added(name, rows) for _, rows in groups], "amount" if is_amount else "count")
        )
    print_table(title, columns, note, total=total)


def _print_scenarios(totals: pa.Table, names: Sequence[str]) -> None:
    reserves = np.bincount(_places(totals["scenario"], names), to_numpy(totals["reserve"]), len(names))
    changes, note = reserves - reserves[0], ""
    shown = sorted(1 + np.argsort(-abs(changes[1:]), kind="stable")[:_SHOWN_SCENARIOS])
    if len(shown) < len(names) - 1:
        note = f"The {len(shown)} largest changes of {len(names) - 1:,} scenarios."
    shares = [f"{changes[i] / abs(reserves[0]):+z,.2%}" if reserves[0] else "" for i in shown]
    columns = [
        Column("scenario", [names[i] for i in (0, *shown)], "label"),
        Column("reserve", [reserves[i] for i in (0, *shown)]),
        Column("change", [np.nan, *changes[shown]]),
        Column("%", ["", *shares], "text"),
    ]
    print_table("Scenarios", columns, note)


def _print_simulations(record: Mapping[str, Any]) -> None:
    labels, amounts = zip(*distribution_lines(record), strict=True)
    title = f"The whole book in {record['count']:,} simulation{'s' * (record['count'] > 1)}"
    print_table(title, [Column("figure", labels, "label"), Column("reserve", amounts)])


def _print_profit(totals: pa.Table, profit: Profit) -> None:
    """A rate of return does not add up, so each scenario and group has its own line."""
    keys, shown = totals.column_names[: totals.column_names.index("rows")], totals[:_ALL_GROUPS_UP_TO]
    labels = {key: within_calendar(shown[key]).to_pylist() for key in keys}
    columns = [
        Column(key, ["(empty)" if x is None else str(x) for x in own], "label") for key, own in labels.items()
    ]
    rates = ["" if rate is None else f"{rate:z,.2%}" for rate in shown["irr"].to_pylist()]
    note = f"Reserves are held on {printable(profit.reserves)}, and npv is at {100 * profit.hurdle:g}%."
    if "" in rates:
        note += " There is an irr only where the profits change sign once."
    if len(shown) < len(totals):
        note += f" These are the first {len(shown)} of {len(totals):,} lines."
    print_table(
        "Profit", [*columns, Column("npv", shown["npv"].to_pylist()), Column("irr", rates, "text")], note
    )


def _print_capital(capital: Mapping[str, Any]) -> None:
    risks, scenarios, amounts = zip(*capital_lines(capital), strict=True)
    columns = [Column("risk", risks, "label"), Column("biting scenario", scenarios, "label")]
    note = ""
    if (margin := capital["risk_margin"]) is not None:
        note = f"Risk margin: {format_column('', [margin], decimals=2 if margin >= 100 else None)[0]}."
    print_table("Capital", [*columns, Column("charge", amounts)], note, total=True)
    print_note(SCOPE)


def _years_and_months(projection: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.rint(to_numpy(projection["t"]) * 12).astype(np.int64), 12)


def _shown_years(last: int) -> list[int]:
    return [year for year in range(last + 1) if year <= _EVERY_YEAR_UP_TO or year % 5 == 0 or year == last]


def _print_reserve_table(projection: pa.Table, model: Model) -> None:
    years, month = _years_and_months(projection)
    figures = {
        heading: np.where(month == 0, to_numpy(projection[name]), 0)
        for heading, name in (("reserve", "reserve"), ("if in force", "reserve_in_force"))
    }
    figures |= _by_kind(projection, model, "cf_")
    last = int(years.max())
    shown = _shown_years(last)
    columns = [Column(name, np.bincount(years, values)[shown].tolist()) for name, values in figures.items()]
    note = "Reserves at the start of each year, and the payments expected during it."
    note += "\n'if in force' keeps every policy in its present state."
    if len(shown) <= last:
        note += f"\nAfter year {_EVERY_YEAR_UP_TO}, every fifth year is shown."
    print_table("Reserve table", [Column("year", list(map(str, shown)), "label"), *columns])
    print(note)


def _print_signature(projection: pa.Table) -> None:
    years, month = _years_and_months(projection)
    shown = _shown_years(int(years.max()))
    figures = {
        "reserve held": np.where(month == 0, to_numpy(projection["reserve_held"]), 0),
        "net cashflow": to_numpy(projection["net_cashflow"]),
        "profit": to_numpy(projection["profit"]),
    }
    columns = [Column(name, np.bincount(years, values)[shown].tolist()) for name, values in figures.items()]
    note = "The reserve held at the start of each year, and the profit that emerges by its end."
    print_table("Profit signature", [Column("year", list(map(str, shown)), "label"), *columns], note)


def _print_rollforward(projection: pa.Table) -> None:
    years, month = _years_and_months(projection)
    shown = _shown_years(int(years.max()))
    columns = [Column("year", list(map(str, shown)), "label")]
    for name in ("reserve", "unpaid", "reserve_issued", "net_cashflow", "interest"):
        values = to_numpy(projection[name])
        values = np.where(month == 0, values, 0) if name in ("reserve", "unpaid") else values
        columns.append(Column(name.replace("_", " "), np.bincount(years, values)[shown].tolist()))
    print_table("Roll-forward", columns, "Each line adds up to the next year's reserve and unpaid.")


def _print_gap(totals: pa.Table, projection: pa.Table) -> None:
    """The totals include business that is still to be written, and the projection only from its issue."""
    today = to_numpy(projection["reserve"])[to_numpy(projection["t"]) == 0].sum()
    size = sum(abs(to_numpy(totals[name])).sum() for name in totals.column_names if name.startswith("pv_"))
    if abs(to_numpy(totals["reserve"]).sum() - today) > _SOLVER_ERROR * size:
        print("Year 0 is not the total above: policies enter this table when they are issued.")
