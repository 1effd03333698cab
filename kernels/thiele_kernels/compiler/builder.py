"""Collects the statements of a procedure."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from thiele_kernels.compiler.bounds import NUMBER, TRUTH, UNKNOWN, Bounds
from thiele_kernels.compiler.graph import COUNTER, PHASE, SLOW, VARIABLE, Graph, Node, Operand, postorder
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port, Procedure, Statement, flattened, nodes_read
from thiele_kernels.compiler.tables import Tape

COUNTER_BOUNDS = Bounds(-(2.0**31), 2.0**31, is_whole=True, may_be_nan=False)
_ROW_BOUNDS = Bounds(0, math.inf, is_whole=True, may_be_nan=False)


class ProgramBuilder:
    """A block's lanes take every statement together.

    So the body of a test or a loop must leave alone the lanes in which the test fails. Then a row's outputs
    do not depend on its neighbours.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.counter = self.graph.leaf("counter", None, COUNTER, bounds=COUNTER_BOUNDS)
        self._body: list[Statement] = []
        self._prologue: list[Statement] = []
        self._common: set[Node] = set()
        self._summed: dict[Tape, None] = {}
        self._last_row = self._new_variable(VARIABLE, UNKNOWN)

    def variable(self, initial: Operand = 0, bounds: Bounds = UNKNOWN) -> Node:
        """A value that `assign` may change. Each value that it is given must be known to keep the bounds."""
        variable = self._new_variable(VARIABLE, bounds)
        self.assign({variable: initial})
        return variable

    def slow_variable(self, initial: Operand = 0, bounds: Bounds = UNKNOWN) -> Node:
        """A value that one `refresh` may change."""
        variable = self._new_variable(SLOW, bounds)
        self.assign({variable: initial})
        return variable

    def static_variable(self, initial: float) -> Node:
        """It takes its initial value once a block, even where it is declared inside a loop."""
        variable = self._new_variable(VARIABLE, UNKNOWN)
        self._prologue.append(Statement("assign", (self.graph.lift(initial),), (variable,)))
        return variable

    def assign(self, changes: Mapping[Node, Operand]) -> None:
        """Change all these variables at once."""
        self._change("assign", changes)

    def refresh(self, changes: Mapping[Node, Operand]) -> None:
        """Change slow variables. This must have run before any later statement that depends on them."""
        self._change("refresh", changes)

    @contextmanager
    def when(self, test: Node) -> Iterator[None]:
        """Run the body if the test holds in any lane."""
        if test.value:
            yield
        else:
            with self._nested("when", (test,)):
                yield

    @contextmanager
    def loop(self, test: Node) -> Iterator[None]:
        """Run the body while the test holds in any lane."""
        with self._nested("while", (test,)):
            yield

    @contextmanager
    def rows(self, last: Node) -> Iterator[Node]:
        """Run the body for each row from 0 to `last`, which must be the same in all lanes."""
        row, last = self.variable(0, _ROW_BOUNDS), self.variable(last)
        with self._nested("while", (row <= last, last), targets=(row,)):
            yield row
            self.assign({row: row + 1})

    @contextmanager
    def repeat(self, steps: Node, direction: int) -> Iterator[None]:
        """Run the body for the fewest steps that any lane asks, and at least once, moving the counter."""
        with self._nested("repeat", (steps.apply("smallest"),), direction):
            yield
            assert all(s.kind != "repeat" for s in flattened(self._body)), "the machine counts one at a time"

    def set_counter(self, first: Node, direction: int) -> None:
        """To the step at which the earliest lane starts, in the direction of travel."""
        self._body.append(Statement("set_counter", ((first * direction).apply("smallest") * direction,)))

    def read(self, tape: Tape, row: Node) -> Node:
        """A new variable. All lanes must ask for one row, and a row outside the tape holds 0."""
        variable = self._new_variable(VARIABLE, UNKNOWN)
        self._body.append(Statement("read", (row,), (variable,), tape))
        return variable

    def recorded(self, tape: Tape, row: Node) -> Node:
        """Each lane's own row, as a statement that reads this node finds it. Outside the tape it is 0."""
        return self.graph.leaf("recorded", tape, VARIABLE, row)

    def write(self, tape: Tape, row: Node, value: Operand) -> None:
        """All lanes must name one row. Outside the tape nothing is kept."""
        self._body.append(Statement("write", (row, self.graph.lift(value)), data=tape))

    @contextmanager
    def each_row(self, row: Node, due: Node) -> Iterator[tuple[Node, Node]]:
        """For lanes that want different rows of a tape: each such row in turn, and which lanes want it."""
        waiting = self.variable(due.pick(row, math.inf).otherwise(math.inf), NUMBER)
        with self.loop(waiting < math.inf):
            first = self.variable(waiting.apply("smallest"), NUMBER)
            yield first, waiting.equals(first)
            self.assign({waiting: waiting.equals(first).pick(math.inf, waiting)})

    def snapshot(self, value: Node) -> Node:
        """A variable that keeps the value as it is now."""
        variable = self.variable(value, value.bounds)
        if self._is_common(value):
            self._common.add(variable)
        return variable

    def fetch(self, row: Node, due: Node, tapes: list[Tape]) -> list[Node]:
        """Each lane's own row of the tapes, or 0 where it is not due."""
        found = [self.variable() for _ in tapes]

        def read(first: Node, is_here: Node) -> None:
            cells = [self.read(tape, first) for tape in tapes]
            self.assign({v: is_here.pick(cell, v) for v, cell in zip(found, cells, strict=True)})

        self._for_each_row(row, due, read)
        return found

    def post(self, row: Node, due: Node, kept: Mapping[Tape, Node], summed: Mapping[Tape, Node]) -> None:
        """Add values to each lane's own row of some tapes, where it is due.

        A launch adds the `summed` tapes up over its rows, so the program must not read them.
        """
        is_present = self.graph.column(Port.IS_PRESENT, TRUTH)
        summed = {tape: is_present.pick(value) for tape, value in summed.items() if value.value != 0}
        values = {tape: self.variable(value) for tape, value in {**kept, **summed}.items()}
        self._summed |= dict.fromkeys(summed)

        def add(first: Node, is_here: Node) -> None:
            for tape, value in values.items():
                self.write(tape, first, self.read(tape, first) + is_here.pick(value))
            if summed:
                self.assign({self._last_row: (first > self._last_row).pick(first, self._last_row)})

        if values:
            self._for_each_row(row, due, add)

    def clear(self, tapes: list[Tape], last_row: Node) -> None:
        """Set rows to 0, from the first to the last that any lane names."""
        with self.rows(-(-last_row).apply("smallest")) as row:
            for tape in tapes:
                self.write(tape, row, 0)

    def finish(self, outputs: Mapping[Any, Node]) -> Routine:
        variables: dict[Hashable, Node] = {name: self._new_variable(VARIABLE, UNKNOWN) for name in outputs}
        epilogue = Statement("assign", tuple(outputs.values()), tuple(variables.values()))
        body = [*self._prologue, *self._body, epilogue]
        if self._summed:
            variables[Port.LAST_ROW] = self._last_row
            body.insert(0, Statement("assign", (self.graph.lift(-1),), (self._last_row,)))
        written = {statement.data for statement in flattened(body) if statement.kind == "write"}
        assert all(node.data in written for node in postorder(nodes_read(body)) if node.op == "recorded")
        return Routine(Procedure(tuple(body), variables, tuple(self._summed)))

    def _is_common(self, value: Node) -> bool:
        """Whether it is the same in all the lanes of one phase."""
        return not value.depends & ~(PHASE | COUNTER) or value in self._common

    def _for_each_row(self, row: Node, due: Node, body: Callable[[Node, Node], None]) -> None:
        """As `each_row`, but with no loop in a block whose lanes all name one row."""
        with ExitStack() as stack:
            if self._is_common(row):
                with self._nested("variant", (), True):
                    body(row.otherwise(-1), (row < math.inf).otherwise(0) & due.otherwise(0))
                stack.enter_context(self._nested("variant", (), False))
            body(*stack.enter_context(self.each_row(row, due)))

    def _new_variable(self, depends: int, bounds: Bounds) -> Node:
        return self.graph.leaf("variable", len(self.graph.nodes), depends, bounds=bounds)

    def _change(self, kind: Any, changes: Mapping[Node, Operand]) -> None:
        values = {target: self.graph.lift(value) for target, value in changes.items() if value is not target}
        assert all(target.bounds.covers(value.bounds) for target, value in values.items())
        self._body.append(Statement(kind, tuple(values.values()), tuple(values)))

    @contextmanager
    def _nested(
        self, kind: Any, reads: tuple[Node, ...], data: object = None, targets: tuple[Node, ...] = ()
    ) -> Iterator[None]:
        outer, self._body = self._body, []
        yield
        outer.append(Statement(kind, reads, targets, data, tuple(self._body)))
        self._body = outer
