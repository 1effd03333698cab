"""Native code gives the interpreter's bits, whether it takes a block whole or in strips."""

import numpy as np
import pytest

from kernels.random_procedures import RandomProcedureInStep, RandomProcedureWithTapes
from kernels.running import run
from kernels.targets import using_other_strips
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.runtime.launch import Launch
from thiele_kernels.runtime.operands import Column, Control
from thiele_kernels.runtime.simulations import Simulations, run_simulated

ROWS, SIMULATIONS = 2 * LANES + 5, 700  # neither is whole blocks
MUST_COMPILE = Control(note=pytest.fail)


def finished(made):
    return made.builder.finish(dict(enumerate([*made.variables, made.builder.counter, made.expression()])))


def assert_tiers_agree(results, monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", "never")
    expected = results()
    monkeypatch.setenv("THIELE_NATIVE", "always")
    np.testing.assert_equal(results(), expected)
    with using_other_strips():
        np.testing.assert_equal(results(), expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_procedure_with_tapes(seed, monkeypatch):
    routine = finished(RandomProcedureWithTapes(rng := np.random.default_rng(seed)))
    columns = dict(enumerate(rng.uniform(-4, 4, (3, 1)) + rng.uniform(0, 1, (3, ROWS))))
    assert_tiers_agree(lambda: run(routine, columns, control=MUST_COMPILE), monkeypatch)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [RandomProcedureWithTapes, RandomProcedureInStep])
def test_a_simulated_procedure(kind, seed, monkeypatch):
    routine = finished(kind(rng := np.random.default_rng(seed), SIMULATIONS))
    assert routine.by_simulation.lanes > LANES or kind is not RandomProcedureInStep
    columns = rng.uniform(-4, 4, (3, ROWS))

    def means():
        into = {name: Column(np.empty(ROWS)) for name in routine.outputs}
        launch = Launch(ROWS, lambda k: Column(columns[k]), into, control=MUST_COMPILE)
        run_simulated(launch, routine, Simulations(SIMULATIONS, np.full(ROWS, 40.0)))
        return [column.values for column in into.values()]

    assert_tiers_agree(means, monkeypatch)
