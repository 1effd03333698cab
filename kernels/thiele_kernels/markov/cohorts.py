"""A state with a clock, in discrete time. Its lives are in cohorts, by the steps c since they entered it.

    p(k + 1, c + 1) = p(k, c) stay(k, c)          p(k + 1, 0) = Σ_i p_i(k) P_i,entry(k)
    U(k, c) = a(k, c) + stay(k, c) U(k + 1, c + 1) + Σ_j P_j(k, c) (c_j(k, c) + U_j(k + 1))

One state of the diagram stands for every cohort, and its rates and amounts hold the placeholder `clock`. So
the backward equation is that of `reserve_recursion`. Forward, the other states and the payments need only
sums Σ_c p(k, c) f(k, c). Past the last c at which any f changes, one cohort holds everyone.
"""

from collections.abc import Collection
from typing import NamedTuple

from thiele_kernels.compiler.graph import COHORT, VARIABLE, Graph, Node
from thiele_kernels.markov.discounted_sums import Amount, Term
from thiele_kernels.markov.matrix_chain import ByState, TransitionMatrix


class CohortSum(NamedTuple):
    """The data of a placeholder for Σ_c p(c) summand(c)."""

    state: int
    summand: Node


def clock(graph: Graph) -> Node:
    """A cohort's months in its state, at the step's start."""
    return graph.leaf("cohort", "clock", COHORT)


def following(graph: Graph, moment: str) -> Node:
    """A cohort's reserve or variance at the step's end."""
    return graph.leaf("cohort", moment, COHORT | VARIABLE)


def expected(state: int, value: Node) -> Node:
    """Σ_c p(c) value(c)."""
    graph = value.graph
    if value.depends & COHORT:
        return graph.leaf("cohort sum", CohortSum(state, value), VARIABLE)
    return graph.leaf("cohort sum", CohortSum(state, graph.one), VARIABLE) * value


def with_exits(after: ByState, cohorts: Collection[int], matrix: TransitionMatrix) -> dict[int, Node]:
    """The other states' probabilities after a step, and those who have come to them from the cohorts."""
    after = dict(after)
    for (source, target), move in zip(matrix.diagram.arrows, matrix.move, strict=True):
        if source in cohorts and target in after:
            after[target] += expected(source, move)
    return after


def cohort_terms(cohorts: Collection[int], chances: ByState, amount: Amount) -> list[Term]:
    """As `discounted_sums.terms`. What is the same for every cohort stays outside the sum over them."""
    found, (weight, factor), graph = [], amount, amount.weight.graph
    for state in filter(chances.__contains__, cohorts):
        parts = weight, chances[state]
        inside = graph.product(part for part in parts if part.depends & COHORT)
        outside = [part for part in parts if not part.depends & COHORT]
        changing = graph.product(part for part in outside if part.changes_each_step)
        steady = graph.product(part for part in outside if not part.changes_each_step)
        if factor.depends & COHORT:
            found.append(Term(steady, Amount(changing, expected(state, inside.weigh(factor, 0)))))
        else:
            found.append(Term(steady, Amount(changing * expected(state, inside), factor)))
    return found


def mean_reserve(probability: Node, weighted: Node, on_entry: Node) -> Node:
    """Σ p U / Σ p over all the times in a state, given those sums."""
    return probability.equals(0).pick(on_entry, weighted / probability)
