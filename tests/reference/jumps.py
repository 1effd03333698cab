"""Where a continuous product's formulas and payments may jump or bend."""

import ast
import math
from bisect import bisect_left
from itertools import pairwise

from reference.contract import PERIOD_MONTHS, SAME_DATE, snap
from reference.formulas import calls, parse, texts


def nodes_of(family, start, cuts):
    """The dates from `start` to the term between which all is smooth on every basis. They include `cuts`."""
    dates = [*cuts, *(date for contract in family.values() for date in _dates(contract))]
    return distinct(start, dates, next(iter(family.values())).term)


def distinct(start, dates, end):
    dates = [start, *sorted(snap(date) for date in dates if start < date < end - SAME_DATE), end]
    return [start] + [date for before, date in pairwise(dates) if date - before > SAME_DATE]


def nearest(nodes, date):
    """The index of the node that stands for a date."""
    node = bisect_left(nodes, date - 2 * SAME_DATE)
    assert abs(nodes[node] - date) <= 2 * SAME_DATE
    return node


def running_flows(contract, a, b):
    """The continuous payments and claims of the interval between two nodes."""
    flows = [flow for flow in contract.flows if flow.dates is None and (flow.states or flow.arrows)]
    return [flow for flow in flows if flow.start < (a + b) / 2 < flow.until]


def clock_jumps(family, longest):
    """The times in a state, up to `longest`. A formula must test or look up the bare `time_in_state`."""
    times = [time for contract in family.values() for time in _readings(contract, "time_in_state")]
    return distinct(0, [*times, *range(math.ceil(longest))], longest)[1:-1]


def _dates(contract):
    dates = []
    for name, offset in contract.offsets().items():
        wholes = range(math.ceil(offset), math.ceil(offset + contract.term))
        dates += [reading - offset for reading in [*_readings(contract, name), *wholes]]
    for call in calls(_formulas(contract), "during"):
        dates += [contract.origin + contract.read(ast.unparse(bound), 0) for bound in call.args]
    for flow in contract.flows:
        dates += [flow.start, flow.until, *(flow.dates or [])]
        if flow.paid in PERIOD_MONTHS:
            dates += [
                month / 12 for month in range(0, math.ceil(contract.term * 12), PERIOD_MONTHS[flow.paid])
            ]
    return dates


def _formulas(contract):
    formulas = [text for layer in contract.layers for text in texts(layer)]
    formulas += [arrow.get("q", arrow.get("mu")) for arrow in contract.arrows.values()]
    return [str(formula) for formula in [*formulas, *(flow.amount for flow in contract.flows)]]


def _readings(contract, name):
    """The values of a running value at which a table has a row, or that a formula compares it with."""
    readings = [key for table in contract.model.get("tables", {}).values() for key in table.get(name, [])]
    formulas = [formula for formula in _formulas(contract) if name in formula]
    nodes = [node for formula in formulas for node in ast.walk(parse(formula))]
    compared = [[node.left, *node.comparators] for node in nodes if isinstance(node, ast.Compare)]
    compared += [call.args for function in ("min", "max") for call in calls(formulas, function)]
    for sides in compared:
        if any(isinstance(side, ast.Name) and side.id == name for side in sides):
            readings += [
                contract.scope(0, {"time_in_state": 0}).evaluate(ast.unparse(side)) for side in sides
            ]
    return readings
