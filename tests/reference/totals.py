"""The totals of a group of policies that are no sums: `npv`, `irr` and the error of the simulations."""

import math
import statistics
from collections import Counter
from itertools import pairwise

from scipy.optimize import brentq

from reference.contract import Contract
from reference.projection import project
from reference.results import value


def profit_totals(model, policies, *, scenario="base", set=None):
    """`npv`, and `irr` or None."""
    contracts = [Contract(model, policy, scenario, set or {}) for policy in policies]
    years = range(math.ceil(max(0, *(each.term - each.now for each in contracts))) + 2)  # claims may be late
    tables = [project(model, policy, years, scenario=scenario, set=set) for policy in policies]
    rows = [_summed(rows) for rows in zip(*tables, strict=True)]
    size = max(abs(x) for row in rows for name, x in row.items() if name.startswith(("cf_", "reserve_held")))
    profits = {t + 1: row["profit"] for t, row in enumerate(rows) if abs(row["profit"]) > 1e-9 * size}
    npv = sum(row["profit"] / (1 + model["profit"]["hurdle"]) ** (t + 1) for t, row in enumerate(rows))
    changes = sum(a * b < 0 for a, b in pairwise(profits.values()))
    return {"npv": npv, "irr": _irr(profits) if changes == 1 else None}


def simulation_totals(model, policies, *, scenario="base", set=None):
    """The group's rows of `simulations.parquet`, and its `reserve_standard_error` or None."""
    rows = []
    for number in range(1, model["simulations"] + 1):
        total = _summed(
            value(model, each, scenario=scenario, set=set, simulation=number) for each in policies
        )
        rows.append(
            {"simulation": number} | {name: total[name] for name in total if name not in ("count", "premium")}
        )
    reserves = [float(row["reserve"]) for row in rows]
    return rows, statistics.stdev(reserves) / math.sqrt(len(rows)) if len(rows) > 1 else None


def _summed(rows):
    total = Counter()
    for row in rows:
        total.update(row)
    return total


def _irr(profits):
    def present(force):
        return sum(profit * math.exp(-force * t) for t, profit in profits.items())

    bound = 0.5
    while present(-bound) * present(bound) > 0:
        bound *= 2
    return math.expm1(brentq(present, -bound, bound, xtol=1e-15))
