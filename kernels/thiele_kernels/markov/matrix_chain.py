"""The matrix product chain: p(k + 1) = p(k) P(k), on the diagram's arrows alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.diagram import Diagram

ByState = Mapping[int, Node]  # a state that is absent does not matter to the result


@dataclass(frozen=True, slots=True)
class TransitionMatrix:
    diagram: Diagram
    move: Sequence[Node]  # the probability of each arrow
    stay: Sequence[Node]  # the diagonal


def advance(probability: ByState, matrix: TransitionMatrix) -> dict[int, Node]:
    after = {state: p * matrix.stay[state] for state, p in probability.items()}
    for (source, target), move in zip(matrix.diagram.arrows, matrix.move, strict=True):
        if source in probability and target in probability:
            after[target] = probability[source].fma(move, after[target])
    return after
