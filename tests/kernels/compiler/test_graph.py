import numpy as np
import pytest

from kernels.plain import NAN
from kernels.running import formula, instructions, run
from thiele_kernels.compiler.bounds import NUMBER, UNKNOWN, Bounds
from thiele_kernels.compiler.graph import Graph


def test_equal_parts_are_one_node():
    graph = Graph()
    a, b = graph.column("a"), graph.column("b")
    assert (a * b + 2) is (2 + b * a)
    assert (a - b) is not (b - a)


def test_constants_are_folded_but_a_fault_or_an_overflow_is_left_to_be_explained():
    two = Graph().lift(2)
    assert (two.apply("power", 10) - 24).value == 1000
    assert [node.op for node in ((-two).apply("log"), two / 0, two * 1e308)] == ["log", "divide", "multiply"]


def test_zero_times_a_fault_is_zero_in_the_engines_equations_and_a_fault_in_a_users():
    ours, theirs = formula(lambda x: x * 0, UNKNOWN), formula(lambda x: x.apply("multiply", 0), UNKNOWN)
    assert run(ours, {0: [NAN]})["value"] == 0
    assert np.isnan(run(theirs, {0: [NAN]})["value"])


@pytest.mark.parametrize(
    ("check", "bounds"),
    [
        (lambda x: x.otherwise(0), NUMBER),
        (lambda x: x.apply("within", 0, 1), Bounds(0, 1)),
        (lambda x: x.floor(), Bounds(is_whole=True)),
    ],
)
def test_bounds_remove_what_cannot_matter(check, bounds):
    assert instructions(formula(check, bounds).general) == ["copy"]
    assert instructions(formula(check, UNKNOWN).general) != ["copy"]


def test_a_formula_may_nest_deeper_than_pythons_stack():
    def nested(x):
        for _ in range(3000):
            x = x + 1
        return x

    assert run(formula(nested, UNKNOWN), {0: [5]})["value"] == 3005
