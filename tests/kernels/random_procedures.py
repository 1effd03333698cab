"""Seeded random procedures, with nested tests and loops."""

from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.compiler.tables import Tape


def arity(name):
    return OPERATIONS[name].arithmetic.__code__.co_argcount


class RandomProcedure:
    """Expressions are kept and read again, so that one node is needed in several statements and loops."""

    def __init__(self, rng, simulations=0):
        self.rng, self.builder, self.is_repeating = rng, ProgramBuilder(), False
        self.columns = [self.builder.graph.column(k) for k in range(3)]
        self.variables = [self.builder.variable(self.choice(self.columns)) for _ in range(4)]
        if simulations:
            self.builder.assign(
                {self.variables[0]: self.builder.graph.simulation("simulation", simulations) / 9}
            )
        self.known = [*self.columns, *self.variables, self.builder.counter, self.builder.graph.lift(2)]
        self.builder.set_counter(abs(self.columns[0]).floor(), 1)
        self.block(3)

    def choice(self, items):
        return items[self.rng.integers(len(items))]

    def expression(self):
        name = self.choice(["add", "subtract", "multiply", "min", "max", "abs", "floor", "less", "select"])
        self.known.append(
            self.builder.graph.node(name, *(self.choice(self.known) for _ in range(arity(name))))
        )
        return self.choice(self.known[-4:])

    def block(self, depth):
        nested = [self.when, self.loop] if self.is_repeating else [self.when, self.loop, self.repeat]
        for _ in range(self.rng.integers(2, 5)):
            self.choice([*self.simple(), *nested] if depth else self.simple())(depth - 1)

    def simple(self):
        return [self.assign]

    def assign(self, _):
        sources = [self.expression(), self.expression(), *self.variables]  # so some assignments swap
        changes = {self.choice(self.variables): self.choice(sources) for _ in range(3)}
        self.builder.assign(changes)

    def when(self, depth):
        with self.builder.when(self.expression() > self.choice(self.columns) + 6):
            self.block(depth)

    def repeat(self, depth):
        self.is_repeating = True
        with self.builder.repeat(self.choice(self.columns).floor().max(0) + 2, self.choice([1, -1])):
            self.block(depth)
        self.is_repeating = False

    def loop(self, depth):
        """Its slow variables are refreshed in the first turn and in some of the others."""
        left, outer = self.builder.variable(3), list(self.known)
        slow = [self.builder.slow_variable() for _ in range(self.rng.integers(3))]
        with self.builder.loop(left > 0):
            for variable in slow:
                with self.builder.when(left.equals(3) | left.equals(self.choice([1, 2]))):
                    self.builder.refresh({variable: self.expression()})
            self.known += slow * 4
            self.block(depth)
            self.builder.assign({left: left - 1})
        self.known = outer


class RandomProcedureWithTapes(RandomProcedure):
    """Some of its rows lie outside the tapes."""

    TAPES = Tape("short", lambda _: 3), Tape("long", lambda _: 9)

    def simple(self):
        return [self.assign, self.assign, self.exchange, self.sweep]

    def exchange(self, _, row=None):
        row = self.builder.counter if row is None else row
        self.builder.write(self.choice(self.TAPES), row, self.expression())
        target = self.choice(self.variables)
        self.builder.assign({target: target * 0.5 + self.builder.read(self.choice(self.TAPES), row)})

    def sweep(self, depth):
        with self.builder.rows((self.choice(self.columns) + 3).apply("smallest")) as row:
            self.exchange(depth, row)
            self.assign(depth)


class RandomProcedureInStep(RandomProcedureWithTapes):
    """No test reads a variable, so the simulations of a row never part ways."""

    def when(self, depth):
        with self.builder.when(self.choice(self.columns) > 0):
            self.block(depth)

    def loop(self, depth):
        chosen = (self.builder.counter > self.choice(self.columns)).pick(self.expression(), self.expression())
        self.builder.assign({self.choice(self.variables): chosen})
