"""exp, log and their kin, against 40-digit decimals. An ulp is the gap between two neighbouring floats."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from kernels.plain import INF, NAN
from kernels.running import formula, run
from thiele_kernels.compiler.bounds import UNKNOWN

SIZE = 400


def computed(name, *columns):
    routine = formula(lambda *nodes: nodes[0].apply(name, *nodes[1:]), *[UNKNOWN] * len(columns))
    return run(routine, dict(enumerate(columns)))["value"]


def ulps(found, exact, *columns):
    with localcontext(prec=40):
        rights = [exact(*map(Decimal, row)) for row in zip(*columns, strict=True)]
        pairs = zip(found, rights, strict=True)
        return np.array([float(abs(Decimal(x) - right) / Decimal(math.ulp(right))) for x, right in pairs])


def near_zero(rng):
    return rng.choice([-1, 1], SIZE) * 10 ** rng.uniform(-17, 0, SIZE)


@pytest.mark.parametrize(
    ("name", "exact", "draw", "most"),
    [
        ("exp", Decimal.exp, lambda rng: rng.uniform(-708, 709, SIZE), 1),
        ("exp", Decimal.exp, near_zero, 1),
        ("expm1", lambda x: x.exp() - 1, lambda rng: rng.uniform(-3, 3, SIZE), 2),
        ("expm1", lambda x: x.exp() - 1, near_zero, 2),
        ("log", Decimal.ln, lambda rng: 10 ** rng.uniform(-323, 308, SIZE), 1),
        ("log", Decimal.ln, lambda rng: 1 + near_zero(rng), 1),
        ("log1p", lambda x: (1 + x).ln(), near_zero, 2),
        ("log1p", lambda x: (1 + x).ln(), lambda rng: 10 ** rng.uniform(0, 300, SIZE), 2),
    ],
)
def test_accuracy(name, exact, draw, most):
    x = draw(np.random.default_rng(0))
    assert ulps(computed(name, x), exact, x).max() <= most


def test_a_power_loses_only_what_its_logarithm_does():
    rng = np.random.default_rng(0)
    base, exponent = rng.uniform(0.01, 3, SIZE), rng.uniform(-120, 120, SIZE)
    errors = ulps(computed("power", base, exponent), pow, base, exponent)
    assert (errors <= 1 + 3 * abs(exponent * np.log(base))).all()


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("exp", [(0, 1), (-INF, 0), (-800, 0), (800, INF), (INF, INF), (NAN, NAN)]),
        ("expm1", [(0, 0), (1e-300, 1e-300), (-INF, -1), (-800, -1), (INF, INF), (NAN, NAN)]),
        ("log", [(1, 0), (0, -INF), (-0.0, -INF), (-1e-300, NAN), (INF, INF), (-INF, NAN), (NAN, NAN)]),
        ("log1p", [(0, 0), (1e-300, 1e-300), (-1, -INF), (-2, NAN), (INF, INF), (NAN, NAN)]),
        ("power", [(2, 10, 1024), (-2, 3, -8), (2, -2, 0.25), (0, 0, 1), (0, 0.5, 0), (-1, 101, -1)]),
        ("power", [(-2, 0.5, NAN), (0, -1, NAN), (NAN, 0, NAN), (1, NAN, NAN), (10, 400, INF)]),
        ("round", [(2.5, 1, 1, 3), (-2.5, 1, 1, -3), (1.005, 100, 1, 1.01), (1250, 1, 100, 1300)]),
    ],
)
def test_exact_values_and_faults(name, cases):
    *columns, expected = zip(*cases, strict=True)
    np.testing.assert_array_equal(computed(name, *columns), expected)
