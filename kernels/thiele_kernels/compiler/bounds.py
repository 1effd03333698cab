"""Interval arithmetic: what is known of a value before the program runs.

Rounding never reverses an order, so a bound that is worked out in floats holds for the rounded results.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

INF = math.inf


class Bounds(NamedTuple):
    """The first three hold wherever the value is not NaN. An infinity counts as whole."""

    low: float = -INF
    high: float = INF
    is_whole: bool = False
    may_be_nan: bool = True

    @staticmethod
    def of(*values: float) -> Bounds:
        numbers = [value for value in values if value == value]
        is_whole = all(abs(number) == INF or number % 1 == 0 for number in numbers)
        return Bounds(
            min(numbers, default=-INF), max(numbers, default=INF), is_whole, len(numbers) < len(values)
        )

    @property
    def is_finite(self) -> bool:
        return self.low > -INF and self.high < INF

    def covers(self, other: Bounds) -> bool:
        is_inside = self.low <= other.low and other.high <= self.high
        return is_inside and self.is_whole <= other.is_whole and self.may_be_nan >= other.may_be_nan


UNKNOWN = Bounds()
POSITIVE = Bounds(0, INF)
TRUTH = Bounds(0, 1, is_whole=True, may_be_nan=False)
NUMBER = Bounds(may_be_nan=False)


def negation(a: Bounds) -> Bounds:
    return Bounds(-a.high, -a.low, a.is_whole, a.may_be_nan)


def total(a: Bounds, b: Bounds) -> Bounds:
    low, high = a.low + b.low, a.high + b.high
    may_cancel = (a.low == -INF and b.high == INF) or (a.high == INF and b.low == -INF)
    return Bounds(
        low if low == low else -INF,
        high if high == high else INF,
        a.is_whole and b.is_whole,
        a.may_be_nan or b.may_be_nan or may_cancel,
    )


def _corners(values: Iterable[float], is_whole: bool, may_be_nan: bool) -> Bounds:
    numbers = [value if value == value else 0.0 for value in values]  # 0 times infinity
    return Bounds(min(numbers), max(numbers), is_whole, may_be_nan)


def product(a: Bounds, b: Bounds) -> Bounds:
    may_fail = (a.low <= 0 <= a.high and not b.is_finite) or (b.low <= 0 <= b.high and not a.is_finite)
    corners = a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high
    return _corners(corners, a.is_whole and b.is_whole, a.may_be_nan or b.may_be_nan or may_fail)


def ratio(a: Bounds, b: Bounds) -> Bounds:
    if not (b.is_finite and b.low > 0):
        return UNKNOWN
    corners = a.low / b.low, a.low / b.high, a.high / b.low, a.high / b.high
    return _corners(corners, False, a.may_be_nan or b.may_be_nan)


def fused(a: Bounds, b: Bounds, c: Bounds) -> Bounds:
    """The product is not rounded, so it may lie just outside its rounded bounds."""
    term = product(a, b)
    if not (term.is_whole and max(-term.low, term.high) < 2**53):
        low = math.nextafter(term.low, -INF) if min(a.low, b.low) < 0 else 0
        term = term._replace(low=low, high=math.nextafter(term.high, INF))
    return total(term, c)


def either(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(
        min(a.low, b.low), max(a.high, b.high), a.is_whole and b.is_whole, a.may_be_nan or b.may_be_nan
    )


def extreme(choose: Callable[[float, float], float]) -> Callable[[Bounds, Bounds], Bounds]:
    return lambda a, b: either(a, b)._replace(low=choose(a.low, b.low), high=choose(a.high, b.high))


def whole(a: Bounds) -> Bounds:
    """Of a floor or a ceiling."""
    low = float(math.floor(a.low)) if math.isfinite(a.low) else a.low
    high = float(math.ceil(a.high)) if math.isfinite(a.high) else a.high
    return Bounds(low, high, True, a.may_be_nan)


def truth(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(0, 1, True, a.may_be_nan or b.may_be_nan)


def choice(test: Bounds, then: Bounds, otherwise: Bounds) -> Bounds:
    found = either(then, otherwise)
    return found._replace(may_be_nan=True) if test.may_be_nan else found
