"""Seeded random graphs and procedures, through every stage of the compiler, against NumPy."""

import numpy as np
import pytest

from kernels import plain
from kernels.random_procedures import RandomProcedure, arity
from kernels.running import run
from thiele_kernels.codegen.target import host
from thiele_kernels.compiler.bounds import Bounds
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.tables import Cells

pytestmark = pytest.mark.skipif(not host().has_fma, reason="this processor rounds a * b + c twice")

# The graph keeps no sign of a zero, which `divide` would show. The other two ask more of their operands.
FREE = [*sorted(set(plain.EXACT) - {"divide", "count", "slot"}), "exp"]
LAST_OPERANDS = {"snap": [0.2], "position": [-1.0, 7.0]}
CONSTANTS = [0, 1, -1, 2, 0.5, 3, 12, 1e300, plain.INF, plain.NAN]
CASES = [*((seed, "never") for seed in range(40)), *((seed, "always") for seed in range(3))]


def random_graph(graph, rng, rows):
    """The columns, and nodes with the values that they would have if nothing were folded or shared."""
    given = [plain.random_bounds(rng) for _ in range(3)]
    given += [Bounds(-2, 4, True, may_be_nan=False), Bounds(0, 30, True)]  # these can key tables
    columns = {k: plain.inside(bounds, rng, rows) for k, bounds in enumerate(given)}
    made = [(graph.lift(constant), np.full(rows, float(constant))) for constant in CONSTANTS]
    made += [(graph.column(k, bounds), columns[k]) for k, bounds in enumerate(given)] * 2
    while len(made) < 80:
        name = rng.choice([*FREE, "gather", "search"])
        nodes, values = zip(*(made[k] for k in rng.integers(len(made), size=3)), strict=True)
        cells = np.sort(rng.uniform(-5, 9, rng.choice([1, 5, 30]))).round(rng.integers(3))
        if name == "gather":
            node, value = nodes[0].gather(Cells(cells)), plain.cell(cells, values[0])
        elif name == "search":
            node, value = nodes[0].apply("search", data=Cells(cells)), plain.level(cells, values[0])
        elif name in LAST_OPERANDS:
            last = LAST_OPERANDS[name]
            node, value = nodes[0].apply(name, *last), plain.applied(name, values[0], *last)
        else:
            node, value = graph.node(name, *nodes[: arity(name)]), plain.applied(name, *values[: arity(name)])
        assert not len(plain.breaches(node.bounds, value)), name
        if np.isnan(value).mean() < 0.7 or rng.random() < 0.2:  # or faults would swamp the graph
            made.append((node, value))
    return columns, made


@pytest.mark.parametrize(("seed", "native"), CASES)
def test_a_graph(seed, native, monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", native)
    builder, rng = ProgramBuilder(), np.random.default_rng(seed)
    columns, made = random_graph(builder.graph, rng, 3 * LANES + 5)
    wanted = rng.choice(len(made), 30).tolist()  # the others' registers are used again
    for k, found in run(builder.finish({k: made[k][0] for k in wanted}), columns).items():
        np.testing.assert_array_equal(found, made[k][1], made[k][0].op)


@pytest.mark.parametrize(("seed", "native"), CASES)
def test_a_procedure(seed, native, monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", native)
    made = RandomProcedure(rng := np.random.default_rng(seed))
    routine = made.builder.finish(dict(enumerate([*made.variables, made.builder.counter, made.expression()])))
    columns = dict(enumerate(rng.uniform(-4, 4, (3, 2 * LANES))))
    expected = plain.executed(routine.procedure, columns)
    for name, found in run(routine, columns).items():
        np.testing.assert_array_equal(found, expected[name])
