"""Thiele's equation for each state's reserve U, and Hattendorff's for its variance W, discounted to t = 0.

dU_i/dt = -b_i - Σ_j μ_ij R_ij                 with the sum at risk R_ij = c_ij + U_j - U_i
dW_i/dt = -Σ_j μ_ij (R_ij² + W_j - W_i)
"""

from collections.abc import Sequence
from typing import NamedTuple

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.kolmogorov import Intensities
from thiele_kernels.markov.matrix_chain import ByState


class Moments(NamedTuple):
    """Of the discounted payments still to come. The variances are empty where they are not wanted."""

    reserves: ByState
    variances: ByState


def _outcome(moments: Moments, intensities: Intensities, claims: Sequence[Node], k: int) -> tuple[Node, Node]:
    """The mean and variance of all that follows from taking an arrow."""
    target, zero = intensities.diagram.arrows[k].target, claims[k].graph.zero
    return claims[k] + moments.reserves.get(target, zero), moments.variances.get(target, zero)


def passed_through(moments: Moments, intensities: Intensities, claims: Sequence[Node]) -> Moments:
    """A state that is left at once is worth what follows from leaving it."""
    certain, reserves, variances = intensities.certain, dict(moments.reserves), dict(moments.variances)
    for state in filter(reserves.__contains__, reversed(certain.passages())):
        graph, known = reserves[state].graph, Moments(reserves, variances)
        outcomes = [
            (certain.shares[k], *_outcome(known, intensities, claims, k)) for k in certain.exits(state)
        ]
        mean = graph.dot((share, value) for share, value, _ in outcomes)
        reserves[state] = certain.is_left[state].pick(mean, reserves[state])
        if variances:
            variance = graph.dot(
                (share, (value - mean).fma(value - mean, more)) for share, value, more in outcomes
            )
            variances[state] = certain.is_left[state].pick(variance, variances[state])
    return Moments(reserves, variances)


def slopes(moments: Moments, intensities: Intensities, outgo: ByState, claims: Sequence[Node]) -> Moments:
    """`outgo` is b for each state, and `claims` is c for each arrow, both discounted."""
    return reserve_slopes(passed_through(moments, intensities, claims), intensities, outgo, claims)


def reserve_slopes(
    moments: Moments, intensities: Intensities, outgo: ByState, claims: Sequence[Node]
) -> Moments:
    """As `slopes`, for moments that have been `passed_through` already."""
    reserves, variances = {}, {}
    for state, reserve in moments.reserves.items():
        reserves[state], variance_slope = -outgo[state], reserve.graph.zero
        for k in intensities.diagram.exits(state):
            value, variance = _outcome(moments, intensities, claims, k)
            released, mu = reserve - value, intensities.mu[k]
            reserves[state] = mu.fma(released, reserves[state])
            if moments.variances:
                variance_slope = mu.fma(
                    moments.variances[state] - released.fma(released, variance), variance_slope
                )
        if moments.variances:
            variances[state] = variance_slope
    return Moments(reserves, variances)


def gross_flow(
    reserves: ByState, intensities: Intensities, outgo: ByState, claims: Sequence[Node], years: Node
) -> dict[int, Node]:
    """About what each reserve would gain in so many years if nothing cancelled, given the payments' sizes."""
    found, graph, arrows = {}, years.graph, intensities.diagram.arrows
    for state in reserves:
        exits = {k: intensities.mu[k] for k in intensities.diagram.exits(state)}
        sizes = ((mu, claims[k] + abs(reserves.get(arrows[k].target, graph.zero))) for k, mu in exits.items())
        found[state] = graph.dot(sizes, outgo[state]) / (graph.one / years + graph.sum(exits.values()))
    return found
