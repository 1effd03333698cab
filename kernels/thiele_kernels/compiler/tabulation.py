"""Chooses the values that are cheaper to look up than to compute.

A function of a few bounded whole numbers has few values: a rating and the conversion to a step, say, of a
table's row and a smoker's flag. So has a function of the phase and the counter, such as a discount factor.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from thiele_kernels.compiler.graph import COUNTER, PHASE, SLOW, Node, frontier, postorder
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.compiler.tables import SMALL_TABLE, Cells, TableParameter

_MOST_CELLS = 1 << 16  # of one table
_MOST_CELLS_IN_ALL = 1 << 21
_CELLS_A_COST = 1 << 11  # a large table is slow to fill, and to read
_Keys = frozenset[Node]


@dataclass(frozen=True, slots=True)
class Lookups:
    """Nodes that are functions of the same keys, each with the table that is to hold it."""

    keys: tuple[Node | None, ...]
    levels: tuple[range, ...]
    tables: Mapping[Node, TableParameter]


def phase_tables(roots: Sequence[Node]) -> Lookups:
    """The keys are the phase and the counter. The launch gives their levels."""

    def is_common(node: Node) -> bool:
        return bool(node.depends) and not node.depends & ~(PHASE | COUNTER)

    common = [node for node in frontier(roots, lambda node: not is_common(node)) if node.op in OPERATIONS]
    common = [node for node in common if is_computed_lanewise(node)]
    leaves = {node.op: node for node in postorder(common) if node.op == "counter"}
    for phase in (node for node in postorder(common) if node.op == "phase"):
        assert leaves.setdefault("phase", phase) is phase, "a program has one phase"
    tables = {node: TableParameter(("phase", k), 0, node.bounds) for k, node in enumerate(common)}
    return Lookups((leaves.get("phase"), leaves.get("counter")), (), tables)


def derived_tables(roots: Sequence[Node], given: Collection[Node]) -> list[Lookups]:
    """The nodes in `given` are looked up already."""
    nodes = postorder(roots, lambda node: node not in given)
    keys = _keys(nodes)
    cheaper = _cheaper_to_look_up(nodes, keys)
    needed, room = set(roots), _MOST_CELLS_IN_ALL
    chosen: dict[_Keys, list[Node]] = {}
    for node in filter(needed.__contains__, reversed(nodes)):
        if node in cheaper and _cells(keys[node]) <= room:
            chosen.setdefault(keys[node], []).append(node)
            room -= _cells(keys[node])
            needed.update(keys[node])
        else:
            needed.update(node.args)
    return [_lookups(shared, alike) for shared, alike in chosen.items()]


def _lookups(keys: _Keys, nodes: Sequence[Node]) -> Lookups:
    # With the slowest keys first, their part of a position is worked out least often.
    ordered = tuple(sorted(keys, key=lambda key: (_frequency(key), key.number)))
    tables = {node: TableParameter(("derived", node.number), _cells(keys), node.bounds) for node in nodes}
    return Lookups(ordered, tuple(map(_levels, ordered)), tables)


def is_computed_lanewise(node: Node) -> bool:
    """Whether none of its operations reads another lane."""
    return all(map(_is_lanewise, postorder([node], lambda part: part.op in OPERATIONS)))


def _is_lanewise(node: Node) -> bool:
    is_computed = node.op in OPERATIONS and OPERATIONS[node.op].arithmetic is not None
    return is_computed or node.op == "label" or isinstance(node.data, Cells | TableParameter)


def _frequency(node: Node) -> int:
    """Higher for a node that is computed more often."""
    return 3 if node.changes_each_step else 2 if node.depends & SLOW else 1 if node.depends else 0


def _levels(key: Node) -> range:
    return range(int(key.bounds.low), int(key.bounds.high) + 1)


def _cells(keys: _Keys) -> int:
    return math.prod(len(_levels(key)) + 1 for key in keys)


def _keys(nodes: Sequence[Node]) -> dict[Node, _Keys]:
    """For each node that has them, the few bounded whole numbers that it is a function of."""
    keys: dict[Node, _Keys] = {}

    def offered(node: Node) -> _Keys | None:
        """A node is a key itself if that at least halves the cells."""
        bounds, own = node.bounds, keys.get(node)
        size = bounds.high - bounds.low + 2
        is_key = bounds.is_whole and size <= _MOST_CELLS and max(-bounds.low, bounds.high) < 2**52
        return frozenset([node]) if is_key and (own is None or 2 * size <= _cells(own)) else own

    def follows(key: Node, others: _Keys) -> bool:
        return key in keys and all(part in others or follows(part, others) for part in keys[key])

    for node in nodes:
        if not node.depends:
            keys[node] = frozenset()
        elif _is_lanewise(node):
            parts = [part for part in map(offered, node.args) if part is not None]
            if len(parts) == len(node.args):
                every = frozenset().union(*parts)
                every = frozenset(key for key in every if len(every) == 1 or not follows(key, every))
                if _cells(every) <= _MOST_CELLS:
                    keys[node] = every
    return keys


def _cheaper_to_look_up(nodes: Sequence[Node], keys: Mapping[Node, _Keys]) -> set[Node]:
    """Each node bears its share of the cost of its operands, if they are computed as often as it is."""
    readers = Counter(arg for node in nodes for arg in node.args)
    costs: dict[Node, float] = {}
    cheaper = set()
    for node in (node for node in nodes if keys.get(node)):
        own, cells, frequency = keys[node], _cells(keys[node]), _frequency(node)
        operands = (arg for arg in node.args if arg not in own and _frequency(arg) == frequency)
        computing = OPERATIONS[node.op].cost + sum(costs.get(arg, 0) / readers[arg] for arg in operands)
        reading = 2 * cells if cells <= SMALL_TABLE else OPERATIONS["gather"].cost
        looking_up = reading + sum(2 for key in own if _frequency(key) == frequency) + cells / _CELLS_A_COST
        costs[node] = min(computing, looking_up)
        if looking_up < computing:
            cheaper.add(node)
    return cheaper
