"""Expected present values: PV = Σ_k Σ_i p_i(k) chance_i(k) amount(k) v(k), over steps k and states i.

Between two jumps most of these factors are steady. They are taken out of the sum over k, so that a step costs
one multiplication and addition, and payments that differ only by steady factors share a sum.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thiele_kernels.compiler.graph import Node
from thiele_kernels.markov.matrix_chain import ByState, TransitionMatrix


class Amount(NamedTuple):
    """weight * factor. The weight is steady, and 0 where nothing is paid, even if the factor is a fault."""

    weight: Node
    factor: Node


@dataclass(frozen=True, slots=True)
class Contingency:
    """What must happen in a step for a payment to be made."""

    starting_in: tuple[int, ...] = ()
    ending_in: tuple[int, ...] = ()
    moving_by: tuple[int, ...] = ()

    def chances(self, matrix: TransitionMatrix) -> dict[int, Node]:
        """Given the state at the step's start."""
        arrows, graph = matrix.diagram.arrows, matrix.stay[0].graph
        chances = dict.fromkeys(self.starting_in, graph.one) | {s: matrix.stay[s] for s in self.ending_in}
        entering = (k for k, arrow in enumerate(arrows) if arrow.target in self.ending_in)
        for k in (*self.moving_by, *entering):
            chances[arrows[k].source] = chances.get(arrows[k].source, graph.zero) + matrix.move[k]
        return chances


def add_expected(total: Node, probability: ByState, chances: ByState, amount: Amount) -> Node:
    """The total, and one step's expected payment."""
    pairs = [(chance, probability[state]) for state, chance in chances.items() if state in probability]
    return amount.weight.weigh(total.graph.dot(pairs) * amount.factor, total)


class Term(NamedTuple):
    """steady * Σ_k summand.weight * summand.factor."""

    steady: Node
    summand: Amount


def terms(probability: ByState, chances: ByState, amount: Amount) -> list[Term]:
    """A payment's sum over a run of steps, with a term for each state."""
    found, graph = [], amount.weight.graph
    for state in sorted(chances.keys() & probability.keys()):
        parts = amount.weight, chances[state]
        changing = graph.product([*(part for part in parts if part.changes_each_step), probability[state]])
        steady = graph.product(part for part in parts if not part.changes_each_step)
        found.append(Term(steady, Amount(changing, amount.factor)))
    return found


def summands(payments: Iterable[Sequence[Term]]) -> list[Amount]:
    return list(dict.fromkeys(term.summand for terms in payments for term in terms))


def add_step(sums: Mapping[Amount, Node]) -> dict[Node, Node]:
    """From each running sum, to its value after one more step."""
    return {total: summand.weight.weigh(summand.factor, total) for summand, total in sums.items()}


def add_run(total: Node, payment: Sequence[Term], sums: Mapping[Amount, Node]) -> Node:
    """The total, and a payment's sum over the run."""
    for steady, summand in payment:
        total = steady.weigh(sums[summand], total)
    return total
