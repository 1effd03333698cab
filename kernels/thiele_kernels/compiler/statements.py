"""A procedure as its author wrote it: statements over graph nodes, with structured control flow."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Literal

from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape


class Port(Enum):
    """The columns and outputs that mean something to a launch."""

    IS_PRESENT = "is present"  # 0 in the spare lanes of a short block, which repeat its first row
    PHASE_START = "phase start"  # where the block's phase lies in the tables of functions of the phase
    STEPS_TO_FILL = "steps to fill"  # of the step tables, in a simulated launch
    STATUS = "status"  # NaN for a row with a fault
    LAST_ROW = "last row"  # of the summed tapes, in this block


@dataclass(frozen=True, slots=True)
class Statement:
    """
    assign       the `targets` take the values in `reads`, all at once
    refresh      the same for slow variables, and all that later statements need of them is computed
    when, while  run the `body` if, or as long as, the test in `reads` is above 0 in any lane
                 A `while` with a target counts that up from 0 to the second of its `reads`
    repeat       run the `body` so many times, and after each move the counter by `data`
    variant      the `body` is only for blocks of one phase if `data` is true, and otherwise only for others
    set_counter  to the value in `reads`
    read, write  a row of the tape in `data`

    A count, a row and the counter's value are taken from the first lane.
    """

    kind: Literal["assign", "refresh", "when", "while", "repeat", "variant", "set_counter", "read", "write"]
    reads: tuple[Node, ...]
    targets: tuple[Node, ...] = ()
    data: Any = None
    body: tuple[Statement, ...] = ()

    def rewritten(self, new: Mapping[Node, Node]) -> Statement:
        reads, targets = (tuple(new[node] for node in nodes) for nodes in (self.reads, self.targets))
        return replace(self, reads=reads, targets=targets, body=tuple(s.rewritten(new) for s in self.body))


def flattened(statements: Iterable[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        yield from flattened(statement.body)


def nodes_read(statements: Iterable[Statement]) -> list[Node]:
    return [node for statement in flattened(statements) for node in statement.reads]


@dataclass(frozen=True, slots=True)
class Procedure:
    body: tuple[Statement, ...]
    outputs: Mapping[Hashable, Node]  # variables
    summed: tuple[Tape, ...] = ()  # the tapes that a launch adds up over its rows
