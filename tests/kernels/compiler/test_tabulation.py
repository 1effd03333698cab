"""A value has the same bits whether it is looked up or computed."""

import itertools

import numpy as np
import pytest

from kernels import plain
from kernels.plain import AWKWARD, NAN
from kernels.running import assert_same_bits, formula, instructions, run
from thiele_kernels.compiler.bounds import UNKNOWN, Bounds
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.tables import Cells, TableParameter
from thiele_kernels.runtime.operands import Arguments, Phases

AGE, FLAG, YEAR = Bounds(20, 70, True), Bounds(0, 1, True, may_be_nan=False), Bounds(-2, 3, True)


def costly(age, flag, year):
    return (age.otherwise(90) * (flag + 1.5) * 0.01).apply("exp").apply("power", year + 0.5)


def test_a_function_of_several_keys_is_one_lookup(tier):
    rows = itertools.product([*range(20, 71), NAN], [0, 1], [*range(-2, 4), NAN])
    columns = dict(enumerate(zip(*rows, strict=True)))
    tabulated, computed = formula(costly, AGE, FLAG, YEAR), formula(costly, UNKNOWN, UNKNOWN, UNKNOWN)
    assert [len(derivation.levels) for derivation in tabulated.general.derived] == [3]
    assert not {"exp", "power"} & set(instructions(tabulated.general))
    assert not computed.general.derived
    assert_same_bits(run(tabulated, columns)["value"], run(computed, columns)["value"])


@pytest.mark.parametrize(
    ("function", "bounds"),
    [(lambda x: x * 2 + 1, AGE), (lambda x: x.apply("log"), Bounds(0, 1e6, True))],
    ids=["cheap", "too many levels"],
)
def test_what_is_not_worth_a_table(function, bounds):
    assert not formula(function, bounds).general.derived


def test_a_table_is_filled_again_for_other_arguments():
    rates = TableParameter("rates", 3)
    routine = formula(
        lambda k: (k.gather(rates) * k.graph.parameter("loading")).apply("sqrt"), Bounds(0, 2, True)
    )
    assert routine.general.derived
    low, high = Cells(np.array([1.0, 4, 9])), Cells(np.array([16.0, 25, 36]))
    for loading, cells in [(1, low), (4, low), (4, high), (1, low)]:
        found = run(routine, {0: [2, 0, 1]}, arguments=Arguments({"loading": loading}, {rates: cells}))
        assert found["value"].tolist() == np.sqrt(loading * cells.values[[2, 0, 1]]).tolist()


def test_a_function_of_the_phase_and_the_step_is_shared(tier):
    builder = ProgramBuilder()
    graph, total = builder.graph, builder.variable()
    phase, term = graph.column("phase").as_phase(), graph.column("term")
    discount = ((phase + builder.counter) * graph.parameter("force")).apply("exp")
    builder.set_counter(graph.zero, 1)
    with builder.loop(builder.counter < term), builder.repeat(graph.one, 1):
        builder.assign({total: total + (builder.counter < term).pick(discount)})
    routine = builder.finish({"total": total, "first": phase.apply("sqrt")})
    assert "exp" in instructions(routine.general)
    assert not {"exp", "sqrt"} & set(instructions(routine.by_phase))

    rng, arguments = np.random.default_rng(0), Arguments({"force": -0.05})
    # 21 rows of any phase come first, and no phase fills its last block.
    phases = np.concatenate([rng.random(21), np.repeat([0.25, 0.5, 0.75], [37, 1, 20])])
    columns = {"phase": phases, "term": rng.integers(0, 10, len(phases))}
    sorted_out = Phases(np.array([21, 58, 59], np.int32), np.array([0.25, 0.5, 0.75]), steps=10)
    shared, alone = (run(routine, columns, arguments=arguments, phases=one) for one in (sorted_out, None))
    for name in routine.outputs:
        assert_same_bits(shared[name], alone[name])
    exact = np.exp(-0.05 * phases) * np.expm1(-0.05 * columns["term"]) / np.expm1(-0.05)
    assert shared["total"] == pytest.approx(exact, rel=1e-14)  # rounding only


@pytest.mark.parametrize("size", [1, 7, 8, 24, 25, 32, 1000])
def test_gather_and_search_stay_inside_their_table(tier, size):
    """The sizes lie on both sides of each change of method."""
    levels = np.arange(size) * 1.5 - 2
    cells, builder = Cells(levels), ProgramBuilder()
    x = builder.graph.column("x")
    routine = builder.finish({"cell": x.gather(cells), "level": x.apply("search", data=cells)})
    values = np.concatenate([AWKWARD, levels, np.nextafter(levels, -np.inf), np.arange(size + 2)])
    found = run(routine, {"x": values})
    np.testing.assert_array_equal(found["cell"], plain.cell(levels, values))
    np.testing.assert_array_equal(found["level"], plain.level(levels, values))
