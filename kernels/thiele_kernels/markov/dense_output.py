"""A solution between the ends of its steps: the quartic through its values at each quarter of a step.

y(x) = Σ_k C(x, k) Δ^k y(0), for k up to 4, with x in quarters of the step
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.rk4 import Point, Slope, Vector, step

QUARTERS = 4
_RICHARDSON = 15


def in_quarters(
    y: Vector, years: Node, point: Callable[[int], Point], slope: Slope[Point]
) -> tuple[list[Vector], dict[Node, Node]]:
    """y at the start and after each quarter, and the gap to the same step taken in halves.

    `point(k)` is k eighths of the step on.
    """
    fine, coarse = [y], y
    for k in range(0, 2 * QUARTERS, 2):
        fine.append(step(fine[-1], years * 0.25, [point(k + j) for j in range(3)], slope))
    for k in (0, QUARTERS):
        coarse = step(coarse, years * 0.5, [point(k + 2 * j) for j in range(3)], slope)
    gaps = {v: fine[-1][v] - coarse[v] for v in y}
    better: list[Vector] = [
        {v: gaps[v].fma(k / (QUARTERS * _RICHARDSON), values[v]) for v in y} for k, values in enumerate(fine)
    ]
    return better, {v: abs(gap) for v, gap in gaps.items()}


def differences(values: Sequence[Node]) -> list[Node]:
    """Δ^k y(0), for each k from 0."""
    found = []
    while values:
        found.append(values[0])
        values = [later - earlier for earlier, later in pairwise(values)]
    return found


def interpolated(differences: Sequence[Node], share: Node) -> Node:
    """So far into the step."""
    x, value = share * QUARTERS, differences[-1]
    for k in reversed(range(QUARTERS)):
        value = ((x - k) * (1 / (k + 1))).fma(value, differences[k])
    return value


def interpolation_error(differences: Sequence[Node]) -> Node:
    """The most that the last term adds. That is the error of a cubic, and more than the quartic's."""
    return abs(differences[-1]) * (1 / 24)
