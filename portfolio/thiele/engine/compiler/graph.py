"""Expressions over policies, as a graph in which equal parts are one node and constants are folded.

Users' formulas and the engine's own equations are both written as these nodes. The assembler turns them into
a program for the lane machine, whose instructions give most operations their names.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import Any

# What a node's value depends on, which decides how often it is computed.
POLICY = 1  # the policy's columns
TIME = 2  # t or year, before a Moment gives them values
DURATION = 4  # the other running values, likewise
PHASE = 8  # the t at which the policy's step 0 starts
COUNTER = 16  # the number of the step
SLOW = 32  # a variable that changes only where some formula jumps
VARIABLE = 64  # any other variable
RUNNING = TIME | DURATION

_FOLDS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "quotient": operator.truediv,
    "min": min,
    "max": max,
    "abs": abs,
    "sqrt": math.sqrt,
    "floor": math.floor,
    "ceil": math.ceil,
    "snap": lambda x, tolerance: math.floor(x + 0.5) if abs(x - math.floor(x + 0.5)) <= tolerance else x,
    "exp": math.exp,
    "expm1": math.expm1,
    "log": math.log,
    "log1p": math.log1p,
    "power": math.pow,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "within": lambda x, low, high: x if low <= x <= high else math.nan,
    "position": lambda x, low, high: min(x, high) - low if x >= low else math.nan,
}
_MOST_FACTORS = 8
_COMMUTING = frozenset({"add", "multiply", "min", "max", "equal"})
_WHOLE = frozenset({"floor", "ceil", "search", "less", "at_most", "equal", "defined", "counter"})
_KEEPING_WHOLE = frozenset({"add", "subtract", "multiply", "min", "max", "within", "position", "months"})


class Node:
    """One value for each policy. NaN marks a fault, and every operation passes it on.

    The operators are for the engine's own equations, where 0 * x is 0 and truth is 1 or 0. Users' formulas go
    through `Graph.node`, which keeps a fault in x.
    """

    __slots__ = ("args", "data", "depends", "graph", "is_unsigned", "is_whole", "number", "op", "value")

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], data: Any, depends: int) -> None:
        self.graph, self.op, self.args, self.data, self.depends = graph, op, args, data, depends
        self.number = len(graph.nodes)
        self.value: float | None = data if op == "constant" else None
        self.is_whole: bool = op in _WHOLE or (op in _KEEPING_WHOLE and all(arg.is_whole for arg in args))
        self.is_whole |= op == "constant" and data.is_integer()
        self.is_unsigned: bool = op == "exp" or (
            op in ("add", "multiply") and all(a.is_unsigned for a in args)
        )
        self.is_unsigned |= op == "constant" and data >= 0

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
        raise TypeError("a node has a value for each policy; use .pick()")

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

    def snapped(self, tolerance: float) -> Node:
        """The nearest whole number, where that is within the tolerance."""
        return self.apply("snap", tolerance)

    def noted(self, note: Hashable, *shown: Node) -> Node:
        """The same value, with what to tell the user if it is a fault although none of `shown` is."""
        return (
            self
            if self.value is not None and self.value == self.value
            else self.apply("note", *shown, data=note)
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
            self.nodes[key] = Node(self, "constant", (), float(value), 0)
        return self.nodes[key]

    def leaf(self, op: str, data: Hashable, depends: int, *args: Node) -> Node:
        """A node that depends on `depends`, whatever its arguments do."""
        key = (op, data, *args)
        if key not in self.nodes:
            self.nodes[key] = Node(self, op, args, data, depends)
        return self.nodes[key]

    def node(self, op: str, *operands: Operand, data: Hashable = None) -> Node:
        args = tuple(map(self.lift, operands))
        if op in _COMMUTING and (args[1].value is None, args[1].number) < (
            args[0].value is None,
            args[0].number,
        ):
            args = args[::-1]
        key = (op, data, *args)
        if (known := self.nodes.get(key)) is not None:
            return known
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        depends = 0
        for arg in args:
            depends |= arg.depends
        self.nodes[key] = made = Node(self, op, args, data, depends)
        return made

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        """An existing node with the same value and the same faults."""
        values = [arg.value for arg in args]
        if any(value != value for value in values):
            return (
                None
                if op != "select" or values[0] is None or values[0] != values[0]
                else args[2 - bool(values[0])]
            )
        if op in _FOLDS and None not in values:
            try:
                value = float(_FOLDS[op](*values))
            except (ArithmeticError, ValueError):
                return None  # the machine knows what this gives, and the diagnosis why
            return self.lift(value) if value == value else None
        first, last = args[0], args[-1]
        if op == "select" and first.value is not None:
            return args[1] if first.value else last
        if (op, first.value) in (("add", 0), ("multiply", 1)):
            return last
        if (op, last.value) in (("subtract", 0), ("divide", 1), ("quotient", 1), ("power", 1)):
            return first
        if op in ("floor", "ceil", "snap") and first.is_whole:
            return first
        if op == "within" and first.is_unsigned and values[1:] == [0, math.inf]:
            return first
        if op == last.op == "multiply" and first.value == last.args[0].value == -1:
            return last.args[1]
        return first.args[0] if (op, first.op) == ("log1p", "expm1") else None

    def sum(self, terms: Iterable[Node]) -> Node:
        return reduce(operator.add, terms, self.zero)

    def product(self, factors: Iterable[Node]) -> Node:
        return reduce(operator.mul, factors, self.one)

    def any(self, tests: Iterable[Node]) -> Node:
        return reduce(operator.or_, tests, self.zero)

    def dot(self, pairs: Iterable[tuple[Node, Node]], start: Operand = 0) -> Node:
        return reduce(lambda total, pair: pair[0].fma(pair[1], total), pairs, self.lift(start))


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


def cone(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda node: True) -> list[Node]:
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
            stack.extend(arg for arg in reversed(node.args) if arg not in entered)
        else:
            stack.pop()
    return list(found)
