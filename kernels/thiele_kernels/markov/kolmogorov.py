"""Kolmogorov's forward equation, and the rate at which a cash flow's expected value grows beside it.

dp_j/dt = Σ_i p_i μ_ij - p_j Σ_k μ_jk
dPV/dt  = Σ_i p_i (b_i + Σ_j μ_ij c_ij)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.certain_exits import CertainExits
from thiele_kernels.markov.diagram import Diagram
from thiele_kernels.markov.matrix_chain import ByState


@dataclass(frozen=True, slots=True)
class Intensities:
    """The generator matrix at one moment. An arrow out of a state that is left at once has 0."""

    diagram: Diagram
    mu: Sequence[Node]  # of each arrow, a year
    certain: CertainExits


def probability_slopes(probability: ByState, intensities: Intensities) -> tuple[ByState, Mapping[int, Node]]:
    """Also gives, by arrow, the flow of those who pass through its source at once."""
    diagram, mu = intensities.diagram, intensities.mu
    slopes = {state: p.graph.zero for state, p in probability.items()}
    for k, (source, target) in enumerate(diagram.arrows):
        if source in probability and target in probability:
            slopes[target] = probability[source].fma(mu[k], slopes[target])
    for state, p in probability.items():
        slopes[state] = slopes[state].less_product(p, p.graph.sum(mu[k] for k in diagram.exits(state)))
    return intensities.certain.drain(slopes)


def payment_slope(
    amount: Node,
    states: Sequence[int],
    arrows: Sequence[int],
    probability: ByState,
    intensities: Intensities,
    passing: Mapping[int, Node],
) -> Node:
    """For an amount that is paid by the year in these states, or on each of these arrows."""
    graph, sources = amount.graph, {k: intensities.diagram.arrows[k].source for k in arrows}
    arrows = [k for k in arrows if sources[k] in probability]
    exposed: dict[Node, Node] = {}  # by the rate at which they are paid
    for rate, p in (
        *((graph.one, probability[state]) for state in states if state in probability),
        *((graph.one, passing[k]) for k in arrows if k in passing),
        *((intensities.mu[k], probability[sources[k]]) for k in arrows),
    ):
        exposed[rate] = exposed.get(rate, graph.zero) + p
    return graph.dot((p, rate * amount) for rate, p in exposed.items())
