"""Bases that differ only in their numbers have one shape, and can share their programs."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.notes import bare
from thiele.engine.formulas.placeholders import RUNNING, TIME
from thiele.model import Product
from thiele_kernels.compiler.graph import SIMULATION, Node, postorder
from thiele_kernels.compiler.tables import Cells

_LIMITING = ("within", "position", "snap")  # their constants decide what may key a table
_Place = tuple[Node | None, int]  # an operand of a node, or with None one of the basis's own formulas


@dataclass(frozen=True, slots=True)
class Shape:
    """Where two keys are equal, the numbers and the tables of one basis stand for those of the other."""

    basis: Basis
    key: Hashable
    numbers: dict[_Place, float]
    tables: dict[Node, Cells]


def _outline(product: Product) -> Hashable:
    arrows = tuple((t.source, t.target, t.measure) for t in product.transitions)
    flows = tuple(
        (f.name, f.kind, f.states, f.transitions, f.at is None, f.frequency is None, f.paid)
        for f in product.cashflows
    )
    conventions = product.step_months, product.decrements, product.fractional
    return product.states, product.clocks, conventions, arrows, flows


def _functions_of_time(basis: Basis, nodes: Sequence[Node]) -> set[Node]:
    """All that goes into the discount, or into another function of t alone, but for a factor outside it."""
    alone = [
        node for node in nodes if node.depends & RUNNING == TIME and node.op not in ("multiply", "label")
    ]
    return set(
        postorder([basis.discounting, *(node for node in alone if node.depends & ~SIMULATION == TIME)])
    )


def shape_of(basis: Basis, *, by_policy: bool) -> Shape:
    """`by_policy` is for bases that are to share blocks. Their tables and functions of t must be the same."""
    roots = basis.nodes()
    nodes = [node for node in postorder(roots) if node.op != "label" and node.value is None]
    fixed = _functions_of_time(basis, nodes) if by_policy else set()
    positions = {node: k for k, node in enumerate(nodes)}
    numbers: dict[_Place, float] = {}
    tables: dict[Node, Cells] = {}

    def operand(place: _Place, node: Node, may_vary: bool) -> Hashable:
        if (value := (node := bare(node)).value) is None:
            return positions[node]
        if not may_vary or value in (0, 1, -1) or not math.isfinite(value):
            return repr(value)
        numbers[place] = value
        return None

    key: list[Hashable] = [_outline(basis.product), basis.first_state, basis.has_whole_ages]
    key.append(basis.interest is None)
    key += len(basis.accounts), tuple(basis.moves), tuple(basis.others), basis.held_on
    for node in nodes:
        data, may_vary = node.data, node.op not in _LIMITING and node not in fixed
        if node.op == "gather" and not by_policy:
            tables[node], data = data, data.size
        key.append((node.op, data, *(operand((node, k), arg, may_vary) for k, arg in enumerate(node.args))))
    dates = {other.term for other in basis.others.values()} | {
        basis.term,
        basis.duration,
        basis.state,
        *(d for schedule in basis.schedules for d in schedule[1:]),
    }
    key += (operand((None, k), root, root not in dates and root not in fixed) for k, root in enumerate(roots))
    return Shape(basis, tuple(key), numbers, tables)


def generalised(
    shapes: Sequence[Shape],
    number: Callable[[tuple[float, ...]], Node],
    table: Callable[[tuple[Cells, ...]], Hashable],
) -> Basis:
    """One basis for all the shapes. `number` and `table` give what stands for values that differ."""
    first, graph = shapes[0], shapes[0].basis.term.graph
    values = zip(*(shape.numbers.values() for shape in shapes), strict=True)
    numbers = {
        place: number(own) for place, own in zip(first.numbers, values, strict=True) if len(set(own)) > 1
    }
    cells = zip(*(shape.tables.values() for shape in shapes), strict=True)
    tables = {node: table(own) for node, own in zip(first.tables, cells, strict=True) if len(set(own)) > 1}

    roots, copies = first.basis.nodes(), dict[Node, Node]()
    for node in postorder(roots):
        args = [numbers.get((node, k), copies[arg]) for k, arg in enumerate(node.args)]
        if node in tables:
            copies[node] = args[0].gather(tables[node])
        else:
            copies[node] = args[0] if node.op == "label" else graph.copy(node, args)
    return first.basis.with_nodes([numbers.get((None, k), copies[root]) for k, root in enumerate(roots)])
