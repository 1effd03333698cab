"""The capital that a run's scenarios call for, and its risk margin.

With c each risk's charge, R their correlation and v the discount factor:

    total(t) = √(c(t)′ R c(t)),    c(t) = c(0) max(0, driver(t) / driver(0))
    risk margin = Σ cost_of_capital(t) total(t) v(t + 1)
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.engine import Plan
from thiele.files.arrays import from_numpy
from thiele.model.definitions import Capital, Risk
from thiele.names import YEARLY_PROFIT
from thiele.runs.record import Record
from thiele.runs.totals import Totals

SCOPE = "This covers only the risks listed. It is not an insurer's whole capital requirement."


@dataclass(frozen=True, slots=True)
class CapitalResults:
    table: pa.Table
    record: Record  # for run.json


def left_out(capital: Capital, valued: Container[str]) -> list[str]:
    """The scenarios that a risk needs, and that a run does not value."""
    return [name for name in capital.scenarios() if name not in valued]


def capital_results(plan: Plan, totals: Totals) -> CapitalResults:
    capital = plan.model.capital
    assert capital is not None
    costs = {risk: _costs(risk, totals) for risk in capital.risks}
    today = {risk: max(own.values()) for risk, own in costs.items()}
    t, charges, cost = np.zeros(1), np.array([[charge] for charge in today.values()]), None
    if plan.risk_margin is not None:
        columns = _yearly_columns(plan, totals)
        t = np.arange(len(columns["reserve"]), dtype=float)
        charges = np.array([_run_off(plan, risk, charge, t, columns) for risk, charge in today.items()])
    # einsum adds in one order, where a matrix product might not.
    total = np.sqrt(np.maximum(0, np.einsum("it,ij,jt->t", charges, capital.correlation, charges)))
    table = {"t": t, **{f"charge_{risk.name}": own for risk, own in zip(today, charges, strict=True)}}
    table["total"] = total
    if plan.risk_margin is not None and capital.cost_of_capital is not None:
        rate = plan.risk_margin.evaluate(capital.cost_of_capital, t, {})
        table["cost"] = cost = rate * total * plan.risk_margin.discount(t + 1)
    record = {
        "total": float(total[0]),
        "risk_margin": None if cost is None else float(cost.sum()),
        "risks": {
            risk.name: {"charge": today[risk], "scenario": _biting(own)} for risk, own in costs.items()
        },
    }
    return CapitalResults(pa.table({name: from_numpy(column) for name, column in table.items()}), record)


def capital_lines(record: Mapping[str, Any]) -> list[tuple[str, str, float]]:
    """For a reader: each risk with its biting scenario and charge, the diversification, and the total."""
    lines = [(name, risk["scenario"] or "(none)", risk["charge"]) for name, risk in record["risks"].items()]
    diversification = record["total"] - sum(charge for _, _, charge in lines)
    return [*lines, ("diversification", "", diversification), ("total", "", record["total"])]


def _costs(risk: Risk, totals: Totals) -> dict[str, float]:
    if not risk.is_offsetting:
        losses = totals.by_scenario("loss")
        return {name: losses[name] for name in risk.scenarios}
    reserves = totals.by_scenario("reserve")
    return {name: max(0.0, reserves[name] - reserves["base"]) for name in risk.scenarios}


def _biting(costs: Mapping[str, float]) -> str | None:
    """The first of the dearest, unless none costs anything."""
    dearest = max(costs, key=costs.__getitem__)
    return dearest if costs[dearest] > 0 else None


def _yearly_columns(plan: Plan, totals: Totals) -> dict[str, np.ndarray]:
    """What a driver may read, whatever the months between the projection's rows."""
    assert plan.risk_margin is not None
    rows, columns = totals.whole_base_projection(), dict[str, np.ndarray]()
    year_starts = np.arange(0, len(rows["reserve"]), 12 // plan.request.every_months)
    t = np.arange(len(year_starts), dtype=float)
    at_start = np.concatenate([[1.0], plan.risk_margin.discount(t[1:])])
    at_middle = plan.risk_margin.discount(t + 0.5)
    for name in plan.columns.for_drivers:
        if name.startswith("pv_"):
            present = columns[f"cf_{name.removeprefix('pv_')}"] * at_middle
            columns[name] = np.cumsum(present[::-1])[::-1] / at_start
        elif name.startswith("cf_") or name == "net_cashflow":
            columns[name] = np.add.reduceat(rows[name], year_starts)
        else:
            columns[name] = rows[YEARLY_PROFIT if name == "profit" else name][year_starts]
    return columns


def _run_off(
    plan: Plan, risk: Risk, charge: float, t: np.ndarray, columns: Mapping[str, np.ndarray]
) -> np.ndarray:
    assert plan.risk_margin is not None and risk.driver is not None
    if charge == 0:
        return np.zeros(len(t))
    driver = plan.risk_margin.evaluate(risk.driver, t, columns)
    if driver[0] <= 0:
        cause = (
            f"the driver of {risk.name!r} is {driver[0]:zg} at t = 0, so its charge cannot run off in "
            "proportion to it"
        )
        fix = "Choose a driver that starts above 0, such as the pv_ of a cash flow that the risk affects"
        raise plan.risk_margin.refusal(risk.driver, cause, fix)
    return charge * np.maximum(0, driver / driver[0])
