"""A program in the making, in a graph of its own."""

from collections.abc import Mapping

from thiele.engine.assembler import Assembler, Program
from thiele.engine.graph import RUNNING, Graph, Node, cone
from thiele.engine.reasons import TOLERANCE, Source
from thiele.engine.values import column_input


class Draft:
    """With `explained`, nodes keep the notes that a diagnosis reads. `state` replaces the policy's own."""

    def __init__(self, *, explained: bool = False, state: float | None = None) -> None:
        self.graph = Graph()
        self.asm = Assembler(self.graph)
        self._explained, self._state = explained, state
        self._copies: dict[Node, Node] = {}

    def adopt(self, node: Node, premium: Node | None = None) -> Node:
        """A resolved formula, in this graph. `premium` stands in for the premium that the policy pays."""
        copies = self._copies if premium is None else {}
        for old in cone([node], lambda part: part not in copies):
            copies[old] = premium if old.op == "premium" and premium is not None else self._copy(old, copies)
        return copies[node]

    def supplied(self, name: str) -> Node:
        """A column that the caller works out, rather than one of the file."""
        return column_input(self.graph, Source("supplied", name))

    def _copy(self, old: Node, copies: Mapping[Node, Node]) -> Node:
        args = [copies[arg] for arg in old.args]
        match old.op:
            case "constant":
                return self.graph.lift(old.data)
            case "input" | "running":
                return self.graph.leaf(old.op, old.data, old.depends, *args)
            case "state" if self._state is not None:
                return self.graph.lift(self._state)
            case "note" if self._explained:
                return args[0].noted(old.data, *args[1:])
            case "note" | "state" | "premium":
                return args[0]
            case "tolerant" if not args[0].depends & RUNNING:
                return args[0] + TOLERANCE
        return self.graph.node(old.op, *args, data=old.data)


def plain(node: Node) -> Program:
    """Computes `value`, a formula that holds no running value."""
    draft = Draft()
    return draft.asm.finish({"value": draft.adopt(node)})
