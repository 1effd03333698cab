"""What formulas mean, against Python's own arithmetic."""

import math
import operator

import numpy as np
import pytest

from engine.covers import ANNUITY, CLAIMS, MATURITY, evaluate, life, one, paying, refusal, run

RNG = np.random.default_rng(0)


def assert_ulps(ours, exact, most):
    assert np.max(np.abs(np.subtract(ours, exact)) / np.spacing(np.abs(exact))) <= most


OPERATORS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "//": operator.floordiv,
    "%": operator.mod, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip


@pytest.mark.parametrize("sign", OPERATORS)
def test_operators(sign):
    x, y = (grid.ravel() for grid in np.meshgrid([-7, -2.5, 0, 0.25, 3, 1e9], [-2.5, -1, 0.5, 3, 7]))
    expected = list(map(OPERATORS[sign], x.tolist(), y.tolist()))
    assert evaluate(f"x {sign} y", x=x, y=y) == expected


@pytest.mark.parametrize(
    "formula",
    [
        "-x ** 2", "2 * x ^ 2", "2 ** x ** 2", "2 ** -x", "x - 1 - 1", "x / 2 / 4", "+x", "x ** 0", "x ** 3",
        "0 < x <= 2", "not x", "not x > 0", "x > 0 and x < 3", "x < 0 or x > 2", "(x > 0) + (x > 2)",
        "1 if x else 2", "1 if x < 0 else 2 if x < 3 else 3", "min(x, 1, 0.5)", "max(x, 1, 2.5)", "abs(x)",
        "floor(x / 2)", "ceil(x / 2)", "sqrt(abs(x))", "0 ** abs(x)", "(-2) ** x", "x and 5", "x or 5",
        "1 / x if x != 0 else 9", "log(x) if x > 0 else 9", "x != 0 and 1 / x > 0", "x == 0 or 1 / x > 0",
    ],
)  # fmt: skip
def test_formulas_read_as_in_python(formula):
    numbers = [-3.0, 0.0, 1.0, 2.0, 3.0]
    expected = [float(eval(formula.replace("^", "**"), vars(math) | {"x": x})) for x in numbers]
    assert evaluate(formula, x=numbers) == pytest.approx(expected, rel=1e-15, abs=0)
    constants = [
        evaluate(formula.replace("max", "MAX").replace("x", f"({x})").replace("MAX", "max"))[0]
        for x in numbers[:2]
    ]
    assert constants == pytest.approx(expected[:2], rel=1e-15, abs=0)


def test_exp_and_log_are_good_to_the_last_places():
    x = np.concatenate(
        [RNG.uniform(-708, 700, 5_000), RNG.normal(size=5_000), [0, 1e-300, -1e-17, -708, 709]]
    )
    assert_ulps(evaluate("exp(x)", x=x), list(map(math.exp, x)), 2)
    x = np.concatenate([10 ** RNG.uniform(-307, 308, 5_000), 1 + RNG.normal(size=5_000) * 1e-6, [1, 1e-320]])
    assert_ulps(evaluate("log(x)", x=x), list(map(math.log, x)), 2)
    assert evaluate("exp(x)", x=[-800, -1e300]) == [0, 0]


def test_powers():
    x, y = 10 ** RNG.uniform(-3, 3, 5_000), RNG.uniform(-90, 90, 5_000)
    errors = np.abs(np.array(evaluate("x ** y", x=x, y=y)) / x**y - 1)
    assert (errors <= 4e-16 * (1 + np.abs(y * np.log(x)))).all()  # what rounding the exponent costs


def test_whole_powers_of_whole_numbers_are_exact():
    """They are floored and compared."""
    x, y = (grid.ravel().astype(float) for grid in np.meshgrid([2, 3, 5, 10], range(12)))
    assert evaluate("x ** y", x=x, y=y) == list(x**y)


def test_round_is_a_spreadsheets():
    cases = [(2.5, 0, 3), (-2.5, 0, -3), (0.5, 0, 1), (1.005, 2, 1.01), (-1.005, 2, -1.01), (2.675, 2, 2.68)]
    cases += [
        (1.00499999, 2, 1),
        (1250, -2, 1300),
        (1e15 + 2, 0, 1e15 + 2),
        (123456789012.344, 2, 123456789012.34),
    ]
    cases += [(0.285, 2, 0.29), (1e200, 10, 1e200), (0.1, 20, 0.1), (4e15 + 1, 0, 4e15 + 1)]
    x, digits, expected = map(list, zip(*cases, strict=True))
    assert evaluate("round(x, digits)", x=x, digits=digits) == expected
    assert evaluate("round(x) + round(x, digits=1)", x=[1.25]) == [2.3]


def test_rated_and_the_laws():
    assert evaluate("rated(x, k)", x=[0.25, 0.75, 1, 1], k=[2, 2, 0.5, 0]) == [0.5, 1, 1, 1]
    laws = {
        "de_moivre(x, 100)": 1 / 60,
        "gompertz(x, 2, 1.1)": 2 * 1.1**40,
        "weibull(x, 2, 1.5)": 2 * 40**1.5,
    }
    for formula, expected in (laws | {"makeham(x, c=1.1, B=2, A=3)": 3 + 2 * 1.1**40}).items():
        assert evaluate(formula, x=[40]) == pytest.approx([expected], rel=1e-14)
    assert evaluate("min(de_moivre(x, 100), 7)", x=[100, 101]) == [7, 7]


def test_text_ignores_case_and_outer_spaces():
    assert evaluate("(x == 'Ab ') + 2 * (x != y)", x=["ab", " AB", "c"], y=["AB", "c", "C "]) == [1, 3, 0]
    assert evaluate("(product == 'COVER') + (state == ' Alive')") == [2]


def test_keywords_reach_through_assumptions():
    tables = {"rates": {"sex": ["M", "M", "F"], "band": [0, 10, 0], "value": [1, 2, 3]}}
    options = {
        "tables": tables,
        "assumptions": {"loaded": "10 * rates + band", "twice": "loaded(band=2 * band)"},
    }
    formulas = {"loaded": 16, "loaded(sex='f')": 36, "twice": 32, "twice(band=1)": 12, "loaded(rates=7)": 76}
    for formula, expected in formulas.items():
        assert evaluate(formula, options, sex=["M"], band=[6]) == [expected]


@pytest.mark.parametrize(
    "formula",
    [
        "1 / x", "x / x", "log(x)", "sqrt(x - 1)", "(x - 1) ** 0.5", "x ** -1", "1 % x", "1 // x",
        "exp(1000 - 500 * x)", "min(1, sqrt(x - 1))", "max(1, sqrt(x - 1))", "0 * sqrt(x - 1)",
        "sqrt(x - 1) > 0", "sqrt(x - 1) ** 0", "1 if sqrt(x - 1) else 1", "not sqrt(x - 1)",
        "rated(sqrt(x - 1), 0)", "rated(0, empty)", "1 ** empty", "empty - empty", "empty == empty",
        "min(1, 1 / x)", "1 / (1 / x)",
    ],
)  # fmt: skip
def test_an_undefined_result_is_an_error_wherever_it_is_used(formula):
    policies = {"policy_id": ["sound", "A7"], "term": 1, "x": [2, 0], "empty": [1, None]}
    assert "A7" in refusal(paying(formula), policies)


@pytest.mark.parametrize("step", ["year", "continuous"])
def test_nothing_is_read_where_it_is_not_used(step):
    """Before issue, after the term, or outside a cash flow's window."""
    flows = {
        "annuity": ANNUITY
        | {"amount": "1 + 0 * sqrt(duration - 2) * sqrt(3 - duration)", "start": 2, "until": 4},
        "claims": CLAIMS | {"amount": "empty", "start": 7},
        "late": MATURITY | {"amount": "empty", "at": 6},
    }
    tables = {"mortality": {"age": [40, 41, 42, 43, 44], "value": [0] * 5}}
    model = life(step, flows, q="mortality", tables=tables, interest=0)
    policies = {"entry_age": 40, "term": 5, "duration": [-2.5, 0, 5, 9], "empty": math.nan}
    assert list(run(model, policies, measures=["std"]).policies["reserve"]) == [2, 2, 0, 0]


@pytest.mark.parametrize("step", ["month", "continuous"])
def test_running_values_are_exact_on_whole_months(step):
    formulas = {
        "floor(age)": sum(math.floor((481 + k) / 12) for k in range(36)),
        "age == 42": 1,
        "t >= 1": 24,
    }
    formulas |= {
        "policy_year": 72,
        "duration == 7 / 12": 1,
        "floor(12 * duration)": 630,
        "floor(year)": 36 * 2028,
    }
    for formula, total in formulas.items():
        model = life(step, {"annuity": ANNUITY | {"amount": formula, "frequency": 12}}, q=0, interest=0)
        row = one(model | {"valuation_date": "2026-12-31"}, entry_age=40 + 1 / 12, term=3)
        assert 12 * row["reserve"] == pytest.approx(total, rel=1e-13), formula
