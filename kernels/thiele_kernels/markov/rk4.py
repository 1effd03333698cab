"""Classical Runge-Kutta for y' = f(t, y), with step doubling and Richardson's rule.

y(t + h) = y + h (k1 + 2 k2 + 2 k3 + k4) / 6
k1 = f(t, y),  k2 = f(t + h/2, y + h k1 / 2),  k3 = f(t + h/2, y + h k2 / 2),  k4 = f(t + h, y + h k3)
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

from thiele_kernels.compiler.graph import Node

Point = TypeVar("Point")  # whatever f needs to know of t
Vector = Mapping[Node, Node]  # from a variable, to its value or to its derivative a year
Slope = Callable[[Point, Vector], Vector]

_MOST_GAIN = 1 / 2  # of a gap over the one before it. A smaller one may be an error term changing sign.


def step(y: Vector, years: Node, points: Sequence[Point], slope: Slope[Point]) -> dict[Node, Node]:
    """y after one step, given the formulas' values at its start, middle and end."""
    start, middle, end = points
    half, sixth = years * 0.5, years * (1 / 6)
    k1 = slope(start, y)
    k2 = slope(middle, {v: half.fma(k1[v], y[v]) for v in y})
    k3 = slope(middle, {v: half.fma(k2[v], y[v]) for v in y})
    inner = {v: (k2[v] + k3[v]).fma(2, k1[v]) for v in y}
    k4 = slope(end, {v: years.fma(k3[v], y[v]) for v in y})
    return {v: sixth.fma(inner[v] + k4[v], y[v]) for v in y}


def extrapolated(
    y: Vector, years: Node, point: Callable[[int], Point], slope: Slope[Point], halvings: int
) -> tuple[dict[Node, Node], dict[Node, Node]]:
    """Take a step whole, in halves and so on, and combine the results by Richardson's rule.

    `point(k)` is k halves of the finest step on. Returns y, and the size of the gap between the two best
    results that the last combination had, which is 2^(3 + halvings) - 1 times the error of the better one.
    """
    results = []
    for level in range(halvings, -1, -1):
        after, span = y, 1 << (halvings - level)
        for k in range(0, 2 << halvings, 2 * span):
            after = step(after, years * 0.5**level, [point(k + j * span) for j in range(3)], slope)
        results.append(after)
    errors: dict[Node, Node] = {}
    for order in range(4, 4 + halvings):
        gaps = [{v: fine[v] - coarse[v] for v in y} for fine, coarse in pairwise(results)]
        errors = {v: abs(gaps[0][v]).max(errors[v] * _MOST_GAIN) if errors else abs(gaps[0][v]) for v in y}
        results = [
            {v: gap[v].fma(1 / (2**order - 1), fine[v]) for v in y}
            for gap, fine in zip(gaps, results, strict=False)
        ]
    return dict(results[0]), errors
