"""A table as a list of rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from thiele.errors import InputError
from thiele.rates.place import Place
from thiele.rates.table import shown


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
    return positions_among(sorted(set(column)), column)


def positions_among(levels: Iterable[str], column: np.ndarray) -> np.ndarray:
    position = {word: index for index, word in enumerate(levels)}
    return np.fromiter(map(position.__getitem__, column), np.int32, len(column))


def words(texts: Iterable[str]) -> np.ndarray:
    """Text as an array whose size does not depend on its longest cell."""
    return np.array(list(texts), dtype=object)
