"""The columns that programs read."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from thiele_kernels.compiler.graph import Node, postorder


@dataclass(frozen=True, slots=True)
class Source:
    """A column of the policy file, read as numbers in one way."""

    form: Literal["number", "text", "either", "empty", "duration", "entry_age"]
    column: str
    # For an age from a birth date: the issue date's column, or the duration.
    issue: "str | Node | None" = None

    def __str__(self) -> str:
        return self.column if self.form == "number" else f"{self.column} as {self.form}"


class Computed(Enum):
    """A column that the engine works out before the program that reads it."""

    PREMIUM = "premium"  # as the file gives it, or solved
    NET_PREMIUM = "net premium"
    FPT_PREMIUM = "net premium from the first anniversary"
    DATE = "date"  # or the number of a step, at which formulas are to be read
    CLOCK = "clock"  # the months in their state of the lives that they are read for
    STATE = "state"  # in place of the policy's own
    TERM = "term"  # likewise
    TIME_IN_STATE = "time in state"  # of an aged row, in months


def inputs(nodes: Iterable[Node]) -> list[Source | Computed]:
    return [node.data for node in postorder(nodes) if node.op == "column"]


def sources(nodes: Iterable[Node]) -> list[Source]:
    return [name for name in inputs(nodes) if isinstance(name, Source)]
