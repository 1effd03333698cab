"""The time in a state past which formulas no longer change with it, whatever the date.

Each node is followed to the form that it ends up with: a constant, or a band about a line. Where neither can
be shown, the horizon is infinite, which costs time but is never wrong.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from thiele.engine.formulas.placeholders import COHORT_CLOCK, RUNNING
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import Graph, Node, largest, postorder
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.tolerances import SAME_TIME_YEARS

_TOO_NEAR = 1e-6  # for the order of two constants to be certain, as times are compared with a margin


class _Eventual(NamedTuple):
    """From `since` years on, the node lies from low + slope * years to high + slope * years."""

    since: Node
    is_flat: (
        Node  # whether it has stopped changing. Then low is its value, or NaN if that moves with the date.
    )
    low: Node
    high: Node
    slope: Node  # NaN where there is no such band

    def scaled(self, factor: Node) -> "_Eventual":
        a, b = self.low * factor, self.high * factor
        return self._replace(low=a.min(b), high=a.max(b), slope=self.slope * factor)


def clock_horizon(graph: Graph, formulas: Sequence[Node]) -> Node:
    """In months."""
    forms: dict[Node, _Eventual] = {}
    for node in postorder(formulas):
        if node.op == "running" and node.data in (CLOCK, COHORT_CLOCK):
            forms[node] = _Eventual(graph.zero, graph.zero, graph.zero, graph.zero, graph.one)
        elif node.op == "reserve" and node.args:  # which are its clock, and its own horizon
            forms[node] = _flat(node.args[1] / 12, graph.nan)
        elif any(arg in forms for arg in node.args):
            args = [forms.get(arg) or _flat(graph.zero, _fixed(arg)) for arg in node.args]
            forms[node] = _applied(node, args)
    ends = (forms[f].is_flat.pick(forms[f].since * 12, math.inf) for f in formulas if f in forms)
    return largest([graph.zero, *ends]).otherwise(math.inf)


def _fixed(node: Node) -> Node:
    return node.graph.nan if node.depends & RUNNING else node


def _flat(since: Node, value: Node) -> _Eventual:
    return _Eventual(since, since.graph.one, value, value, since.graph.zero)


def _either(test: Node, then: _Eventual, otherwise: _Eventual) -> _Eventual:
    """A fault in the test counts as false."""
    test = test.otherwise(0)
    return _Eventual(*(test.pick(a, b) for a, b in zip(then, otherwise, strict=True)))


def _applied(node: Node, args: Sequence[_Eventual]) -> _Eventual:
    graph, a = node.graph, args[0]
    if node.op == "tolerant":
        return a._replace(low=a.low + SAME_TIME_YEARS, high=a.high + SAME_TIME_YEARS)
    if node.op in ("label", "within"):
        return a
    since, is_flat = largest(arg.since for arg in args), graph.product(arg.is_flat for arg in args)
    value = graph.node(node.op, *(arg.low for arg in args), data=node.data)
    if OPERATIONS[node.op].bends == "comparison":
        gap = abs(a.low - args[1].low)
        value = ((gap > 0) & (gap < _TOO_NEAR)).pick(graph.nan, value)
    unknown = _Eventual(since, graph.zero, graph.nan, graph.nan, graph.nan)
    plain = _either(is_flat, _flat(since, value), unknown)
    if node.op == "select":
        return _chosen(a, args[1], args[2], plain)
    return _either(is_flat, plain, _moving(node, [arg._replace(since=since) for arg in args], unknown))


def _chosen(test: _Eventual, then: _Eventual, other: _Eventual, plain: _Eventual) -> _Eventual:
    taken = _either(test.low.equals(0), other, then)
    agree = then.is_flat & other.is_flat & then.low.equals(other.low)
    undecided = _either(agree, _flat(then.since.max(other.since), then.low), plain)
    return _either(
        test.is_flat & test.low.is_defined(), taken._replace(since=taken.since.max(test.since)), undecided
    )


def _moving(node: Node, args: Sequence[_Eventual], unknown: _Eventual) -> _Eventual:
    """Where some operand still changes."""
    graph, a, b = node.graph, args[0], args[-1]
    match node.op:
        case "add":
            return _sum(a, b)
        case "subtract":
            return _sum(a, b.scaled(-graph.one))
        case "multiply":
            line = _either(a.is_flat, b.scaled(a.low), _either(b.is_flat, a.scaled(b.low), unknown))
            has_zero = graph.any((x.is_flat & x.low.equals(0)).otherwise(0) for x in args)
            return _either(has_zero, _flat(a.since, graph.zero), line)
        case "quotient":
            return _either(b.is_flat, a.scaled(graph.one / b.low), unknown)
        case "floor":
            return a._replace(low=a.low - 1)
        case "position":
            # A floor reaches a whole number when its operand does.
            rising = a._replace(low=a.low + 1) if node.args[0].op == "floor" else a
            return _past(rising, b.low, b.low - args[1].low, unknown)
        case "search":
            last = node.data.size - 1
            return _past(a, graph.lift(node.data.values[last]), graph.lift(last), unknown)
        case "less" | "at_most" | "equal" | "min" | "max":
            since, is_below = _parting(a, b)
            if node.op in ("min", "max"):
                settled = _either(is_below, *((a, b) if node.op == "min" else (b, a)))
            else:
                settled = _flat(since, graph.zero if node.op == "equal" else is_below)
            return _either(since < math.inf, settled._replace(since=since), unknown)
    return unknown


def _sum(a: _Eventual, b: _Eventual) -> _Eventual:
    return _Eventual(a.since, a.since.graph.zero, a.low + b.low, a.high + b.high, a.slope + b.slope)


def _parting(a: _Eventual, b: _Eventual) -> tuple[Node, Node]:
    """From when two bands stay apart, or NaN; and whether the first is then the lower."""
    gap = _sum(a, b.scaled(-a.since.graph.one))
    crossing = (-gap.low).apply("quotient", gap.slope).max((-gap.high).apply("quotient", gap.slope))
    return a.since.max(crossing), gap.slope < 0


def _past(key: _Eventual, last_level: Node, position: Node, unknown: _Eventual) -> _Eventual:
    """A table's last row carries on."""
    since, is_below = _parting(key, _flat(key.since, last_level))
    return _either((since < math.inf) & ~is_below, _flat(since, position), unknown)
