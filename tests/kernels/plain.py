"""What the operations and the statements mean, in NumPy."""

import math
from fractions import Fraction

import numpy as np

from thiele_kernels.compiler.bounds import Bounds
from thiele_kernels.compiler.graph import postorder
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.operations import fold

INF, NAN = math.inf, math.nan
_SIZES = [0.0, 5e-324, 1e-300, 0.1, 0.5, 1 - 2**-53, 1, 2, 2.5, 3, 7, 710, 2**52 + 1, 1e300, 1.7e308, INF]
AWKWARD = np.array([*_SIZES, *(-size for size in _SIZES), NAN])


@np.vectorize(otypes=[float])
def _fma(a, b, c):
    if not (math.isfinite(a) and math.isfinite(b)):
        return a * b + c
    if not math.isfinite(c):
        return c
    exact = Fraction(a) * Fraction(b) + Fraction(c)
    if abs(exact) >= 2**1024 - 2**970:
        return INF if exact > 0 else -INF
    return float(exact)


def _truth(compare):
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), NAN, compare(a, b))


def _snap(a, tolerance):
    return np.where(abs(a - np.floor(a + 0.5)) <= tolerance, np.floor(a + 0.5), a)


EXACT = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "quotient": lambda a, b: a / np.where(b == 0, NAN, b),
    "fma": _fma,
    "deduct": lambda a, b, c: _fma(-a, b, c),
    "weigh": lambda a, b, c: np.where(a == 0, c, _fma(a, b, c)),
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "snap": _snap,
    "sqrt": np.sqrt,
    "less": _truth(np.less),
    "at_most": _truth(np.less_equal),
    "equal": _truth(np.equal),
    "defined": lambda a: 1.0 - np.isnan(a),
    "otherwise": lambda a, b: np.where(np.isnan(a), b, a),
    "select": lambda test, then, other: np.where(np.isnan(test), NAN, np.where(test != 0, then, other)),
    "within": lambda a, low, high: np.where((low <= a) & (a <= high), a, NAN),
    "count": lambda a, high: np.where((a >= 0) & (a <= high), a, NAN),
    "position": lambda a, low, high: np.where(a >= low, np.minimum(a, high) - low, NAN),
    "slot": lambda a, size: np.where(a < size, a, size),
    "tally": lambda a, level, c: np.where(a >= level, c + 1, c),
    "nearer": lambda a, b, c: np.where((a - b > -1e-12) & (a - b < c), a - b, c),
}


def applied(name, *operands):
    """An operation that is not exact is folded. Its accuracy has tests of its own."""
    with np.errstate(all="ignore"):
        if name in EXACT:
            return EXACT[name](*operands)
        return np.vectorize(lambda *values: fold.__wrapped__(name, *values), otypes=[float])(*operands)


def cell(values, positions):
    is_inside = (positions >= 0) & (positions < len(values))
    return np.where(is_inside, np.take(values, np.where(is_inside, positions, 0).astype(int)), NAN)


def level(levels, x):
    return np.where(np.isnan(x), NAN, np.searchsorted(levels, x, "right") - 1.0)


def random_bounds(rng):
    low, high = np.sort(rng.choice(AWKWARD[:-1] if rng.random() < 0.6 else np.arange(-6.0, 9), 2))
    is_whole = bool(rng.random() < 0.4)
    low, high = (np.floor(low), np.ceil(high)) if is_whole else (low, high)
    return Bounds(float(low), float(high), is_whole, bool(rng.random() < 0.3))


def inside(bounds, rng, size):
    """Values that keep the bounds: their ends, awkward numbers and ordinary ones."""
    values = rng.choice([*AWKWARD[:-1], *rng.uniform(-9, 9, 20), *[bounds.low, bounds.high] * 6], size)
    values = np.clip(np.round(values) if bounds.is_whole else values, bounds.low, bounds.high)
    return np.where(bounds.may_be_nan & (rng.random(size) < 0.1), NAN, values)


def breaches(bounds, values):
    is_kept = (bounds.low <= values) & (values <= bounds.high)
    is_kept &= (values == np.floor(values)) | (not bounds.is_whole)
    return np.flatnonzero(~np.where(np.isnan(values), bounds.may_be_nan, is_kept))


def executed(procedure, columns):
    """A procedure's outputs, with every node worked out afresh wherever it is read."""
    rows = len(next(iter(columns.values())))
    blocks = [
        _Block({name: values[start : start + LANES] for name, values in columns.items()})
        for start in range(0, rows, LANES)
    ]
    for block in blocks:
        block.execute(procedure.body)
    outputs = procedure.outputs.items()
    return {name: np.concatenate([block.value(node) for block in blocks]) for name, node in outputs}


class _Block:
    def __init__(self, columns):
        self.columns, self.variables, self.counter = columns, {}, 0

    def value(self, root):
        known = {}
        for node in postorder([root]):
            known[node] = self._value(node, [known[arg] for arg in node.args])
        return known[root]

    def _value(self, node, args):
        match node.op:
            case "constant" | "counter":
                return np.full(LANES, float(self.counter if node.op == "counter" else node.value))
            case "column":
                return self.columns[node.data]
            case "variable":
                return self.variables[node]
            case "smallest":
                return np.full(LANES, np.fmin.reduce(args[0], initial=INF))
        return applied(node.op, *args)

    def execute(self, statements):
        for statement in statements:
            reads = [self.value(node) for node in statement.reads]
            match statement.kind:
                case "assign" | "refresh":
                    self.variables.update(zip(statement.targets, reads, strict=True))
                case "set_counter":
                    self.counter = int(reads[0][0])
                case "when" if (reads[0] > 0).any():
                    self.execute(statement.body)
                case "while":
                    while (self.value(statement.reads[0]) > 0).any():
                        self.execute(statement.body)
                case "repeat":
                    for _ in range(max(1, int(reads[0][0]))):
                        self.execute(statement.body)
                        self.counter += statement.data
