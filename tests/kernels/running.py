"""Short ways to run a routine, and to compare what it gives."""

import numpy as np

from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.program import flattened
from thiele_kernels.runtime.launch import Launch
from thiele_kernels.runtime.operands import Column


def launch(routine, columns, **options):
    """The outputs by name, and the outcome."""
    columns = {name: np.array(values, float) for name, values in columns.items()}
    rows = len(next(iter(columns.values())))
    outputs = {name: np.full(rows, -12345.0) for name in routine.outputs}
    into = {name: Column(values) for name, values in outputs.items()}
    return outputs, Launch(rows, lambda name: Column(columns[name]), into, **options).run(routine)


def run(routine, columns, **options):
    return launch(routine, columns, **options)[0]


def formula(function, *columns):
    """A routine whose `value` is a function of the columns 0, 1, …, which have these bounds."""
    builder = ProgramBuilder()
    nodes = [builder.graph.column(k, bounds) for k, bounds in enumerate(columns)]
    return builder.finish({"value": function(*nodes)})


def instructions(program):
    return [instruction.name for instruction in flattened(program.body)]


def assert_same_bits(ours, expected, message=""):
    """Any NaN is as good as another."""
    ours, expected = (np.where(np.isnan(x), np.nan, x) for x in (ours, expected))
    np.testing.assert_array_equal(ours, expected, message)
    np.testing.assert_array_equal(np.signbit(ours), np.signbit(expected), message)
