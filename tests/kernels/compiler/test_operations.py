"""Every entry of the table of operations: its values, its bounds, and its bits wherever it is worked out."""

import itertools
from functools import cache

import numpy as np
import pytest

from kernels.plain import AWKWARD, EXACT, applied, breaches, inside, random_bounds
from kernels.running import assert_same_bits, run
from thiele_kernels.codegen.target import host
from thiele_kernels.compiler.bounds import NUMBER, UNKNOWN
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.operations import OPERATIONS, fold

ARITY = {name: op.arithmetic.__code__.co_argcount for name, op in OPERATIONS.items() if op.arithmetic}
ELEMENTARY = {"round", "exp", "expm1", "log", "log1p", "power", "normal_cdf"}  # not exact
needs_fma = pytest.mark.skipif(not host().has_fma, reason="this processor rounds a * b + c twice")


@cache
def operands():
    """Every pair of awkward numbers, and ordinary numbers."""
    rng = np.random.default_rng(0)
    pairs = np.array(list(itertools.product(AWKWARD, repeat=2))).T
    awkward = [*pairs, rng.choice(AWKWARD, pairs.shape[1])]
    return np.concatenate([awkward, rng.normal(0, 5, (3, 200))], axis=1)


def every_operation(bounds, columns):
    builder = ProgramBuilder()
    nodes = [builder.graph.column(k, bounds) for k in range(3)]
    outputs = {name: builder.graph.node(name, *nodes[:arity]) for name, arity in ARITY.items()}
    return run(builder.finish(outputs), dict(enumerate(columns)))


def test_every_operation_has_a_plain_definition():
    assert set(ARITY) == set(EXACT) | ELEMENTARY


@needs_fma
def test_values_are_numpys(tier):
    found = every_operation(UNKNOWN, operands())
    for name in EXACT:
        np.testing.assert_array_equal(found[name], applied(name, *operands()[: ARITY[name]]), name)


@needs_fma
def test_folding_gives_the_machines_bits(tier):
    for name, found in every_operation(UNKNOWN, operands()).items():
        folded = [fold.__wrapped__(name, *row) for row in operands()[: ARITY[name]].T.tolist()]
        if name == "weigh":  # it does not promise the sign of a zero
            found, folded = found + 0.0, np.add(folded, 0.0)
        assert_same_bits(found, np.array(folded), name)


def test_native_code_that_leaves_out_checks_for_nan_gives_the_same_bits(monkeypatch):
    numbers = operands()[:, ~np.isnan(operands()).any(axis=0)]
    monkeypatch.setenv("THIELE_NATIVE", "never")
    checked = every_operation(UNKNOWN, numbers)
    monkeypatch.setenv("THIELE_NATIVE", "always")
    for name, found in every_operation(NUMBER, numbers).items():
        assert_same_bits(found, checked[name], name)


def kept_promise(name, values):
    """Which rows keep what the operation's docstring asks of its caller."""
    is_whole, is_fault = values == np.floor(values), np.isnan(values[0])
    match name:
        case "count":
            return is_whole[0] | is_fault
        case "slot":
            is_count = is_whole & (values >= 0)
            return (is_count[0] | is_fault) & is_count[1]
        case "position":
            return is_whole[1] & is_whole[2] & (values[1] <= values[2])
        case "snap":
            return values[1] < 0.5
    return np.ones(values.shape[1], bool)


@pytest.mark.parametrize("name", ARITY)
def test_bounds_hold(name):
    """Bounds remove checks for NaN and for range, so one that fails is a wrong result or a wild read."""
    rng, operation = np.random.default_rng(1), OPERATIONS[name]
    for _ in range(30 if name in ELEMENTARY else 250):
        given = [random_bounds(rng) for _ in range(ARITY[name])]
        claimed = operation.bounds(*given)
        if claimed == UNKNOWN:
            continue
        values = np.array([inside(bounds, rng, 24) for bounds in given])
        values = values[:, kept_promise(name, values)]
        wrong = breaches(claimed, applied(name, *values))
        assert not len(wrong), (given, claimed, values[:, wrong[0]])


@pytest.mark.parametrize("name", [name for name in ARITY if OPERATIONS[name].commutative])
def test_a_commutative_operation_commutes(name):
    a, b, _ = operands().tolist()
    np.testing.assert_array_equal(
        *([fold(name, *pair) for pair in zip(*order, strict=True)] for order in [(a, b), (b, a)])
    )


@pytest.mark.parametrize(
    ("name", "group"), [(name, group) for name in ARITY for group in OPERATIONS[name].linear_in]
)
def test_an_operation_is_linear_where_it_says_so(name, group):
    x, y = np.random.default_rng(2).uniform(1, 2, (2, 3))

    def at(values):
        return fold(name, *(values[k] if k in group else x[k] for k in range(ARITY[name])))

    assert at(2 * x - 3 * y) == pytest.approx(2 * at(x) - 3 * at(y), abs=1e-13)  # rounding only
