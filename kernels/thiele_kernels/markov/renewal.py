"""The semi-Markov model in continuous time, by Gauss collocation.

The chance S that a life which entered a state at u is still there at t, the rate e of entering each state,
and the reserve V on entering it, solve the renewal equations

    S_i(u, t) = exp(-∫ Σ_j μ_ij(s, s - u) ds)
    e_j(t) = Σ_i ∫ e_i(u) S_i(u, t) μ_ij(t, t - u) du
    V_i(u) = ∫ S_i(u, t) (b_i(t, t - u) + Σ_j μ_ij(t, t - u) (c_ij(t, t - u) + V_j(t))) dt

Between two nodes of a mesh, V is taken for the parabola through its values at Gauss's three points. So
whoever enters in that interval is shared, by Lagrange's weights, among three cohorts that enter at those
points. The integrals over t are taken by Gauss's rule too, in pieces inside which no formula jumps.
"""

import math
from collections.abc import Sequence

from thiele_kernels.compiler.graph import Node

_ROOT = math.sqrt(15)
POINTS = 0.5 - _ROOT / 10, 0.5, 0.5 + _ROOT / 10  # as shares of an interval
WEIGHTS = 5 / 18, 4 / 9, 5 / 18
# The weights of the integral from the start to each point.
_PARTIAL = (
    (5 / 36, 2 / 9 - _ROOT / 15, 5 / 36 - _ROOT / 30),
    (5 / 36 + _ROOT / 24, 2 / 9, 5 / 36 - _ROOT / 24),
    (5 / 36 + _ROOT / 30, 2 / 9 + _ROOT / 15, 5 / 36),
)
_GAUSS_ERROR = 1 / 2_016_000  # times the seventh power of a length, and the sixth derivative

MOST_HAZARD = 40  # after so much, nobody is left
MOST_IN_A_PIECE = 3


def integral(years: Node, values: Sequence[Node], weights: Sequence[float] = WEIGHTS) -> Node:
    graph = years.graph
    return years * graph.dot(zip(map(graph.lift, weights), values, strict=True))


def partial_integrals(years: Node, values: Sequence[Node]) -> list[Node]:
    """From the start to each point."""
    return [integral(years, values, weights) for weights in _PARTIAL]


def exposures(years: Node, hazard: Node, exits: Sequence[Node]) -> list[Node]:
    """S dt at each point of a piece, given the hazard before it and the total intensity at the points."""
    survival = ((-(hazard + more)).apply("exp") for more in partial_integrals(years, exits))
    return [chance * (years * weight) for chance, weight in zip(survival, WEIGHTS, strict=True)]


def shares(x: Node) -> list[Node]:
    """Lagrange's weights of the three cohorts, for an entry at this share of the interval."""
    s = (x - 0.5) * (10 / _ROOT)
    return [s * (s - 1) * 0.5, 1 - s * s, s * (s + 1) * 0.5]


def decay_error(hazard: Node) -> Node:
    """Of a piece's chance of leaving, under a steady intensity."""
    cube = hazard * hazard * hazard
    return cube * cube * hazard * _GAUSS_ERROR


def bend_error(years: Node, exits: Sequence[Node]) -> Node:
    """Of a piece's hazard. It is of the seventh order for a smooth intensity, and of the first at a pole."""
    first, middle, last = exits
    bend = abs(first - middle * 2 + last)
    roughness = bend / (first + middle + last + 1e-300)
    return years * bend * roughness * roughness
