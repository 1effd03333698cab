"""The backward recursion for each state's reserve U and its variance W, both discounted to t = 0.

    U_i = a_i + Σ_j P_ij (c_ij + U_j+)
    W_i = Σ_j P_ij (W_j+ + (a_i + c_ij + U_j+ - U_i)²)

a is paid at the step's start, c follows from going from i to j, and + marks the step's end.
"""

from collections.abc import Sequence
from typing import NamedTuple

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.discounted_sums import Amount, Contingency
from thiele_kernels.markov.matrix_chain import ByState, TransitionMatrix


class Outgo(NamedTuple):
    """A discounted payment of a step. Income is negative."""

    contingency: Contingency
    amount: Amount


def reserves_before(after: ByState, matrix: TransitionMatrix, payments: Sequence[Outgo]) -> dict[int, Node]:
    arrows, before = matrix.diagram.arrows, {}
    chances = [payment.contingency.chances(matrix) for payment in payments]
    for state, value in after.items():
        # Payments that change with the step in the same way share one multiplication.
        weights: dict[Node, Node] = {}
        for chance, (_, (weight, factor)) in zip(chances, payments, strict=True):
            if state in chance:
                weights[factor] = weight.fma(chance[state], weights.get(factor, 0))
        paid = value.graph.zero
        for factor, weight in weights.items():
            paid = weight.weigh(factor, paid)
        # The reserves come in last, since each step must wait for those of the step after it.
        exits = [k for k in matrix.diagram.exits(state) if arrows[k].target in after]
        moves = [(matrix.move[k], after[arrows[k].target]) for k in exits]
        before[state] = value.graph.dot([*moves, (matrix.stay[state], value)], paid)
    return before


def variances_before(
    after: ByState, reserves_after: ByState, matrix: TransitionMatrix, payments: Sequence[Outgo]
) -> dict[int, Node]:
    """From each outcome's sum at risk, so that a nearly certain payment loses no digits."""
    graph, arrows, before = matrix.stay[0].graph, matrix.diagram.arrows, {}

    def outcome(target: int, arrow: int | None) -> Node:
        total = reserves_after.get(target, graph.zero)
        for contingency, (weight, factor) in payments:
            if arrow in contingency.moving_by or target in contingency.ending_in:
                total = weight.weigh(factor, total)
        return total

    for state in after:
        at_risk = {
            k: outcome(arrows[k].target, k) - outcome(state, None) for k in matrix.diagram.exits(state)
        }
        mean = graph.dot((matrix.move[k], amount) for k, amount in at_risk.items())
        variance = matrix.stay[state] * mean.fma(mean, after[state])
        for k, amount in at_risk.items():
            gap = amount - mean
            variance = matrix.move[k].fma(gap.fma(gap, after.get(arrows[k].target, 0)), variance)
        before[state] = variance
    return before
