"""Decides where each node is computed, and so turns statements into instructions.

A node is computed as seldom as its operands allow. One that no loop changes is computed where it is first
needed, or before the loop that needs it. A function of slow variables is computed at their refresh. Any other
is kept until a variable that it reads, or the counter, changes.

Every value gets a register of its own, for `registers` to share.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import count
from operator import or_

from thiele_kernels.compiler.graph import COUNTER, SLOW, Node, frontier, postorder
from thiele_kernels.compiler.program import Array, Instruction, Program
from thiele_kernels.compiler.statements import Procedure, Statement, flattened, nodes_read
from thiele_kernels.compiler.tables import SMALL_TABLE, Tape

_LEAVES = ("constant", "parameter", "column", "variable")
_THE_COUNTER, _THE_TAPES = 1, 2
_CHANGED = {"repeat": _THE_COUNTER, "set_counter": _THE_COUNTER, "write": _THE_TAPES}
_Known = dict[Node, int]  # the nodes whose values are in registers


def scheduled(procedure: Procedure) -> tuple[Program, set[int]]:
    """The program, and the registers whose values must last from its start to its end."""
    scheduler = _Scheduler(procedure)
    body = scheduler.block(procedure.body, {})
    lasting = scheduler.lasting

    def leaves(op: str) -> dict:
        return {register: node.data for node, register in lasting.items() if node.op == op}

    program = Program(
        body=body,
        registers=next(scheduler.registers),
        constants=leaves("constant"),
        parameters=leaves("parameter"),
        columns=leaves("column"),
        outputs={name: lasting[variable] for name, variable in procedure.outputs.items()},
        arrays=tuple(scheduler.arrays),
        summed=procedure.summed,
    )
    return program, set(lasting.values())


def _is_invariant(node: Node) -> bool:
    return not (node.changes_each_step or node.depends & SLOW)


def _refreshed(statements: Sequence[Statement]) -> dict[int, list[Node]]:
    """By the identity of each refresh, the slow nodes that the statements after it read.

    A node that two refreshes change belongs to neither, as either may run without the other.
    """
    homes: dict[Node, int | None] = {
        target: k for k, s in enumerate(statements) if s.kind == "refresh" for target in s.targets
    }
    reads = [node for statement in statements for node in statement.reads]
    for node in postorder(reads, lambda node: bool(node.depends & SLOW)):
        own = {homes[arg] for arg in node.args if arg in homes}
        homes.setdefault(node, own.pop() if len(own) == 1 else None)
    homeless, found = {node for node, home in homes.items() if home is None}, {}
    for k, refresh in enumerate(statements):
        if refresh.kind == "refresh":
            later = [node for statement in statements[k + 1 :] for node in statement.reads]
            slow = frontier(later, lambda node: node.changes_each_step or node in homeless)
            found[id(refresh)] = [node for node in slow if node.args and homes.get(node) == k]
    return found


class _Scheduler:
    def __init__(self, procedure: Procedure) -> None:
        statements = list(flattened(procedure.body))
        self.registers = count()
        self.arrays: dict[Array, int] = {}
        nodes = postorder(node for s in statements for node in (*s.reads, *s.targets))
        self.lasting: _Known = {node: next(self.registers) for node in nodes if node.op in _LEAVES}
        self._refreshed = _refreshed(statements)
        # What each node reads, with a bit for the counter, one for the tapes, and one for each variable.
        self._reads: dict[Node, int] = {}
        for node in nodes:
            reads = _THE_COUNTER * bool(node.depends & COUNTER) | _THE_TAPES * isinstance(node.data, Tape)
            reads = 4 << self.lasting[node] if node.op == "variable" else reads
            self._reads[node] = reduce(or_, (self._reads[arg] for arg in node.args), reads)

    def block(self, statements: Iterable[Statement], known: _Known) -> tuple[Instruction, ...]:
        """What a block computes is not known after it, since it may not run."""
        code: list[Instruction] = []
        known = dict(known)
        for statement in statements:
            self._statement(statement, known, code)
            self._forget(statement, known)
        return tuple(code)

    def _forget(self, statement: Statement, known: _Known) -> None:
        """The nodes whose values the statement may change."""
        changed = 0
        for inner in flattened([statement]):
            changed |= reduce(or_, map(self._reads.__getitem__, inner.targets), _CHANGED.get(inner.kind, 0))
        for node in [node for node in known if self._reads[node] & changed] if changed else ():
            del known[node]

    def _statement(self, statement: Statement, known: _Known, code: list[Instruction]) -> None:
        kind, reads = statement.kind, statement.reads
        if kind in ("assign", "refresh"):
            self._assign(statement, known, code)
            if kind == "refresh":
                self._forget(statement, known)
                slow = self._refreshed[id(statement)]
                self.lasting |= zip(slow, self._evaluate(slow, known, code), strict=True)
            return
        if kind in ("while", "repeat"):
            self._evaluate(
                frontier(nodes_read([statement]), lambda node: not _is_invariant(node)), known, code
            )
        if kind == "while":
            self._forget(statement, known)
        header: list[Instruction] = []
        operands = self._evaluate(reads, known, header if kind == "while" else code)
        if kind == "repeat":
            self._forget(statement, known)
        code.append(
            Instruction(
                kind,
                self.lasting[statement.targets[0]] if statement.targets else None,
                operands,
                tuple(node.bounds.may_be_nan for node in reads),
                array=self._array(statement.data) if kind in ("read", "write") else 0,
                literal=statement.data if kind == "repeat" else 0,
                header=tuple(header),
                body=self.block(statement.body, known) if statement.body else (),
            )
        )

    def _assign(self, statement: Statement, known: _Known, code: list[Instruction]) -> None:
        destinations = dict(zip(statement.reads, statement.targets, strict=True))
        sources = self._evaluate(statement.reads, known, code, destinations)
        targets = (self.lasting[target] for target in statement.targets)
        copies = {target: source for target, source in zip(targets, sources, strict=True) if target != source}
        saved = {source: next(self.registers) for source in copies.values() if source in copies}
        code += (Instruction("copy", spare, (source,)) for source, spare in saved.items())
        code += (
            Instruction("copy", target, (saved.get(source, source),)) for target, source in copies.items()
        )

    def _evaluate(
        self,
        roots: Sequence[Node],
        known: _Known,
        code: list[Instruction],
        destinations: dict[Node, Node] | None = None,
    ) -> tuple[int, ...]:
        """The roots' registers. A root goes straight to its destination once nothing else reads that."""
        destinations, lasting = destinations or {}, self.lasting
        nodes = postorder(roots, lambda node: node not in known and node not in lasting)
        operands = [arg for node in nodes for arg in node.args]
        last = destinations.keys() - set(operands)
        # Equations are written in an order that needs few registers.
        nodes.sort(key=lambda node: (node in last, node.number))
        readers = Counter([*roots, *operands])
        local: _Known = {}

        def register(node: Node) -> int:
            return local[node] if node in local else known[node] if node in known else lasting[node]

        for node in nodes:
            readers.subtract(node.args)
            is_direct = node.changes_each_step and node in destinations and not readers[destinations[node]]
            target = lasting[destinations[node]] if is_direct else next(self.registers)
            code.append(self._instruction(node, target, tuple(map(register, node.args))))
            (local if is_direct else known)[node] = target
        return tuple(map(register, roots))

    def _instruction(self, node: Node, target: int, operands: tuple[int, ...]) -> Instruction:
        instruction = Instruction(
            node.op, target, operands, tuple(arg.bounds.may_be_nan for arg in node.args)
        )
        if node.data is None:
            return instruction
        cells = int(min(node.args[0].bounds.high, node.data.size)) + 1 if node.op == "gather" else 0
        return instruction._replace(
            array=self._array(node.data), literal=cells if cells <= SMALL_TABLE else 0
        )

    def _array(self, array: Array) -> int:
        return self.arrays.setdefault(array, len(self.arrays))
