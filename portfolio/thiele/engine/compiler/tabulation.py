"""Derived tables: whatever depends on one bounded whole number alone is computed once, and then looked up.

That number may be a position in a table, which covers a rating and the conversion to a step, or a count of
months. The machine itself fills the table, so a value has the same bits whether it is tabulated or not.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from thiele.engine.compiler.cells import Cells
from thiele.engine.compiler.graph import Node

_COSTS = {
    "divide": 2,
    "quotient": 2,
    "sqrt": 4,
    "gather": 4,
    "search": 6,
    "round": 6,
    "power": 30,
    "months": 0,
}
_COSTS |= dict.fromkeys(("exp", "expm1", "log", "log1p"), 8)
_MOST_CELLS = 1 << 21  # in all the derived tables of one program

# Computes nodes where the first node takes the values 0, 1, … up to a size.
Tabulate = Callable[[Node, int, Sequence[Node]], Sequence[np.ndarray]]


class _Key(NamedTuple):
    node: Node
    size: int


def _keys(nodes: Sequence[Node]) -> dict[Node, _Key]:
    """For each node that has one, the deepest number that it is a function of."""
    keys: dict[Node, _Key] = {}
    for node in nodes:
        shared = {keys.get(arg) for arg in node.args if arg.value is None}
        if len(shared) == 1 and (key := shared.pop()) and node.op not in ("defined", "nearer", "weigh"):
            keys[node] = key  # those three would not pass on the NaN of a key that is out of range
        elif node.op == "months":
            keys[node] = _Key(node, node.data)
        elif node.op == "position":
            keys[node] = _Key(node, int(node.args[2].data - node.args[1].data) + 1)
        elif node.op == "gather":
            keys[node] = _Key(node.args[0], node.data.size)
    return keys


def derived_tables(
    roots: Sequence[Node], nodes: Sequence[Node], tabulate: Tabulate
) -> Mapping[Node, tuple[Node, Cells]]:
    """Of `nodes`, the roots' cone, those that are cheaper to look up, each with its key and its table."""
    keys = _keys(nodes)
    needed = {*roots, *(arg for node in nodes for arg in node.args if keys.get(arg) != keys.get(node))}
    costs: dict[Node, int] = defaultdict(int)  # given the needed nodes before it
    chosen: dict[_Key, list[Node]] = defaultdict(list)
    room = _MOST_CELLS
    for node, key in keys.items():
        cost = _COSTS.get(node.op, 1) + sum(costs[arg] for arg in node.args if arg is not key.node)
        if node not in needed:
            costs[node] = min(cost, 99)
        elif cost > _COSTS["gather"] and key.size <= room:
            chosen[key].append(node)
            room -= key.size
    return {
        node: (key.node, Cells(values))
        for key, alike in chosen.items()
        for node, values in zip(alike, tabulate(*key, alike), strict=True)
    }
