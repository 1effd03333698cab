"""The columns that programs read."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from thiele_kernels.compiler.graph import Node, postorder


@dataclass(frozen=True, slots=True)
class Source:
    """A column of the policy file, read as numbers in one way."""

    form: Literal["number", "text", "either", "empty", "duration", "entry_age", "years"]
    column: str
    # For an age from a birth date: the issue date's column, or the duration.
    issue: "str | Node | None" = None
    between: tuple[str | int, ...] = ()  # for years: the two dates, each a column or a day's number

    @property
    def date_columns(self) -> list[str]:
        if self.form not in ("duration", "entry_age", "years"):
            return []
        dates = self.between or (self.issue, self.column)
        return list(dict.fromkeys(date for date in dates if isinstance(date, str)))

    def __str__(self) -> str:
        if self.between:
            return f"years{self.between}"
        return self.column if self.form == "number" else f"{self.column} as {self.form}"


class Computed(Enum):
    """A column that the engine works out before the program that reads it."""

    PREMIUM = "premium"  # as the file gives it, or solved
    NET_PREMIUM = "net premium"
    FPT_PREMIUM = "net premium from the first anniversary"
    DATE = "date"  # or the number of a step, at which formulas are to be read
    CLOCK = "clock"  # the months in their state of the lives that they are read for
    SIMULATION = "simulation"  # where one is looked at; a simulated launch supplies its own
    STATE = "state"  # in place of the policy's own
    TERM = "term"  # likewise
    TIME_IN_STATE = "time in state"  # of an aged row, in months


def inputs(nodes: Iterable[Node]) -> list[Source | Computed]:
    return [node.data for node in postorder(nodes) if node.op == "column"]


def sources(nodes: Iterable[Node]) -> list[Source]:
    return [name for name in inputs(nodes) if isinstance(name, Source)]
