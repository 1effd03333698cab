"""exp, log and their kin, from primitive arithmetic. The C library would take one lane at a time."""

import math
from collections.abc import Sequence

from thiele_kernels.compiler.lanes import Lanes, fused, has_nan, where

INF, NAN = math.inf, math.nan
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # short, so that its multiples are exact
_LN2_LOW = 1.9082149292705877e-10  # ln 2 - _LN2_HIGH
_BIASED_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves round(x) + 1023 in the low bits
_LOWEST, _HIGHEST = -708.0, 709.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 1, -2))
_EXPONENT_BITS = 6  # of a whole exponent that is worked out by multiplying
_FAR_TAIL = 40.0  # standard deviations, past which the tail is below the least float
# (z + 4) e^(z²/2) Φ(-z) as a polynomial in (z - 4) / (z + 4): its Chebyshev interpolant for z up to that.
_TAIL_SERIES = (
    *(-7.227674920350449e-10, -2.511372928694166e-09, 1.917695265350152e-09, 1.9587727444446167e-08),
    *(1.32610923300199e-08, -8.536991353342608e-08, -1.549271323887327e-07, 2.717809948345e-07),
    *(1.0215205012909071e-06, -6.296896838092998e-07, -5.920156161474508e-06, 7.166661392310459e-07),
    *(3.514468067075562e-05, -1.9082589727909575e-06, -0.00023109493413064064, 0.0001333443125592139),
    *(0.0016308184574697466, -0.003479692367412914, -0.007540188966719381, 0.06039657489093769),
    *(-0.18652185795965745, 0.38713740074221453, -0.6078966419718921, 0.7552851304157515),
)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule on the odd and the even powers apart, so that the two run side by side."""
    square = x * x
    odd, even = (fused(square, coefficients[k], coefficients[k + 2]) for k in (0, 1))
    for k in range(4, len(coefficients), 2):
        odd, even = fused(odd, square, coefficients[k]), fused(even, square, coefficients[k + 1])
    return fused(odd, x, even)


def exp_less(x: Lanes, less: float) -> Lanes:
    """e^x - less, for `less` 0 or 1, as 2^k (e^r - 1) + (2^k - less) with |r| <= ln 2 / 2."""
    shifted = fused(x, 1 / math.log(2), _BIASED_ROUNDER)
    k = shifted - _BIASED_ROUNDER
    r = fused(k, -_LN2_LOW, fused(k, -_LN2_HIGH, x))
    power = x.apply("low_bits_as_exponent", shifted)
    value = fused(power, fused(r * r, _polynomial(r, _EXP_SERIES), r), power - less)
    return where(x < _LOWEST, 0.0 - less, where(x > _HIGHEST, INF, value))


def log(x: Lanes) -> Lanes:
    """k ln 2 + 2 artanh((m - 1) / (m + 1)), where x = 2^k m and m is near 1."""
    is_tiny = x < 1e-300  # a subnormal number has no exponent to read
    normal = where(is_tiny, x * 2.0**200, x)
    m = x.apply("significand", normal)
    is_high = m > math.sqrt(2)
    bias = where(is_tiny, 2.0**52 + 1223, 2.0**52 + 1023)
    k = x.apply("exponent_plus_2_52", normal) - bias + where(is_high, 1.0, 0.0)
    f = where(is_high, m * 0.5, m) - 1.0
    s = f / (f + 2.0)
    rest = fused(s, fused(s * s, _polynomial(s * s, _LOG_SERIES), 0.0 - f), k * _LN2_LOW)  # as 2s = f - sf
    value = fused(k, _LN2_HIGH, f + rest)
    return where(x > 0.0, where(x < INF, value, INF), where(x.equals(0.0), -INF, NAN))


def log1p(x: Lanes) -> Lanes:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + where(has_nan(lost), 0.0, lost)


def power(base: Lanes, exponent: Lanes) -> Lanes:
    """Small whole exponents multiply, so that 2 ** 3 is exactly 8. A negative base needs a whole one."""
    size = abs(exponent)
    is_whole, is_even = size.floor().equals(size), ((size * 0.5).floor() * 2.0).equals(size)
    value = exp_less(exponent * log(abs(base)), 0.0)
    value = where(base < 0.0, where(is_whole, where(is_even, value, 0.0 - value), NAN), value)

    product: Lanes | float = 1.0
    square, left = base, size
    for _ in range(_EXPONENT_BITS):
        half = (left * 0.5).floor()
        product = multiplied = where(left > half * 2.0, square * product, product)
        square, left = square * square, half
    is_small = is_whole & (size < 2.0**_EXPONENT_BITS)
    value = where(is_small, where(exponent < 0.0, 1.0 / multiplied, multiplied), value)
    return where(has_nan(base, exponent) | (base.equals(0.0) & (exponent < 0.0)), NAN, value)


def normal_cdf(x: Lanes) -> Lanes:
    """The tail is worked out by itself, so that a small probability keeps its digits."""
    z = where(abs(x) > _FAR_TAIL, _FAR_TAIL, abs(x))
    square = z * z
    bell = exp_less(square * -0.5, 0.0)
    bell = fused(bell * -0.5, fused(z, z, -square), bell)  # with what the square's rounding lost
    tail = bell * _polynomial((z - 4.0) / (z + 4.0), _TAIL_SERIES) / (z + 4.0)
    return where(x.equals(0.0), 0.5, where(x > 0.0, 1.0 - tail, tail))


def round_half_away(x: Lanes, up: Lanes, down: Lanes) -> Lanes:
    """To a multiple of down / up. As in a spreadsheet, a half that binary misses by a few bits is a half."""
    scaled = abs(x) * up / down
    nudged = scaled + where(scaled < 1e13, scaled * 2e-15, 0.0)
    return x.apply("copysign", (nudged + 0.5).floor() * down / up, x) + 0.0
