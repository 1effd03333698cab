"""Where a table's problems are reported."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from thiele import limits
from thiele.errors import InputError, Problem
from thiele.names import SIMULATION

MAX_KEYS = 32  # each key is an axis of an array


@dataclass(frozen=True, slots=True)
class Place:
    """A table's own file, or the model file for an inline table and for options, with the model's key."""

    file: str | None
    key: str | None

    def problem(
        self, cause: str, fix: str = "", row: int | None = None, column: str | None = None
    ) -> Problem:
        return Problem(file=self.file, key=self.key, row=row, column=column, cause=cause, fix=fix)

    def error(
        self, cause: str, fix: str = "", row: int | None = None, column: str | None = None
    ) -> InputError:
        return InputError(self.problem(cause, fix, row, column))

    def within(self, name: str) -> "Place":
        return Place(self.file, f"{self.key}.{name}" if self.key else name)

    def check_size(self, shape: Iterable[int], keys: Iterable[str] = ()) -> None:
        """Refuse a grid of this shape if it is past the limit, before anything allocates it."""
        lengths = list(shape)
        most = limits.SIMULATED_TABLE_CELLS if SIMULATION in keys else limits.TABLE_CELLS
        if len(lengths) > MAX_KEYS:
            raise self.error(
                f"the table has {len(lengths):,} keys, and the limit is {MAX_KEYS}",
                'Name its key columns with keys = ["…"], or a grid\'s headers with across = "KEY"',
            )
        if (cells := math.prod(lengths)) > most:
            raise self.error(
                f"the table has {cells:,} cells with every combination of its keys, "
                f"and the limit is {most:,}",
                'Name only its key columns with keys = ["…"], keep fewer rows with where, or split it',
            )
