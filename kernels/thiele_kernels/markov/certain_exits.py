"""Infinite intensities: whoever is in such a state, or enters it, passes through it at once.

p_j += p_i share_ij,  p_i = 0            U_i = Σ_j share_ij (c_ij + U_j)
"""

from collections.abc import Mapping
from dataclasses import dataclass

from thiele_kernels.compiler.graph import Graph, Node
from thiele_kernels.markov.diagram import Diagram
from thiele_kernels.markov.matrix_chain import ByState


@dataclass(frozen=True, slots=True)
class CertainExits:
    diagram: Diagram
    is_left: ByState  # whether a state is left at once, for those that may be
    shares: Mapping[int, Node]  # by arrow, of those who leave at once

    def passages(self) -> list[int]:
        """The states, each before those that it leads to. Where they form a loop, twice."""
        reach = self.diagram.reachable
        order = sorted(self.is_left, key=lambda state: -len(reach[state]))
        has_loop = any(a != b and a in reach[b] and b in reach[a] for a in order for b in order)
        return order * 2 if has_loop else order

    def exits(self, state: int) -> list[int]:
        return [k for k in self.diagram.exits(state) if k in self.shares]

    def drain(self, probability: ByState) -> tuple[dict[int, Node], dict[int, Node]]:
        """The probabilities once those states are empty, and how much has moved along each arrow."""
        after, moved = dict(probability), {k: share.graph.zero for k, share in self.shares.items()}
        for state in filter(after.__contains__, self.passages()):
            for k in self.exits(state):
                moved[k] = after[state].fma(self.shares[k], moved[k])
                if (target := self.diagram.arrows[k].target) in after:
                    after[target] = after[state].fma(self.shares[k], after[target])
            after[state] = self.is_left[state].pick(0, after[state])
        return after, moved

    def circle_fault(self, graph: Graph) -> Node:
        """A fault where certain exits lead round in a circle, so that draining leaves someone behind."""
        if len(self.passages()) == len(self.is_left):
            return graph.zero
        left, _ = self.drain(self.is_left)
        return (graph.sum(self.is_left[state] * left[state] for state in left) > 0).pick(graph.nan)
