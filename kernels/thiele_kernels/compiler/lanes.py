"""The primitive arithmetic in which the operations are defined.

A definition is an ordinary function of `Lanes`. Run on `FLOATS` it folds a constant. Run on LLVM vectors it
emits an instruction of the interpreter, or a piece of native code. So all three agree to the bit.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

LANES = 16  # the policies of a block, which both tiers take through a program side by side
_ALL_BITS = (1 << 64) - 1


class Arithmetic(Protocol):
    def constant(self, value: float) -> Any: ...

    def apply(self, primitive: str, *operands: Any) -> Any: ...


class Lanes:
    """A float64, or a truth, in each lane. A plain number beside one stands for itself in every lane."""

    __slots__ = ("arithmetic", "may_be_nan", "value")

    def __init__(self, arithmetic: Arithmetic, value: Any, may_be_nan: bool = True) -> None:
        self.arithmetic, self.value, self.may_be_nan = arithmetic, value, may_be_nan

    def apply(self, primitive: str, *operands: Lanes | float) -> Lanes:
        values = (x.value if isinstance(x, Lanes) else self.arithmetic.constant(x) for x in operands)
        return Lanes(self.arithmetic, self.arithmetic.apply(primitive, *values))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self.apply("add", self, other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self.apply("subtract", self, other)

    def __rsub__(self, other: float) -> Lanes:
        return self.apply("subtract", other, self)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self.apply("multiply", self, other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self.apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self.apply("divide", other, self)

    def __neg__(self) -> Lanes:
        return self.apply("negate", self)

    def __abs__(self) -> Lanes:
        return self.apply("fabs", self)

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self.apply("<", self, other)

    def __le__(self, other: Lanes | float) -> Lanes:
        return self.apply("<=", self, other)

    def __gt__(self, other: Lanes | float) -> Lanes:
        return self.apply("<", other, self)

    def __ge__(self, other: Lanes | float) -> Lanes:
        return self.apply("<=", other, self)

    def equals(self, other: Lanes | float) -> Lanes:
        return self.apply("==", self, other)

    def __and__(self, other: Lanes) -> Lanes:
        return self.apply("and", self, other)

    def __or__(self, other: Lanes) -> Lanes:
        return self.apply("or", self, other)

    def floor(self) -> Lanes:
        return self.apply("floor", self)


def where(test: Lanes, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return test.apply("where", test, then, otherwise)


def fused(a: Lanes, b: Lanes | float, c: Lanes | float) -> Lanes:
    """a * b + c, rounded once where the processor can."""
    return a.apply("fma", a, b, c)


def has_nan(*values: Lanes) -> Lanes:
    """Of one value or two. A value that is known to hold no NaN costs no test."""
    suspects: list[Lanes | float] = [value for value in values if value.may_be_nan]
    suspects = suspects or [0.0]
    return values[0].apply("unordered", suspects[0], suspects[-1])


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.copysign(math.inf, b)


def _fma(a: float, b: float, c: float) -> float:
    if not (math.isfinite(a) and math.isfinite(b)):
        return a * b + c
    if not math.isfinite(c):
        return c
    (p, q), (r, s), (t, u) = a.as_integer_ratio(), b.as_integer_ratio(), c.as_integer_ratio()
    numerator = p * r * u + t * q * s
    try:
        return numerator / (q * s * u) if numerator else a * b + c  # which has the right sign of zero
    except OverflowError:
        return math.inf if numerator > 0 else -math.inf


def _to_whole(rounding: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: math.copysign(rounding(x), x) if math.isfinite(x) else x


def _on_bits(change: Callable[[int], int]) -> Callable[[float], float]:
    def apply(x: float) -> float:
        (bits,) = struct.unpack("Q", struct.pack("d", x))
        return struct.unpack("d", struct.pack("Q", change(bits) & _ALL_BITS))[0]

    return apply


# The parts of a float, for exp and log: shift its bits left, shift them right, keep some, and set others.
BIT_PRIMITIVES = {
    "low_bits_as_exponent": (52, 0, _ALL_BITS, 0),
    "exponent_plus_2_52": (0, 52, _ALL_BITS, 0x433 << 52),
    "significand": (0, 0, (1 << 52) - 1, 0x3FF << 52),
}


def _bit_primitive(left: int, right: int, kept: int, added: int) -> Callable[[float], float]:
    return _on_bits(lambda bits: (bits << left >> right) & kept | added)


class _Floats:
    """One lane, in Python's own floats."""

    _PRIMITIVES: ClassVar[dict[str, Callable[..., Any]]] = {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": _divide,
        "negate": operator.neg,
        "<": operator.lt,
        "<=": operator.le,
        "==": operator.eq,
        "unordered": lambda a, b: a != a or b != b,
        "and": operator.and_,
        "or": operator.or_,
        "where": lambda test, then, otherwise: then if test else otherwise,
        "fma": _fma,
        "fma_unless_zero": lambda a, b, c: _fma(a, b, c) if a else c,
        "fabs": abs,
        "copysign": math.copysign,
        "sqrt": lambda x: math.sqrt(x) if x >= 0 else math.nan,
        "floor": _to_whole(math.floor),
        "ceil": _to_whole(math.ceil),
        **{name: _bit_primitive(*steps) for name, steps in BIT_PRIMITIVES.items()},
    }

    def constant(self, value: float) -> float:
        return float(value)

    def apply(self, primitive: str, *operands: Any) -> Any:
        return self._PRIMITIVES[primitive](*operands)


FLOATS = _Floats()
