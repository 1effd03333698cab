"""The dates at which formulas jump.

A lookup, a floor or a comparison of anything linear in time stays constant between dates that can be solved
for. A discrete product computes it once for each jump rather than each step, and a continuous one ends its
steps there.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from thiele_kernels.compiler.graph import Graph, Node, Operand
from thiele_kernels.compiler.operations import OPERATIONS


class Jump(NamedTuple):
    """(edge - x) * pace months lie between the anchor and the jump, in the direction of travel."""

    edge: Node
    x: Node
    pace: Operand


class Line(NamedTuple):
    """A value that is linear in time."""

    then: Node  # at the anchor
    slope: Node  # a month


def jumps_of(op: str, value: Node, lines: Sequence[Line], direction: int) -> list[Jump]:
    """Where a comparison or a staircase of these lines leaves its value at the anchor."""
    (x, slope), operation = lines[0], OPERATIONS[op]
    if operation.edges is None:
        slope, edges = slope - lines[1].slope, [lines[1].then]
    else:
        edges = list(operation.edges(value))
        if slope.value is not None:
            edges = [edges[slope.value * direction > 0]]
    return [] if slope.value == 0 else [Jump(edge, x, x.graph.lift(direction) / slope) for edge in edges]


def months_to_nearest(graph: Graph, jumps: Iterable[Jump]) -> Node:
    """Of the jumps ahead. A fault is no jump: it shows where the value is used."""
    by_pace: dict[float, list[tuple[Node, Node]]] = {}
    for edge, x, pace in dict.fromkeys(jumps):
        if (known := graph.lift(pace).value) is None:
            by_pace.setdefault(1, []).append(((edge - x) * pace, graph.zero))
        else:
            by_pace.setdefault(abs(known), []).append((edge, x) if known > 0 else (x, edge))
    months = graph.lift(math.inf)
    for pace in sorted(by_pace, key=lambda pace: pace == 1):
        gap = months / pace
        for pair in by_pace[pace]:
            gap = graph.node("nearer", *pair, gap)
        months = gap * pace
    return months
