"""Where values are computed, the registers that they take, and the listing that shows both."""

import re

import pytest

from kernels.running import formula, instructions, run
from thiele_kernels.compiler.bounds import UNKNOWN
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.listing import listing


def annuity():
    builder = ProgramBuilder()
    v = 1 - builder.graph.column("d")
    value, left = builder.variable(), builder.variable(builder.graph.column("term"))
    with builder.loop(left > 0):
        builder.assign({value: (left > 0).pick(value.fma(v, 1), value), left: left - 1})
    return builder.finish({"annuity": value})


def test_each_lane_leaves_a_loop_with_its_own_result():
    assert run(annuity(), {"d": [0.5, 0.5, 0], "term": [3, 0, 7]})["annuity"].tolist() == [1.75, 0, 7]


def test_the_listing_has_what_no_turn_changes_before_the_loop():
    assert re.sub(r"r\d+", "r", listing(annuity().general)).splitlines() == [
        "r = column term",
        "r = column d",
        "r = copy 0",
        "r = copy r",
        "r = subtract 1, r",
        "loop:",
        "    r = less 0, r",
        "    leave unless any r",
        "    r = fma r, r, 1",
        "    r = select r, r, r",
        "    r = subtract r, 1",
        "r = copy r",
        "output annuity = r",
    ]


def test_a_function_of_a_slow_variable_is_computed_at_its_refresh():
    builder = ProgramBuilder()
    slow, total, left = builder.slow_variable(), builder.variable(), builder.variable(4)
    with builder.loop(left > 0):
        with builder.when(left.equals(4) | left.equals(1)):
            builder.refresh({slow: left})
        builder.assign({total: total + (slow * builder.graph.column("x")).apply("sqrt"), left: left - 1})
    routine = builder.finish({"total": total})
    (when,) = (one for loop in routine.general.body for one in loop.body if one.name == "when")
    assert instructions(routine.general).count("sqrt") == [one.name for one in when.body].count("sqrt") == 1
    assert run(routine, {"x": [9]})["total"] == 6 + 6 + 6 + 3


def test_a_function_of_two_slow_variables_follows_the_refresh_of_either():
    builder = ProgramBuilder()
    often, once = builder.slow_variable(), builder.slow_variable()
    total, left = builder.variable(), builder.variable(3)
    with builder.loop(left > 0):
        builder.refresh({often: left})
        with builder.when(left.equals(3)):
            builder.refresh({once: builder.graph.column("x")})
        builder.assign({total: total + often * once, left: left - 1})
    assert run(builder.finish({"total": total}), {"x": [10]})["total"] == 30 + 20 + 10


def test_a_repeat_may_not_hold_another():
    builder = ProgramBuilder()
    steps = builder.graph.column("steps")
    with pytest.raises(AssertionError), builder.repeat(steps, 1), builder.repeat(steps, 1):
        pass


def test_registers_do_not_grow_with_the_length_of_a_formula():
    def registers(length):
        def continued_fraction(x):
            value = x
            for _ in range(length):
                value = x / (value + 1) + abs(value)
            return value

        return formula(continued_fraction, UNKNOWN).general.registers

    assert registers(200) == registers(3) <= 6
