"""A table as a list of rows, and the place that its problems are reported at."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from thiele import limits
from thiele.errors import InputError, Problem
from thiele.rates.table import shown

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

    def check_size(self, shape: Iterable[int]) -> None:
        """Refuse a grid of this shape if it is past the limit, before anything allocates it."""
        lengths = list(shape)
        if len(lengths) > MAX_KEYS:
            raise self.error(
                f"the table has {len(lengths):,} keys, and the limit is {MAX_KEYS}",
                'Name its key columns with keys = ["…"], or a grid\'s headers with across = "KEY"',
            )
        if (cells := math.prod(lengths)) > limits.TABLE_CELLS:
            raise self.error(
                f"the table has {cells:,} cells with every combination of its keys, "
                f"and the limit is {limits.TABLE_CELLS:,}",
                'Name only its key columns with keys = ["…"], keep fewer rows with where, or split it',
            )


@dataclass(frozen=True, eq=False)
class Rows:
    """Parallel arrays. A key holds float64 numbers or folded words; an empty value is NaN.

    `lines` gives each row's number in its source, or 0 where it has none.
    """

    place: Place
    keys: dict[str, np.ndarray]
    values: np.ndarray
    lines: np.ndarray

    def take(self, chosen: np.ndarray) -> "Rows":
        keys = {name: column[chosen] for name, column in self.keys.items()}
        return Rows(self.place, keys, self.values[chosen], self.lines[chosen])

    def with_key_last(self, name: str) -> "Rows":
        others = {other: column for other, column in self.keys.items() if other != name}
        return replace(self, keys={**others, name: self.keys[name]})

    def plus(self, more: "Rows") -> "Rows":
        keys = {name: np.concatenate([column, more.keys[name]]) for name, column in self.keys.items()}
        values, lines = np.concatenate([self.values, more.values]), np.concatenate([self.lines, more.lines])
        return Rows(self.place, keys, values, lines)

    def in_order(self) -> "Rows":
        """Sorted by the keys, left to right. Two rows with the same keys are an error."""
        codes = [_ranks(column) if holds_text(column) else column for column in self.keys.values()]
        rows = self.take(np.lexsort(codes[::-1]))
        if len(repeats := np.flatnonzero(rows.same_as_next(len(codes)))):
            at = repeats[0]
            other = f", here and in row {rows.lines[at]}" if rows.lines[at] != rows.lines[at + 1] else ""
            raise rows.error(
                at + 1,
                f"duplicate keys: {rows.label(at)} comes twice{other}",
                "Remove one, list the column that tells them apart in keys, or choose rows with where",
            )
        return rows

    def same_as_next(self, depth: int) -> np.ndarray:
        """Whether each row shares its first `depth` keys with the row after it."""
        same = np.arange(len(self.values)) < len(self.values) - 1
        for column in list(self.keys.values())[:depth]:
            same[:-1] &= column[:-1] == column[1:]
        return same

    def label(self, at: int, depth: int | None = None) -> str:
        """A row's first `depth` keys, in words."""
        return ", ".join(f"{name} {shown(column[at])}" for name, column in list(self.keys.items())[:depth])

    def error(self, at: int, cause: str, fix: str = "") -> InputError:
        return self.place.error(cause, fix, row=int(self.lines[at]) or None)


def holds_text(column: np.ndarray) -> bool:
    return column.dtype != np.float64


def _ranks(column: np.ndarray) -> np.ndarray:
    """Numbers that sort as these words do, and much faster."""
    rank = {word: position for position, word in enumerate(sorted(set(column)))}
    return np.array([rank[word] for word in column])


def words(texts: Iterable[str]) -> np.ndarray:
    """Text as an array whose size does not depend on its longest cell."""
    return np.array(list(texts), dtype=object)
