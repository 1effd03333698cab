"""Turns assignments and loops over graph nodes into a program for the lane machine.

Each node is computed on the slowest clock that it depends on: once for a policy, once at each `refresh`, once
a step for all policies that share their dates, or else in the statement that needs it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from thiele.engine.compiler.cells import Cells
from thiele.engine.compiler.graph import COUNTER, PHASE, SLOW, VARIABLE, Graph, Node, Operand, cone
from thiele_kernels import opcodes


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Program:
    code: np.ndarray
    registers: int
    constants: tuple[np.ndarray, np.ndarray]  # registers, and their values
    inputs: tuple[tuple[int, Any], ...]  # a register, and the source of its column
    outputs: Mapping[str, int]
    tables: tuple[Cells, ...]
    memo_slots: int
    sheet: tuple[str, ...]  # the names of its columns


@dataclass(slots=True)
class _Statement:
    roots: Sequence[Node]
    finish: Callable[[list[int]], None]  # emits what uses the roots, given their registers
    targets: Sequence[Node] = ()
    recalls: bool = True


def is_shared(node: Node) -> bool:
    """Whether a value changes by the step, but alike for all policies whose steps fall on the same dates."""
    return node.depends | PHASE == COUNTER | PHASE


def _is_fast(node: Node) -> bool:
    return bool(node.depends & (COUNTER | VARIABLE))


def clock(node: Node) -> tuple[bool, ...]:
    """Equal for nodes that are computed equally often."""
    return is_shared(node), _is_fast(node), _is_fast(node) or bool(node.depends & SLOW)


class Assembler:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.counter = graph.leaf("counter", None, COUNTER)
        self._sections: list[list[_Statement]] = [[]]  # one more after each refresh
        self._variables: list[Node] = []
        self._code: list[list[int]] = []
        self._held: dict[Node, int] = {}
        self._free: list[int] = []
        self._registers = 0
        self._slots: dict[Node, int] = {}
        self._tables: dict[Cells, int] = {}
        self._rows = self._new_register()

    def variable(self, initial: Operand | None = 0, *, slow: bool = False) -> Node:
        """A value that statements may change. After changing a slow one, call `refresh`."""
        variable = self.graph.leaf("variable", len(self._variables), SLOW if slow else VARIABLE)
        self._variables.append(variable)
        if initial is not None:
            self.assign({variable: initial})
        return variable

    def assign(self, changes: Mapping[Node, Operand]) -> None:
        """Change all these variables at once."""
        values = {target: self.graph.lift(value) for target, value in changes.items() if value is not target}
        self._sections[-1].append(_Statement(list(values.values()), lambda _: None, list(values)))

    def refresh(self) -> None:
        """Compute here whatever later statements need of the slow variables."""
        self._sections.append([])

    @contextmanager
    def when(self, test: Node, *, again: bool = False) -> Iterator[None]:
        """Run the body if the test holds in any lane. The body must leave the other lanes as they are."""
        if test.value and not again:
            yield
            return
        marks: list[int] = []
        self._then([], lambda _: marks.append(len(self._code)))
        self._then([test], lambda held: marks.append(self._emit(opcodes.UNLESS, a=held[0])))
        yield

        def close(_: list[int]) -> None:
            if again:
                self._emit(opcodes.JUMP, c=marks[0])
            self._code[marks[1]][4] = len(self._code)

        self._then([], close)

    def run(self, steps: Node, direction: int, changes: Mapping[Node, Node]) -> None:
        """Make the changes for the fewest steps that any lane asks, and at least once, moving the counter.

        A block that cannot use the memo takes a second copy of the loop, whose formulas share their parts.
        """
        marks: list[int] = []

        def start(held: list[int]) -> None:
            self._emit(opcodes.RUN, a=held[0])
            marks.append(self._emit(opcodes.IF_MIXED))

        def between(_: list[int]) -> None:
            self._emit(opcodes.NEXT, a=direction, c=marks[0] + 1)
            marks.append(self._emit(opcodes.JUMP))
            self._code[marks[0]][4] = len(self._code)

        def end(_: list[int]) -> None:
            self._code[marks[1]][4] = self._emit(opcodes.NEXT, a=direction, c=marks[1] + 1) + 1

        self._then([steps], start)
        self.assign(changes)
        self._then([], between)
        self.assign(changes)
        self._sections[-1][-1].recalls = False
        self._then([], end)

    def set_counter(self, first: Node, direction: int) -> None:
        """To the step at which the earliest lane starts, in the direction of travel."""
        self._then([first], lambda held: self._emit(opcodes.SET_COUNTER, a=held[0], b=direction > 0))

    def post(self, row: Node, due: Node, values: Mapping[int, Node]) -> None:
        """Add values to these columns of the sheet, in the lanes where they are due."""
        columns = {column: value for column, value in values.items() if value.value != 0}

        def finish(held: list[int]) -> None:
            self._emit(opcodes.ROWS, self._rows, *held[:2])
            for column, register in zip(columns, held[2:], strict=True):
                self._emit(opcodes.POST, a=register, b=column)

        if columns:
            self._then([row, due, *columns.values()], finish)

    def fetch(self, row: Node, due: Node, columns: Mapping[Node, int]) -> None:
        """Read columns of the sheet into variables."""

        def finish(held: list[int]) -> None:
            self._emit(opcodes.ROWS, self._rows, *held)
            for variable, column in columns.items():
                self._emit(opcodes.FETCH, self._held[variable], b=column)

        self._then([row, due], finish)

    def roots(self) -> list[Node]:
        return [root for section in self._sections for statement in section for root in statement.roots]

    def replace(self, new: Mapping[Node, Node]) -> None:
        for statement in (statement for section in self._sections for statement in section):
            statement.roots = [new[root] for root in statement.roots]

    def finish(self, outputs: Mapping[str, Node], sheet: Iterable[str] = ()) -> Program:
        results = {
            name: self.variable(value) if _is_fast(value) else value for name, value in outputs.items()
        }
        self._then(list(results.values()), lambda _: self._emit(opcodes.HALT))
        needs = [
            self._inputs_of([s for st in section for s in st.roots], _is_fast) for section in self._sections
        ]
        slow = [[node for node in nodes if node.depends & SLOW] for nodes in needs]
        fixed = self._inputs_of(
            [node for nodes in needs for node in nodes], lambda node: bool(node.depends & SLOW)
        )
        leaves = [node for node in cone(fixed) if not node.args]
        for node in (*leaves, *self._variables):
            self._held[node] = self._new_register()

        phases = [node for node in cone(self.roots()) if node.op == "phase"]
        self._hoist([*fixed, *phases])
        for phase in phases:
            self._emit(opcodes.PHASE, a=self._held[phase])
        for hoisted, section in zip(slow, self._sections, strict=True):
            self._hoist(hoisted)
            for statement in section:
                self._compile(statement)

        constants = [node for node in leaves if node.op == "constant"]
        return Program(
            code=np.array(self._code, np.int32),
            registers=self._registers,
            constants=(
                np.array([self._held[n] for n in constants], int),
                np.array([n.data for n in constants])[:, None],
            ),
            inputs=tuple((self._held[node], node.data) for node in leaves if node.op == "input"),
            outputs={name: self._held[node] for name, node in results.items()},
            tables=tuple(self._tables),
            memo_slots=len(self._slots),
            sheet=tuple(sheet),
        )

    def _then(self, roots: Sequence[Operand], finish: Callable[[list[int]], Any]) -> None:
        self._sections[-1].append(_Statement([self.graph.lift(root) for root in roots], finish))

    @staticmethod
    def _inputs_of(roots: Sequence[Node], is_local: Callable[[Node], bool]) -> list[Node]:
        """The nodes from a slower clock that the roots are, or read."""
        local = cone(roots, is_local)
        read = (*roots, *(arg for node in local for arg in node.args))
        return list(dict.fromkeys(node for node in read if not is_local(node)))

    def _emit(self, opcode: int, out: int = 0, a: int = 0, b: int = 0, c: int = 0) -> int:
        self._code.append([opcode, out, a, b, c])
        return len(self._code) - 1

    def _new_register(self) -> int:
        self._registers += 1
        return self._registers - 1

    def _hoist(self, nodes: Sequence[Node]) -> None:
        kept = {node: self._new_register() for node in dict.fromkeys(nodes) if node not in self._held}
        self._evaluate(list(kept), kept, {})
        self._held.update(kept)

    def _compile(self, statement: _Statement) -> None:
        assigned = dict(zip(statement.roots, statement.targets, strict=False))
        place = self._evaluate(statement.roots, {}, assigned, statement.recalls)
        spare = [place[root] for root in dict.fromkeys(statement.roots) if root not in self._held]
        copies = [
            (self._held[target], place[root])
            for root, target in zip(statement.roots, statement.targets, strict=False)
        ]
        overwritten = {into for into, source in copies if into != source}
        saved = {
            source: self._temporary() for into, source in copies if into != source and source in overwritten
        }
        for source, into in saved.items():
            self._emit(opcodes.COPY, into, source)
        for into, source in copies:
            if into != source:
                self._emit(opcodes.COPY, into, saved.get(source, source))
        statement.finish([place[root] for root in statement.roots])
        targets = {into for into, _ in copies}
        self._free.extend(register for register in (*spare, *saved.values()) if register not in targets)

    def _temporary(self) -> int:
        return self._free.pop() if self._free else self._new_register()

    def _evaluate(
        self,
        roots: Sequence[Node],
        kept: Mapping[Node, int],
        assigned: Mapping[Node, Node],
        recall: bool = False,
    ) -> dict[Node, int]:
        """Emit the code for the roots, and say where they are.

        A root goes to its `kept` register, or straight to the variable that it is `assigned` to once nothing
        else reads that.
        """

        def is_recalled(node: Node) -> bool:
            return recall and is_shared(node) and node is not self.counter

        def operands(node: Node) -> Sequence[Node]:
            """A shared factor is recalled by the instruction that uses it."""
            is_fused = node.op == "weigh" and is_recalled(node.args[1])
            return node.args[::2] if is_fused else node.args

        inner = cone(roots, lambda node: node not in self._held and not is_recalled(node))
        last = assigned.keys() - {arg for node in inner for arg in node.args}  # once their variables are read
        inner.sort(
            key=lambda node: (node in last, node.number)
        )  # equations are written in an order that needs few registers
        read = [*roots, *(arg for node in inner for arg in operands(node))]
        readers, place = Counter(read), {node: self._held[node] for node in read if node in self._held}
        for node in filter(is_recalled, readers):
            place[node], asked = self._recall(node, opcodes.RECALL)
            self._code[asked][4] = len(self._code)
        for node in inner:
            args = operands(node)
            registers = [place[arg] for arg in args]
            if len(args) < len(node.args):
                factor, asked = self._recall(node.args[1], opcodes.RECALL_WEIGH)
                registers.insert(1, factor)
                self._free.append(factor)
                self._code[asked][4] = len(self._code) + 1
            readers.subtract(args)
            self._free += [
                place[arg] for arg in dict.fromkeys(args) if readers[arg] == 0 and arg not in self._held
            ]
            if node in kept:
                place[node] = kept[node]
            elif node in assigned and readers[assigned[node]] == 0:
                place[node] = self._held[assigned[node]]
            else:
                place[node] = self._temporary()
            self._emit_node(node, place[node], registers)
        return place

    def _emit_node(self, node: Node, out: int, registers: Sequence[int]) -> None:
        if node.op in ("phase", "note", "months"):
            self._emit(opcodes.COPY, out, registers[0])
        elif isinstance(node.data, Cells):
            table = self._tables.setdefault(node.data, len(self._tables))
            self._emit(getattr(opcodes, node.op.upper()), out, registers[0], table)
        else:
            self._emit(getattr(opcodes, node.op.upper()), out, *registers)

    def _recall(self, node: Node, opcode: int) -> tuple[int, int]:
        """The value's register, and the instruction that asks the memo, whose jump the caller fills in."""
        slot, register = self._slots.setdefault(node, len(self._slots)), self._temporary()
        asked = self._emit(opcode, register, b=slot)
        self._evaluate([node], {node: register}, {})
        self._emit(opcodes.REMEMBER, a=register, b=slot)
        return register, asked
