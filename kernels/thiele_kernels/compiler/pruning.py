"""Drops the statements that a program does not need."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.statements import Procedure, Statement, flattened

_SETTING = ("assign", "read")


def pruned(procedure: Procedure, by_phase: bool) -> Procedure:
    """One variant, without the variables that no output, test or tape depends on."""
    body = tuple(_variant(procedure.body, by_phase))
    values: dict[Node, list[Node]] = {}
    waiting = list(procedure.outputs.values())
    for statement in flattened(body):
        if statement.kind in _SETTING:
            for target, value in zip(statement.targets, statement.reads, strict=True):
                values.setdefault(target, []).append(value)
        else:
            waiting += (*statement.reads, *statement.targets)
    live: set[Node] = set()
    while waiting:
        found = postorder(waiting, lambda node: node not in live)
        live.update(found)
        waiting = [value for node in found for value in values.get(node, ())]
    return replace(procedure, body=tuple(_live(body, live)))


def _variant(statements: Iterable[Statement], by_phase: bool) -> Iterator[Statement]:
    for statement in statements:
        if statement.kind != "variant":
            yield (
                replace(statement, body=tuple(_variant(statement.body, by_phase)))
                if statement.body
                else statement
            )
        elif statement.data == by_phase:
            yield from _variant(statement.body, by_phase)


def _live(statements: Iterable[Statement], live: Container[Node]) -> Iterator[Statement]:
    for statement in statements:
        if statement.kind not in _SETTING:
            yield replace(statement, body=tuple(_live(statement.body, live)))
        elif kept := [
            pair for pair in zip(statement.reads, statement.targets, strict=True) if pair[1] in live
        ]:
            reads, targets = zip(*kept, strict=True)
            yield replace(statement, reads=reads, targets=targets)
