"""exp, log and their kin over all lanes. Numba would call the scalar C library once for each lane."""

import math

from thiele_kernels.jit import inlined
from thiele_kernels.lanes import (
    Lanes,
    copysign,
    either_nan,
    exponent_plus_2_52,
    fabs,
    floor,
    fma,
    low_bits_as_exponent,
    significand,
    some,
    spread,
    where,
)

INF, NAN = math.inf, math.nan
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # short, so that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10  # ln 2 - _LN2_HIGH
_BIASED_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves round(x) + 1023 in the low bits
_LOWEST, _HIGHEST = -708.0, 709.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 1, -2))


@inlined
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule on the odd and the even powers apart, so that the two run side by side."""
    square, odd, even = x * x, spread(coefficients[0]), spread(coefficients[1])
    for k in range(2, len(coefficients), 2):
        odd, even = fma(odd, square, coefficients[k]), fma(even, square, coefficients[k + 1])
    return fma(odd, x, even)


@inlined
def exp_less(x: Lanes, less: float) -> Lanes:
    """e^x - less, for `less` 0 or 1, as 2^k (e^r - 1) + (2^k - less) with |r| <= ln 2 / 2."""
    shifted = fma(x, 1 / math.log(2), _BIASED_ROUNDER)
    k = shifted - _BIASED_ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    power = low_bits_as_exponent(shifted)
    value = fma(power, fma(r * r, _polynomial(r, _EXP_SERIES), r), power - less)
    return where(x < _LOWEST, 0.0 - less, where(x > _HIGHEST, INF, value))


@inlined
def log(x: Lanes) -> Lanes:
    """k ln 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^k m and m is near 1."""
    tiny = x < 1e-300  # a subnormal number has no exponent to read
    normal = where(tiny, x * 2.0**200, x)
    m = significand(normal)
    high = m > math.sqrt(2)
    k = exponent_plus_2_52(normal) - where(tiny, 2.0**52 + 1223, 2.0**52 + 1023) + where(high, 1.0, 0.0)
    f = where(high, m * 0.5, m) - 1.0
    s = f / (f + 2.0)
    rest = fma(s, fma(s * s, _polynomial(s * s, _LOG_SERIES), 0.0 - f), k * _LN2_LOW)  # as 2s = f - sf
    value = fma(k, _LN2_HIGH, f + rest)
    return where(x > 0.0, where(x < INF, value, INF), where(x == 0.0, -INF, NAN))


@inlined
def log1p(x: Lanes) -> Lanes:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(either_nan(lost, lost), 0.0, lost)


@inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """Small whole exponents multiply, so that 2 ** 3 is exactly 8. A negative base needs a whole one."""
    size = fabs(exponent)
    whole = floor(size) == size
    value = exp_less(exponent * log(fabs(base)), 0.0)
    odd = floor(size * 0.5) * 2.0 != size
    value = where(base < 0.0, where(whole, where(odd, 0.0 - value, value), NAN), value)
    small = whole & (size < 64.0)
    product, square, left = spread(1.0), base, where(small, size, 0.0)
    while some(left > 0.0):
        half = floor(left * 0.5)
        product = where(left > half * 2.0, product * square, product)
        square, left = square * square, half
    value = where(small, where(exponent < 0.0, 1.0 / product, product), value)
    return where(either_nan(base, exponent) | ((base == 0.0) & (exponent < 0.0)), NAN, value)


@inlined
def round_half_away(x: Lanes, up: Lanes, down: Lanes) -> Lanes:
    """To a multiple of down / up. As in a spreadsheet, a half that binary misses by a few bits is a half."""
    scaled = fabs(x) * up / down
    nudged = scaled + where(scaled < 1e13, scaled * 2e-15, 0.0)
    return copysign(floor(nudged + 0.5) * down / up, x) + 0.0
