"""Rewrites a procedure into a fresh graph, in ways that change no bit of a result.

Labels go, tabulated nodes become lookups, a search becomes comparisons, and a position in a table is brought
into range, since the machine checks none.
"""

import math
from collections.abc import Mapping, Sequence

from thiele_kernels.compiler.graph import COUNTER, Graph, Node, postorder
from thiele_kernels.compiler.statements import Port, Procedure, flattened, nodes_read
from thiele_kernels.compiler.tables import Cells, TableParameter
from thiele_kernels.compiler.tabulation import Lookups

_FEW_LEVELS = 24  # comparing with each of so few beats a bisection


def optimised(
    procedure: Procedure, derived: Sequence[Lookups] = (), shared: Lookups | None = None
) -> Procedure:
    graph = Graph()
    lookups = {node: one for one in derived for node in one.tables}
    common = {} if shared is None else shared.tables
    targets = [target for statement in flattened(procedure.body) for target in statement.targets]
    new: dict[Node, Node] = {}
    for node in _needed([*nodes_read(procedure.body), *targets], lookups, common):
        if node in common:
            op = "recall" if node.depends & COUNTER else "broadcast"
            start = graph.column(Port.PHASE_START)
            new[node] = graph.leaf(op, common[node], node.depends, start, bounds=node.bounds)
        elif node in lookups:
            keys = [new[key] for key in lookups[node].keys if key is not None]
            position = _position(keys, lookups[node].levels)
            new[node] = graph.leaf(
                "gather", lookups[node].tables[node], node.depends, position, bounds=node.bounds
            )
        else:
            new[node] = _lowered(graph, node, [new[arg] for arg in node.args])
    body = tuple(statement.rewritten(new) for statement in procedure.body)
    return Procedure(body, {name: new[node] for name, node in procedure.outputs.items()}, procedure.summed)


def _needed(
    roots: Sequence[Node], lookups: Mapping[Node, Lookups], common: Mapping[Node, object]
) -> list[Node]:
    """In the order of their making."""
    needed, nodes = set(roots), sorted(postorder(roots), key=lambda node: node.number)
    for node in filter(needed.__contains__, reversed(nodes)):
        if node in lookups:
            needed.update(key for key in lookups[node].keys if key is not None)
        elif node not in common:
            needed.update(node.args)
    return [node for node in nodes if node in needed]


def _lowered(graph: Graph, node: Node, args: Sequence[Node]) -> Node:
    match node.op:
        case "label" | "phase":
            return args[0]
        case "gather":
            return _gathered(args[0], node.data)
        case "recorded" if args[0].op == "counter":
            return graph.leaf("read_step", node.data, node.depends)
        case "recorded":
            is_one_row = not node.args[0].depends & ~COUNTER
            return graph.leaf("read" if is_one_row else "read_lanes", node.data, node.depends, *args)
        case "within":
            return _within(*args)
        case "search":
            return _searched(args[0], node.data)
    return graph.copy(node, args)


def _within(x: Node, low: Node, high: Node) -> Node:
    """Native code drops the comparison with an infinite end."""
    if low.value is not None and low.value <= x.bounds.low:
        low = x.graph.lift(-math.inf)
    if high.value is not None and high.value >= x.bounds.high:
        high = x.graph.lift(math.inf)
    return x.apply("within", low, high)


def _position(keys: Sequence[Node], levels: Sequence[range]) -> Node:
    """In a table that has, after each key's levels, one more for a fault."""
    position, stride = keys[0].graph.zero, 1
    for key, own in zip(keys, levels, strict=True):
        offset = key - own.start
        position = (offset.apply("slot", len(own)) if key.bounds.may_be_nan else offset).fma(stride, position)
        stride *= len(own) + 1
    return position


def _gathered(position: Node, table: Cells | TableParameter) -> Node:
    if position.bounds.low < 0:
        position = position.apply("within", 0, table.size)
    if position.bounds.may_be_nan or position.bounds.high > table.size:
        position = position.apply("slot", table.size)
    return position.gather(table)


def _searched(x: Node, levels: Cells) -> Node:
    found = x.is_defined().pick(-1, x.graph.nan)
    if levels.size <= _FEW_LEVELS:
        for level in levels.values[:-1].tolist():
            found = x.apply("tally", level, found)
        return found
    for power in reversed(range(levels.size.bit_length())):
        further = found + (1 << power)
        found = (_gathered(further, levels) <= x).otherwise(0).pick(further, found)
    return found
