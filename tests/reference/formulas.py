"""Formulas by Python's own eval, over a namespace that resolves a name when it is asked for."""

import ast
import math
from copy import deepcopy
from decimal import ROUND_HALF_UP, Decimal
from functools import cache

FUNCTIONS = {
    **{"min": min, "max": max, "abs": abs, "exp": math.exp, "log": math.log, "sqrt": math.sqrt},
    **{"floor": math.floor, "ceil": math.ceil},
    "round": lambda x, digits=0: float(
        Decimal(f"{x:.15g}").quantize(Decimal(1).scaleb(-int(digits)), ROUND_HALF_UP)
    ),
    "rated": lambda q, k: 1 if q == 1 else min(1, k * q),
    "de_moivre": lambda age, omega: 1 / (omega - age) if age < omega else math.inf,
    "gompertz": lambda age, B, c: B * c**age,
    "makeham": lambda age, A, B, c: A + B * c**age,
    "weibull": lambda age, k, n: k * age**n,
    "normal_cdf": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
}


def plain(value):
    return value.strip().lower() if isinstance(value, str) else value


@cache
def parse(formula):
    return ast.parse(str(formula).replace("^", "**").strip(), mode="eval")


def texts(node):
    """Every text in a part of a model, however deep."""
    if isinstance(node, dict):
        return [text for item in node.values() for text in texts(item)]
    return [node] if isinstance(node, str) else []


def calls(formulas, function):
    """The syntax of each call of a function."""
    nodes = [node for text in formulas if function in text for node in ast.walk(parse(text))]
    return [node for node in nodes if isinstance(node, ast.Call) and node.func.id == function]


class Rewrite(ast.NodeTransformer):
    """Folds text, and marks a called name so that the namespace can tell `q(...)` from `q`."""

    def visit_Constant(self, node):
        node.value = plain(node.value)
        return node

    def visit_Call(self, node):
        node.func.id += "()"
        return self.generic_visit(node)


@cache
def _code(formula, rewrite):
    tree = rewrite().visit(deepcopy(parse(formula)))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


class Scope:
    """What a formula sees.

    layers    dicts of assumptions, the strongest first
    facts     the policy's columns, the running values, and functions such as `due()` that depend on the date
    replaced  names that keywords have replaced
    seen      collects the facts that were read
    own       the name being defined, and the layer from which its own mention is looked up
    """

    functions, rewrite = FUNCTIONS, Rewrite

    def __init__(self, layers, tables, facts, replaced, seen, own=(None, 0)):
        self.layers, self.tables, self.facts = layers, tables, facts
        self.replaced, self.seen, self.own = replaced, seen, own

    def evaluate(self, formula):
        if not isinstance(formula, str):
            return formula
        return eval(_code(formula, self.rewrite), {"__builtins__": {}}, self)

    def defines(self, name):
        return name in self.tables or any(name in layer for layer in self.layers)

    def look_up(self, table):
        return look_up(table, self)

    def __getitem__(self, name):
        if name.endswith("()"):
            if self.defines(name[:-2]):
                return lambda **keywords: self._read(name[:-2], self.replaced | keywords)
            return self.facts.get(name) or self.functions[name[:-2]]
        return self.replaced[name] if name in self.replaced else self._read(name, self.replaced)

    def _read(self, name, replaced):
        def inner(*own):
            return type(self)(self.layers, self.tables, self.facts, replaced, self.seen, *own)

        for level in range(self.own[1] if name == self.own[0] else 0, len(self.layers)):
            if name in self.layers[level]:
                return inner((name, level + 1)).evaluate(self.layers[level][name])
        if name in self.tables:
            return inner().look_up(self.tables[name])
        self.seen.add(name)
        return plain(self.facts[name])


def keys_of(table):
    return [key for key, column in table.items() if isinstance(column, list) and key != "value"]


def look_up(table, scope):
    keys = keys_of(table)
    rows, values = range(len(table["value"])), table["value"]
    for key in keys:
        column, wanted = table[key], scope[key]
        if key == keys[-1] and "interpolate" in table:
            points = sorted((column[row], values[row] * table.get("scale", 1)) for row in rows)
            return {"linear": _linear, "forward": _forward, "log": _log}[table["interpolate"]](points, wanted)
        if isinstance(wanted, str):
            rows = [row for row in rows if plain(column[row]) == wanted]
        else:
            band = max(column[row] for row in rows if column[row] <= wanted)
            rows = [row for row in rows if column[row] == band]
    (row,) = rows
    return values[row] * table.get("scale", 1)


def _line(points, x):
    """The broken line through the points, with its last piece carried on."""
    piece = sum(knot < x for knot, _ in points[1:-1])
    (x0, y0), (x1, y1) = points[piece : piece + 2]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def _linear(points, x):
    return points[-1][1] if x >= points[-1][0] else _line(points, x)


def _log(points, x):
    return math.exp(_line([(knot, math.log(y)) for knot, y in points], x))


def _forward(points, t):
    if t <= points[0][0]:
        return points[0][1]
    growth = [(0, 0), *((knot, knot * math.log1p(spot)) for knot, spot in points)]
    return math.expm1(_line(growth, t) / t)
