"""The one table of operations.

An entry gives an operation's arithmetic, from which both tiers and constant folding are made, and all that
the optimiser and the jump finder know about it. NaN marks a fault, and an operation passes it on unless its
docstring says otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

from thiele_kernels import tolerances
from thiele_kernels.compiler import bounds, elementary
from thiele_kernels.compiler.bounds import POSITIVE, TRUTH, UNKNOWN, Bounds
from thiele_kernels.compiler.lanes import FLOATS, Lanes, fused, has_nan, where

if TYPE_CHECKING:
    from thiele_kernels.compiler.graph import Node

INF, NAN = math.inf, math.nan


@dataclass(frozen=True, slots=True, kw_only=True)
class Operation:
    name: str
    arithmetic: Callable[..., Lanes] | None = None  # None where it needs more than its operands' own lanes
    cost: int = 1  # about so many additions
    commutative: bool = False
    bounds: Callable[..., Bounds] = lambda *operands: UNKNOWN
    same_as: Callable[..., Node | None] = lambda *operands: None  # a node with the same values and faults
    linear_in: tuple[tuple[int, ...], ...] = ()  # groups of operands, each while the others stay fixed
    # What it makes of operands that are linear in time. A comparison jumps where its two sides cross, and a
    # staircase at `edges`. The lower and the higher of two lines have a kink there.
    bends: Literal["comparison", "staircase", "lower", "higher"] | None = None
    edges: Callable[[Node], tuple[Node, Node]] | None = None  # of the stair that the first operand is on
    keeps_faults: bool = False  # whether a fault in an operand is known to give a fault, or not to matter
    has_pole: bool = False  # whether it can be infinite for a finite last operand
    undefined: str = ""  # how a message tells of operands for which it has no value

    def linear_group(self, varying: Collection[int]) -> tuple[int, ...] | None:
        return next((group for group in self.linear_in if set(varying) <= set(group)), None)


OPERATIONS: dict[str, Operation] = {}


def operation(name: str = "", **facts: Any) -> Callable[[Callable[..., Lanes]], Callable[..., Lanes]]:
    def declare(arithmetic: Callable[..., Lanes]) -> Callable[..., Lanes]:
        _declare(name or arithmetic.__name__, arithmetic=arithmetic, **facts)
        return arithmetic

    return declare


def _declare(name: str, **facts: Any) -> None:
    OPERATIONS[name] = Operation(name=name, **facts)


@lru_cache(maxsize=4096)
def fold(name: str, *constants: float) -> float:
    arithmetic = OPERATIONS[name].arithmetic
    assert arithmetic is not None
    return arithmetic(*(Lanes(FLOATS, constant) for constant in constants)).value


def _first_if_last_is(neutral: float) -> Callable[[Node, Node], Node | None]:
    return lambda a, b: a if b.value == neutral else None


def _plain_difference(a: Node, b: Node) -> Node | None:
    if a is b and a.bounds.is_finite and not a.bounds.may_be_nan:
        return a.graph.zero
    return a if b.value == 0 else None


def _if_whole(a: Node, *_: Node) -> Node | None:
    return a if a.bounds.is_whole else None


# Sums and products. The graph puts the constant of a commutative operation first.


@operation(
    commutative=True,
    keeps_faults=True,
    linear_in=((0, 1),),
    bounds=bounds.total,
    same_as=lambda a, b: b if a.value == 0 else None,
)
def add(a: Lanes, b: Lanes) -> Lanes:
    return a + b


@operation(
    keeps_faults=True,
    linear_in=((0, 1),),
    bounds=lambda a, b: bounds.total(a, bounds.negation(b)),
    same_as=_plain_difference,
)
def subtract(a: Lanes, b: Lanes) -> Lanes:
    return a - b


def _plain_product(a: Node, b: Node) -> Node | None:
    if a.value == -1 and b.op == "multiply" and b.args[0].value == -1:
        return b.args[1]
    return b if a.value == 1 else None


@operation(
    commutative=True, keeps_faults=True, linear_in=((0,), (1,)), bounds=bounds.product, same_as=_plain_product
)
def multiply(a: Lanes, b: Lanes) -> Lanes:
    return a * b


_DIVISION: dict[str, Any] = {
    "cost": 8,
    "keeps_faults": True,
    "linear_in": ((0,),),
    "bounds": bounds.ratio,
    "same_as": _first_if_last_is(1),
    "has_pole": True,
    "undefined": "{} is divided by {}",
}


@operation(**_DIVISION)
def divide(a: Lanes, b: Lanes) -> Lanes:
    return a / b


@operation(**_DIVISION)
def quotient(a: Lanes, b: Lanes) -> Lanes:
    """Division in users' formulas, which is a fault where b is 0."""
    return where(b.equals(0.0), NAN, a / b)


@operation(keeps_faults=True, bounds=bounds.fused)
def fma(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return fused(a, b, c)


@operation(keeps_faults=True)
def deduct(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """c - a * b."""
    return fused(-a, b, c)


@operation(cost=2, keeps_faults=True)
def weigh(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a * b + c, but where the weight a is 0 a fault in b does not count, and a c of -0 may come out as 0."""
    return a.apply("fma_unless_zero", a, b, c)


# Kinks. A NaN on either side wins, so that a failed lookup is never hidden.


@operation("min", commutative=True, bends="lower", bounds=bounds.extreme(min))
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where(has_nan(a), a, where(a < b, a, b))


@operation("max", commutative=True, bends="higher", bounds=bounds.extreme(max))
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(has_nan(a), a, where(a > b, a, b))


@operation("abs", bends="higher", bounds=lambda a: a._replace(low=0, high=max(a.high, -a.low)))
def absolute(a: Lanes) -> Lanes:
    """The higher of a and -a."""
    return abs(a)


# Whole numbers.


@operation(bends="staircase", edges=lambda stair: (stair, stair + 1), bounds=bounds.whole, same_as=_if_whole)
def floor(a: Lanes) -> Lanes:
    return a.floor()


@operation(bends="staircase", edges=lambda stair: (stair - 1, stair), bounds=bounds.whole, same_as=_if_whole)
def ceil(a: Lanes) -> Lanes:
    return a.apply("ceil", a)


@operation(cost=5, bounds=lambda a, _: bounds.whole(a)._replace(is_whole=a.is_whole), same_as=_if_whole)
def snap(a: Lanes, tolerance: Lanes) -> Lanes:
    """The whole number that is within the tolerance of a, or else a. The tolerance is below a half."""
    nearest = (a + 0.5).floor()
    return where(abs(a - nearest) <= tolerance, nearest, a)


def _rounding_edges(stair: Node) -> tuple[Node, Node]:
    half = stair.args[2] / stair.args[1] * 0.5
    return stair - half, stair + half


@operation("round", cost=25, bends="staircase", edges=_rounding_edges)
def rounded(a: Lanes, up: Lanes, down: Lanes) -> Lanes:
    return elementary.round_half_away(a, up, down)


# Elementary functions.


@operation(cost=12, bounds=lambda a: POSITIVE, undefined="the square root of {} is taken")
def sqrt(a: Lanes) -> Lanes:
    return a.apply("sqrt", a)


@operation(cost=25, bounds=lambda a: POSITIVE)
def exp(a: Lanes) -> Lanes:
    return elementary.exp_less(a, 0.0)


@operation(cost=25)
def expm1(a: Lanes) -> Lanes:
    return elementary.exp_less(a, 1.0)


@operation(cost=45, has_pole=True, undefined="the logarithm of {} is taken")
def log(a: Lanes) -> Lanes:
    return elementary.log(a)


@operation(cost=60, same_as=lambda a: a.args[0] if a.op == "expm1" else None)
def log1p(a: Lanes) -> Lanes:
    return elementary.log1p(a)


@operation(cost=130, same_as=_first_if_last_is(1), has_pole=True, undefined="{} is raised to the power {}")
def power(a: Lanes, b: Lanes) -> Lanes:
    return elementary.power(a, b)


@operation(cost=75, bounds=lambda a: Bounds(0, 1, may_be_nan=a.may_be_nan))
def normal_cdf(a: Lanes) -> Lanes:
    return elementary.normal_cdf(a)


# Tests, which give 1 or 0, and choices.


def _truth(test: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return where(has_nan(a, b), NAN, where(test, 1.0, 0.0))


@operation(cost=2, bends="comparison", bounds=bounds.truth)
def less(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a < b, a, b)


@operation(cost=2, bends="comparison", bounds=bounds.truth)
def at_most(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a <= b, a, b)


@operation(cost=2, commutative=True, bends="comparison", bounds=bounds.truth)
def equal(a: Lanes, b: Lanes) -> Lanes:
    return _truth(a.equals(b), a, b)


@operation(cost=2, bounds=lambda a: TRUTH, same_as=lambda a: None if a.bounds.may_be_nan else a.graph.one)
def defined(a: Lanes) -> Lanes:
    """0 for a fault, else 1."""
    return where(has_nan(a), 0.0, 1.0)


@operation(
    cost=2,
    bounds=lambda a, b: bounds.either(a._replace(may_be_nan=False), b),
    same_as=lambda a, b: None if a.bounds.may_be_nan else a,
)
def otherwise(a: Lanes, b: Lanes) -> Lanes:
    """a, or b in place of a fault."""
    return where(has_nan(a), b, a)


def _chosen(test: Node, then: Node, other: Node) -> Node | None:
    if test.value is None or math.isnan(test.value):
        return None
    return then if test.value else other


@operation(cost=2, keeps_faults=True, linear_in=((1, 2),), bounds=bounds.choice, same_as=_chosen)
def select(test: Lanes, then: Lanes, other: Lanes) -> Lanes:
    """A fault in the branch not taken does not count."""
    return where(has_nan(test), NAN, where(test.equals(0.0), other, then))


def _if_inside(a: Node, low: Node, high: Node) -> Node | None:
    is_fixed = not (low.bounds.may_be_nan or high.bounds.may_be_nan)
    return a if is_fixed and low.bounds.high <= a.bounds.low and a.bounds.high <= high.bounds.low else None


def _clipped(a: Bounds, low: Bounds, high: Bounds) -> Bounds:
    least = max(a.low, low.low)
    return Bounds(least, max(least, min(a.high, high.high)), a.is_whole)


@operation(cost=3, bounds=_clipped, same_as=_if_inside)
def within(a: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """A fault outside the range."""
    return where((a >= low) & (a <= high), a, NAN)


@operation(cost=3, bounds=lambda a, high: Bounds(0, high.high, is_whole=True))
def count(a: Lanes, high: Lanes) -> Lanes:
    """For a number that the caller knows to be whole, so that it may key a table. A fault out of range."""
    return where((a >= 0.0) & (a <= high), a, NAN)


@operation(cost=4, bounds=lambda a, low, high: Bounds(0, high.high - low.low, a.is_whole and low.is_whole))
def position(a: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Among the whole numbers from low to high, of which the last carries on. A fault below the first."""
    return where(a >= low, where(a < high, a, high) - low, NAN)


@operation(bounds=lambda a, size: Bounds(0, size.high, is_whole=True, may_be_nan=False))
def slot(a: Lanes, size: Lanes) -> Lanes:
    """For a whole number from 0 and below the size: itself, and the size for a fault."""
    return where(a < size, a, size)


@operation(cost=2, bounds=lambda a, level, c: c._replace(high=c.high + 1))
def tally(a: Lanes, level: Lanes, c: Lanes) -> Lanes:
    """c, and 1 more where a has reached the level. A fault in a has not."""
    return c + where(a >= level, 1.0, 0.0)


def _gap_bounds(a: Bounds, b: Bounds, c: Bounds) -> Bounds:
    return Bounds(
        min(-tolerances.ROUNDING, c.low), c.high, a.is_whole and b.is_whole and c.is_whole, c.may_be_nan
    )


@operation(cost=4, bounds=_gap_bounds)
def nearer(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a - b where that is below c and not clearly negative, else c. A fault in a or b does not count."""
    gap = where(a - b > -tolerances.ROUNDING, a - b, NAN)
    return where(gap < c, gap, c)


# These read a table, which is the node's data, or other lanes. `codegen/instructions.py` has their code.

# The cell at a position, or a fault.
_declare("gather", cost=20)

# The last of a table's ascending levels that is at or below a number; -1 if there is none.
_declare(
    "search",
    cost=20,
    bends="staircase",
    edges=lambda stair: (stair.gather(stair.data), (stair + 1).gather(stair.data)),
)

# In every lane, the first cell of the block's phase; and the cell that is the counter's value further on.
_declare("broadcast")
_declare("recall")

# In every lane, the least of the lanes that hold no fault.
_declare(
    "smallest", cost=8, bounds=lambda a: Bounds(a.low, INF if a.may_be_nan else a.high, a.is_whole, False)
)

# The first operand, with data for the graph's author. A program holds no code for it.
_declare("label", cost=0, bounds=lambda a, *shown: a)
