"""Expressions over lanes, as a graph in which equal parts are one node and constants are folded.

Users' formulas and the engine's own equations are both written as these nodes. A node never changes.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from thiele_kernels.compiler.bounds import UNKNOWN, Bounds
from thiele_kernels.compiler.operations import OPERATIONS, fold
from thiele_kernels.compiler.tables import Cells, TableParameter

# What a node's value depends on, which decides how often it is computed. A parameter has none of these.
COLUMN = 1
PHASE = 2  # a value that many lanes have in common; see `Node.as_phase`
COUNTER = 4  # the number of the step
SLOW = 8  # a variable that changes only at its refresh
VARIABLE = 16  # any other variable
COHORT = 32  # a placeholder that a loop over cohorts replaces; see `markov.cohorts`
SIMULATION = 64  # the column that numbers the simulations; see `compiler.simulations`
FIRST_FREE_BIT = 256  # from here on, for the placeholders of the graph's author

_MOST_FACTORS = 8


class Node:
    """One value in each lane. NaN marks a fault.

    The operators are for the engine's own equations, where 0 * x is 0 and truth is 1 or 0. Users' formulas go
    through `apply`, which keeps a fault in x.
    """

    __slots__ = ("args", "bounds", "data", "depends", "graph", "number", "op", "value")

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], data: Any, depends: int, bounds: Bounds
    ) -> None:
        self.graph, self.op, self.args, self.data = graph, op, args, data
        self.depends, self.bounds = depends, bounds
        self.number = len(graph.nodes)  # the order of making is that of computing
        self.value: float | None = data if op == "constant" else None

    @property
    def changes_each_step(self) -> bool:
        return bool(self.depends & (COUNTER | VARIABLE))

    @property
    def is_shared(self) -> bool:
        """Whether it changes with the step, but alike in all the rows of one phase."""
        return self.depends & ~(PHASE | SIMULATION) == COUNTER

    def apply(self, op: str, *others: Operand, data: Hashable = None) -> Node:
        return self.graph.node(op, self, *others, data=data)

    def __add__(self, other: Operand) -> Node:
        return self.graph.node("add", self, other)

    def __sub__(self, other: Operand) -> Node:
        return self.graph.node("subtract", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return self.graph.node("subtract", other, self)

    def __mul__(self, other: Operand) -> Node:
        other = self.graph.lift(other)
        return self.graph.zero if 0 in (self.value, other.value) else self.graph.node("multiply", self, other)

    __radd__, __rmul__, __and__ = __add__, __mul__, __mul__

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.node("divide", self, other)

    def __neg__(self) -> Node:
        return self * -1

    def __abs__(self) -> Node:
        return self.apply("abs")

    def __lt__(self, other: Operand) -> Node:
        return self.graph.node("less", self, other)

    def __le__(self, other: Operand) -> Node:
        return self.graph.node("at_most", self, other)

    def __gt__(self, other: Operand) -> Node:
        return self.graph.node("less", other, self)

    def __ge__(self, other: Operand) -> Node:
        return self.graph.node("at_most", other, self)

    def __or__(self, other: Node) -> Node:
        if self.value is not None:
            return self if self.value else other
        return other | self if other.value is not None else self.max(other)

    def __invert__(self) -> Node:
        return 1 - self

    def __bool__(self) -> bool:
        raise TypeError("a node has a value in each lane; use .pick()")

    def equals(self, other: Operand) -> Node:
        return self.apply("equal", other)

    def min(self, other: Operand) -> Node:
        other = self.graph.lift(other)
        return other if self.value == math.inf or self is other else self.apply("min", other)

    def max(self, other: Operand) -> Node:
        return self if self is other else self.apply("max", other)

    def floor(self) -> Node:
        return self.apply("floor")

    def ceil(self) -> Node:
        return self.apply("ceil")

    def snapped(self, tolerance: float) -> Node:
        return self.apply("snap", tolerance)

    def is_defined(self) -> Node:
        return self.apply("defined")

    def otherwise(self, substitute: Operand) -> Node:
        return self.apply("otherwise", substitute)

    def gather(self, table: Hashable) -> Node:
        return self.apply("gather", data=table)

    def pick(self, then: Operand, otherwise: Operand = 0) -> Node:
        """`then` where this is true. A fault in the branch not taken does not count."""
        then, otherwise = self.graph.lift(then), self.graph.lift(otherwise)
        return then if then is otherwise else self.apply("select", then, otherwise)

    def fma(self, factor: Operand, addend: Operand) -> Node:
        """self * factor + addend, in one instruction."""
        factor, addend = self.graph.lift(factor), self.graph.lift(addend)
        if addend.value == 0 or {self.value, factor.value} & {0, 1}:
            return self * factor + addend
        return self.apply("fma", factor, addend)

    def less_product(self, a: Node, b: Node) -> Node:
        """self - a * b, in one instruction."""
        return self - a * b if {a.value, b.value} & {0, 1} else a.apply("deduct", b, self)

    def weigh(self, factor: Node, addend: Operand) -> Node:
        """As fma, but where this weight is 0 a fault in the factor does not count."""
        if self.value is not None or factor.value is not None:
            return self.fma(factor, addend)
        return self.apply("weigh", factor, addend)

    def labelled(self, label: Hashable, *shown: Node) -> Node:
        return self.apply("label", *shown, data=label)

    def as_phase(self) -> Node:
        """The same value. A function of it and the counter is computed once for lanes that agree in it."""
        return (
            self
            if self.value is not None
            else self.graph.leaf("phase", None, PHASE, self, bounds=self.bounds)
        )


Operand = Node | float


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[Hashable, Node] = {}
        self.zero, self.one, self.nan = self.lift(0), self.lift(1), self.lift(math.nan)

    def lift(self, value: Operand) -> Node:
        if isinstance(value, Node):
            return value
        key = float(value) if value == value else "nan"
        if key not in self.nodes:
            self.nodes[key] = Node(self, "constant", (), float(value), 0, Bounds.of(float(value)))
        return self.nodes[key]

    def column(self, name: Hashable, bounds: Bounds = UNKNOWN) -> Node:
        """A number that a launch supplies for each row."""
        return self.leaf("column", name, COLUMN, bounds=bounds)

    def simulation(self, name: Hashable, count: int) -> Node:
        """A column that runs from 1 to the count. A simulated launch supplies it across the lanes."""
        return self.leaf("column", name, SIMULATION, bounds=Bounds(1, count, is_whole=True, may_be_nan=False))

    def parameter(self, name: Hashable, bounds: Bounds = UNKNOWN) -> Node:
        """A number that a launch supplies for all its rows."""
        return self.leaf("parameter", name, 0, bounds=bounds)

    def leaf(self, op: str, data: Hashable, depends: int, *args: Node, bounds: Bounds = UNKNOWN) -> Node:
        """A node that the graph does not look into. Unless it is a phase, it depends on its arguments too."""
        key = (op, data, *args)
        if key not in self.nodes:
            for arg in args if op != "phase" else ():
                depends |= arg.depends
            self.nodes[key] = Node(self, op, args, data, depends, bounds)
        return self.nodes[key]

    def node(self, op: str, *operands: Operand, data: Hashable = None) -> Node:
        operation, args = OPERATIONS[op], tuple(map(self.lift, operands))
        known = self.nodes.get((op, data, *args))
        if operation.commutative:
            known = self.nodes.get((op, data, *args[::-1])) if known is None else known
            args = args if args[1].value is None else args[::-1]
        if known is None:
            known = self._folded(op, args)
        if known is None:
            known = operation.same_as(*args)
        if known is not None:
            return known
        depends = 0
        for arg in args:
            depends |= arg.depends
        bounds = operation.bounds(*(arg.bounds for arg in args))
        if isinstance(data, Cells | TableParameter):
            bounds = Bounds(-1, data.size - 1, is_whole=True) if op == "search" else data.bounds
        self.nodes[op, data, *args] = made = Node(self, op, args, data, depends, bounds)
        return made

    def _folded(self, op: str, args: tuple[Node, ...]) -> Node | None:
        """A fault or an overflow is left unfolded, so that a diagnosis can see how it came about."""
        values = [arg.value for arg in args if arg.value is not None and arg.value == arg.value]
        if len(values) < len(args) or OPERATIONS[op].arithmetic is None:
            return None
        value = fold(op, *values)
        is_new_infinity = math.isinf(value) and all(map(math.isfinite, values))
        return None if math.isnan(value) or is_new_infinity else self.lift(value)

    def copy(self, node: Node, args: Sequence[Node]) -> Node:
        """A node of any graph, in this one and with these arguments."""
        if node.value is not None:
            return self.lift(node.value)
        if node.op in OPERATIONS:
            return self.node(node.op, *args, data=node.data)
        return self.leaf(node.op, node.data, node.depends, *args, bounds=node.bounds)

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(operator.add, terms, self.zero)

    def product(self, factors: Iterable[Node]) -> Node:
        return reduce(operator.mul, factors, self.one)

    def any(self, tests: Iterable[Node]) -> Node:
        return reduce(operator.or_, tests, self.zero)

    def dot(self, pairs: Iterable[tuple[Node, Node]], start: Operand = 0) -> Node:
        return reduce(lambda total, pair: pair[0].fma(pair[1], total), pairs, self.lift(start))


def largest(values: Iterable[Node]) -> Node:
    return reduce(Node.max, values)


def factors(product: Node, is_mixed: Callable[[Node], bool]) -> list[Node]:
    """Splits the multiplications that mix factors which change at different times."""
    found: list[Node] = []
    waiting = [product]
    while waiting:
        node = waiting.pop()
        if node.op == "multiply" and is_mixed(node) and len(found) + len(waiting) < _MOST_FACTORS:
            waiting += node.args
        else:
            found.append(node)
    return found


def postorder(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda node: True) -> list[Node]:
    """The nodes that the roots are made of, each after its arguments. A loop, as formulas may nest deeply."""
    found: dict[Node, None] = {}
    entered: set[Node] = set()
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        if node in entered:
            found[stack.pop()] = None
        elif enter(node):
            entered.add(node)
            stack += node.args[::-1]
        else:
            stack.pop()
    return list(found)


def frontier(roots: Sequence[Node], is_inner: Callable[[Node], bool]) -> list[Node]:
    """The first nodes that are not inner, on every path down from the roots."""
    reached = (*roots, *(arg for node in postorder(roots, is_inner) for arg in node.args))
    return [node for node in dict.fromkeys(reached) if not is_inner(node)]


def substituted(roots: Sequence[Node], graph: Graph, changes: Mapping[Node, Node]) -> list[Node]:
    """The roots in a graph, with some of their parts changed."""
    copies = dict(changes)
    for node in postorder(roots, lambda node: node not in changes):
        copies[node] = graph.copy(node, [copies[arg] for arg in node.args])
    return [copies[root] for root in roots]
