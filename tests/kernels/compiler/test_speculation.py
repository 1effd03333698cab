"""A simulated launch first tries without the guards of `weigh`, and that never changes a result."""

import numpy as np
import pytest

from kernels.running import instructions
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.runtime.launch import Launch
from thiele_kernels.runtime.operands import Column
from thiele_kernels.runtime.simulations import GroupSums, Share, Simulations, run_simulated

COUNT = 200


def through_a_tape(builder, x):
    builder.write(Tape("kept"), builder.graph.zero, x)
    return builder.read(Tape("kept"), builder.graph.zero).otherwise(-1)


def through_a_test(builder, x):
    found = builder.variable(-1)
    with builder.when(x):
        builder.assign({found: 5})
    return found


@pytest.mark.parametrize(
    ("use", "has_guard"),
    [
        (lambda builder, x: x, False),
        (lambda builder, x: (x * 2 - x).otherwise(-1), True),
        (through_a_tape, True),
        (through_a_test, True),
    ],
)
def test_a_fault_with_no_weight_does_not_count(use, has_guard, tier):
    builder = ProgramBuilder()
    simulation = builder.graph.simulation("simulation", COUNT)
    factor = (builder.graph.column("last") - simulation).apply("sqrt")
    routine = builder.finish({"x": use(builder, builder.graph.column("weight").weigh(factor, 5))})
    assert ("weigh" in instructions(routine.by_simulation_unguarded)) == has_guard

    columns, means = {"weight": np.zeros(2), "last": np.array([COUNT, 143.0])}, np.empty(2)
    sums = GroupSums(np.ones((1, 1, COUNT)), np.zeros(2, np.int32), {"x": Share(0, np.ones(2))})
    launch = Launch(2, lambda name: Column(columns[name]), {"x": Column(means)})
    assert not run_simulated(launch, routine, Simulations(COUNT, np.zeros(2), sums)).has_faults
    assert (means == 5).all() and (sums.cells == 1 + 5 + 5).all()
