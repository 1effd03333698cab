"""The operators and built-in functions of formulas, as graph nodes."""

import math
from collections.abc import Callable
from functools import reduce

from thiele.engine.formulas.placeholders import (
    ACCOUNT,
    RUNNING,
    during,
    is_economic,
    is_shared_by_policies,
    tolerant,
)
from thiele_kernels.compiler.graph import Node, factors


def _times(a: Node, b: Node) -> Node:
    return a.apply("multiply", b)


def _over(a: Node, b: Node) -> Node:
    """A division at each step is slow, so in two usual forms it moves to where it is done less often."""
    if a.op == "multiply" and is_economic(b):  # policies share the ratio of two values of an index
        parts = factors(a, lambda node: not is_shared_by_policies(node))
        if any(map(is_economic, shared := list(filter(is_shared_by_policies, parts)))):
            ratio = reduce(_times, shared).apply("quotient", b)
            return reduce(_times, [*(part for part in parts if not is_shared_by_policies(part)), ratio])
    if a.op == "multiply" and a.args[1].depends & ACCOUNT and not b.depends & RUNNING:
        rate, account = a.args
        if rate.value is not None and rate.value % 2**-20:  # it is rounded anyway, so no tie can be exact
            return _times(account, rate.apply("quotient", b))
    return a.apply("quotient", b)


def _floor(x: Node) -> Node:
    return tolerant(x).floor()


def _remainder(a: Node, b: Node) -> Node:
    rest = a - _times(b, _floor(_over(a, b)))
    return (b > 0).pick(rest.max(0), rest.min(0))  # the tolerance of floor must not change its sign


def _power(base: Node, exponent: Node) -> Node:
    if exponent.value == 0.5:
        return base.apply("sqrt")
    if exponent.value == 2:
        return _times(base, base)
    if base.value is not None and 0 < base.value < math.inf and base.value % 1 and exponent.value is None:
        return _times(exponent, base.apply("log")).apply("exp")  # growth at a rate, which is never exact
    return base.apply("power", exponent)


def _round(x: Node, digits: Node | None = None) -> Node:
    digits = x.graph.zero if digits is None else _floor(digits)
    ten = x.graph.lift(10)
    return x.apply("round", ten.apply("power", digits.max(0)), ten.apply("power", (-digits).max(0)))


def _rated(q: Node, k: Node) -> Node:
    return q.equals(1).pick(1, _times(k, q).min(1))


def _de_moivre(age: Node, omega: Node) -> Node:
    return (tolerant(age) < omega).pick(age.graph.one / (omega - age), math.inf)


def _gompertz(age: Node, B: Node, c: Node) -> Node:
    return _times(B, _times(age, c.apply("log")).apply("exp"))


OPERATORS: dict[str, Callable[..., Node]] = {
    "+": Node.__add__,
    "-": Node.__sub__,
    "*": _times,
    "/": _over,
    "//": lambda a, b: _floor(_over(a, b)),
    "%": _remainder,
    "**": _power,
    "neg": Node.__neg__,
    "not": lambda a: a.equals(0),
    "<": Node.__lt__,
    "<=": Node.__le__,
    ">": Node.__gt__,
    ">=": Node.__ge__,
    "and": lambda *tests: reduce(lambda rest, a: a.apply("select", rest, 0), reversed(tests)),
    "or": lambda *tests: reduce(lambda rest, a: a.apply("select", a, rest), reversed(tests)),
}

# A function's parameters are those that users may name.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    "min": lambda a, b, *more: reduce(Node.min, more, a.min(b)),
    "max": lambda a, b, *more: reduce(Node.max, more, a.max(b)),
    "abs": lambda x: abs(x),
    "exp": lambda x: x.apply("exp"),
    "log": lambda x: x.apply("log"),
    "sqrt": lambda x: x.apply("sqrt"),
    "normal_cdf": lambda x: x.apply("normal_cdf"),
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "round": _round,
    "rated": _rated,
    "during": during,
    "de_moivre": _de_moivre,
    "gompertz": _gompertz,
    "makeham": lambda age, A, B, c: A + _gompertz(age, B, c),
    "weibull": lambda age, k, n: _times(k, _power(age, n)),
}
