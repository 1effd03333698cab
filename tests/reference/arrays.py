"""Formulas at many moments and times in a state at once. Both branches of a condition are worked out."""

import ast
from functools import reduce
from itertools import pairwise

import numpy as np

from reference.formulas import FUNCTIONS, Rewrite, Scope, keys_of, plain


def _call(name, *arguments):
    return ast.Call(ast.Name(f"{name}()", ast.Load()), list(arguments), [])


def _truth(test):
    return _call("if", test, ast.Constant(1.0), ast.Constant(0.0))


class _Branchless(Rewrite):
    def visit_IfExp(self, node):
        self.generic_visit(node)
        return _call("if", node.test, node.body, node.orelse)

    def visit_Compare(self, node):
        self.generic_visit(node)
        pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
        return _call("min", *(_truth(ast.Compare(left, [op], [right])) for op, (left, right) in pairs))

    def visit_BoolOp(self, node):
        self.generic_visit(node)
        return _call("min" if isinstance(node.op, ast.And) else "max", *map(_truth, node.values))

    def visit_UnaryOp(self, node):
        self.generic_visit(node)
        is_not = isinstance(node.op, ast.Not)
        return _call("if", node.operand, ast.Constant(0.0), ast.Constant(1.0)) if is_not else node


class ArrayScope(Scope):
    rewrite = _Branchless
    functions = FUNCTIONS | {
        **{"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil},
        **{name: np.vectorize(FUNCTIONS[name], otypes=[float]) for name in ("round", "normal_cdf")},
        "if": lambda test, a, b: np.where(test, a, b) if np.ndim(test) else a if test else b,
        "min": lambda *values: reduce(np.minimum, values),
        "max": lambda *values: reduce(np.maximum, values),
        "rated": lambda q, k: np.where(q == 1, 1, np.minimum(1, k * q)),
        "de_moivre": lambda age, omega: 1 / np.maximum(0, omega - age),
    }

    def look_up(self, table):
        return _look_up(table, keys_of(table), range(len(table["value"])), self)


def _look_up(table, keys, rows, scope):
    """Among `rows`, by the keys that are left. Below the first row is NaN."""
    values = np.array([table["value"][row] for row in rows]) * table.get("scale", 1)
    if not keys:
        return values.item()
    column, wanted = table[keys[0]], scope[keys[0]]
    if isinstance(wanted, str):
        return _look_up(table, keys[1:], [row for row in rows if plain(column[row]) == wanted], scope)
    knots = np.array([column[row] for row in rows])
    if len(keys) == 1 and "interpolate" in table:
        return _interpolate(table["interpolate"], np.sort(knots), values[np.argsort(knots)], wanted)
    bands, found = np.unique(knots), np.nan
    for band in bands[(bands <= np.max(wanted)) & (np.append(bands[1:], np.inf) > np.min(wanted))]:
        inner = _look_up(table, keys[1:], [row for row in rows if column[row] == band], scope)
        found = np.where(wanted >= band, inner, found)
    return found


def _interpolate(method, knots, values, x):
    def line(knots, heights):
        slope = (heights[-1] - heights[-2]) / (knots[-1] - knots[-2])
        return np.interp(x, knots, heights) + slope * np.maximum(0, x - knots[-1])

    if method == "linear":
        return np.interp(x, knots, values)
    if method == "log":
        return np.exp(line(knots, np.log(values)))
    growth = line(np.append(0, knots), np.append(0, knots * np.log1p(values)))
    return np.where(x <= knots[0], values[0], np.expm1(growth / np.maximum(x, 1e-300)))
