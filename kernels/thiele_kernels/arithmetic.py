"""The lane machine's arithmetic. Each instruction is called as (registers, out, a, b, c); see `opcodes`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from thiele_kernels import elementary, lanes
from thiele_kernels.elementary import NAN
from thiele_kernels.jit import inlined
from thiele_kernels.lanes import PARTS, Lanes, either_nan, load, store, where

_HAIR = 1e-12  # months: a jump that rounding puts so far behind is still to come


def _simple(function: Callable[[Lanes, Lanes, Lanes], Lanes]) -> Any:
    """Unrolled by hand, as LLVM would keep the loop. Operands that the function ignores are never loaded."""
    apply = inlined(function)

    def instruction(r: np.ndarray, out: int, a: int, b: int, c: int) -> None:
        store(r, out, 0, apply(load(r, a, 0), load(r, b, 0), load(r, c, 0)))
        store(r, out, 1, apply(load(r, a, 1), load(r, b, 1), load(r, c, 1)))
        store(r, out, 2, apply(load(r, a, 2), load(r, b, 2), load(r, c, 2)))
        store(r, out, 3, apply(load(r, a, 3), load(r, b, 3), load(r, c, 3)))

    return inlined(instruction)


def _lengthy(function: Callable[[Lanes, Lanes, Lanes], Lanes]) -> Any:
    apply = inlined(function)

    def instruction(r: np.ndarray, out: int, a: int, b: int, c: int) -> None:
        for part in range(PARTS):
            store(r, out, part, apply(load(r, a, part), load(r, b, part), load(r, c, part)))

    return inlined(instruction)


@inlined
def _truth(test: Lanes, x: Lanes, y: Lanes) -> Lanes:
    return where(either_nan(x, y), NAN, where(test, 1.0, 0.0))


@inlined
def weighed(weight: Lanes, factor: Lanes, addend: Lanes) -> Lanes:
    return lanes.fma(weight, where(weight == 0.0, 0.0, factor), addend)


def _snap(x: Lanes, tolerance: Lanes, _: Lanes) -> Lanes:
    whole = lanes.floor(x + 0.5)
    return where(lanes.fabs(x - whole) <= tolerance, whole, x)


add = _simple(lambda a, b, c: a + b)
subtract = _simple(lambda a, b, c: a - b)
multiply = _simple(lambda a, b, c: a * b)
divide = _simple(lambda a, b, c: a / b)
quotient = _simple(lambda a, b, c: where(b == 0.0, NAN, a / b))
fma = _simple(lambda a, b, c: lanes.fma(a, b, c))
deduct = _simple(lambda a, b, c: lanes.fma(-a, b, c))
multiply_add = _simple(lambda a, b, c: a * b + c)
weigh = _simple(lambda a, b, c: weighed(a, b, c))
minimum = _simple(lambda a, b, c: where(a != a, a, where(a < b, a, b)))
maximum = _simple(lambda a, b, c: where(a != a, a, where(a > b, a, b)))
absolute = _simple(lambda a, b, c: lanes.fabs(a))
floor = _simple(lambda a, b, c: lanes.floor(a))
ceil = _simple(lambda a, b, c: lanes.ceil(a))
snap = _simple(_snap)
less = _simple(lambda a, b, c: _truth(a < b, a, b))
at_most = _simple(lambda a, b, c: _truth(a <= b, a, b))
equal = _simple(lambda a, b, c: _truth(a == b, a, b))
select = _simple(lambda a, b, c: where(a != a, NAN, where(a == 0.0, c, b)))
within = _simple(lambda a, b, c: where((a >= b) & (a <= c), a, NAN))
position = _simple(lambda a, b, c: where(a >= b, where(a < c, a, c) - b, NAN))
nearer = _simple(lambda a, b, c: where((a - b > -_HAIR) & (a - b < c), a - b, c))
defined = _simple(lambda a, b, c: where(a == a, 1.0, 0.0))
copy = _simple(lambda a, b, c: a)
sqrt = _lengthy(lambda a, b, c: lanes.sqrt(a))
rounded = _lengthy(lambda a, b, c: elementary.round_half_away(a, b, c))
exp = _lengthy(lambda a, b, c: elementary.exp_less(a, 0.0))
expm1 = _lengthy(lambda a, b, c: elementary.exp_less(a, 1.0))
log = _lengthy(lambda a, b, c: elementary.log(a))
log1p = _lengthy(lambda a, b, c: elementary.log1p(a))
power = _lengthy(lambda a, b, c: elementary.power(a, b))
