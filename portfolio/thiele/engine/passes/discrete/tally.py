"""Adds up payments over a run of steps, leaving out until its end every factor that the run holds steady."""

from collections.abc import Mapping

from thiele.engine.compiler.graph import COUNTER, Node
from thiele.engine.passes.contract import Contract
from thiele.engine.passes.discrete.step import Payment

Terms = list[tuple[Node, Node]]  # steady factors, and the variables that they multiply


def weighed(terms: Terms, total: Node, due: Node | None = None) -> Node:
    """The total and the terms, in all lanes or in those where they are due."""
    for weight, variable in terms:
        total = weight.weigh(variable if due is None else due.pick(variable), total)
    return total


def expected(payment: Payment, amount: tuple[Node, Node], held: Mapping[int, Node], total: Node) -> Node:
    """The total, and one step's expected payment."""
    weight, factor = amount
    chances = [(chance, held[state]) for state, chance in payment.chance.items() if state in held]
    return weight.weigh(weight.graph.dot(chances) * factor, total)


class Tally:
    """Its variables start at 0 where it is made. Payments that differ by a steady factor share one."""

    def __init__(self, contract: Contract, held: Mapping[int, Node]) -> None:
        self._asm, self._graph, self._held = contract.asm, contract.graph, held
        self._sums: dict[tuple[Node, Node], Node] = {}

    def add(self, chances: Mapping[int, Node], weight: Node, factor: Node) -> Terms:
        """Sum weight * factor, with each state's chance of it."""
        terms = []
        for state in sorted(chances.keys() & self._held.keys()):
            parts = weight, chances[state]
            changing = self._graph.product([*(p for p in parts if p.depends & COUNTER), self._held[state]])
            if (changing, factor) not in self._sums:
                self._sums[changing, factor] = self._asm.variable()
            steady = self._graph.product(part for part in parts if not part.depends & COUNTER)
            terms.append((steady, self._sums[changing, factor]))
        return terms

    def step(self) -> dict[Node, Node]:
        return {total: weight.weigh(factor, total) for (weight, factor), total in self._sums.items()}

    def variables(self) -> list[Node]:
        return list(self._sums.values())
