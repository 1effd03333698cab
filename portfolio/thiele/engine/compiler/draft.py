"""A program in the making, in a graph of its own."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from thiele.engine.compiler.assembler import Assembler, Program, clock
from thiele.engine.compiler.graph import RUNNING, Graph, Node, cone
from thiele.engine.compiler.launch import launch
from thiele.engine.compiler.reasons import Source, column_input
from thiele.engine.compiler.tabulation import derived_tables
from thiele.rates.table import TOLERANCE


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

    def finish(self, outputs: Mapping[str, Node], sheet: Iterable[str] = ()) -> Program:
        """The program, made quicker in ways that change no bit of a result."""
        roots = [*self.asm.roots(), *outputs.values()]
        nodes = cone(roots)
        tables = derived_tables(roots, nodes, _tabulate)
        readers = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        new: dict[Node, Node] = {}
        for node in sorted(nodes, key=lambda node: node.number):
            args = [new[arg] for arg in node.args]
            if node in tables:
                new[node] = new[tables[node][0]].apply("gather", data=tables[node][1])
            elif node.op == "months":
                new[node] = args[0]
            elif node.op == "phase":
                new[node] = self.graph.leaf(node.op, node.data, node.depends, *args)
            else:
                new[node] = self.graph.node(node.op, *args, data=node.data) if args else node
            for k in (0, 1) if node.op == new[node].op == "add" else ():
                if args[k].op == "multiply" and readers[node.args[k]] == 1 and clock(args[k]) == clock(node):
                    new[node] = self.graph.node("multiply_add", *args[k].args, args[1 - k])
            new[node].number = min(new[node].number, node.number)  # the order of making is that of computing
        self.asm.replace(new)
        return self.asm.finish({name: new[node] for name, node in outputs.items()}, sheet)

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


def _tabulate(key: Node, size: int, nodes: Sequence[Node]) -> list[np.ndarray]:
    draft = Draft()
    draft._copies[key] = draft.supplied("key")
    program = draft.asm.finish({str(k): draft.adopt(node) for k, node in enumerate(nodes)})
    keys, into = np.arange(size, dtype=float), {name: np.empty(size) for name in program.outputs}
    launch(program, lambda _: keys, size, None, into)
    return list(into.values())


def plain(outputs: Mapping[str, Node]) -> Program:
    """Computes formulas that hold no running value."""
    draft = Draft()
    return draft.finish({name: draft.adopt(node) for name, node in outputs.items()})


def value_of(node: Node) -> Program:
    return plain({"value": node})
