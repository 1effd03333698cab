"""One column of a table's source, read as keys or as values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from thiele.files.numbers import StoredNumber, parse_numbers
from thiele.names import folded, header, is_running
from thiele.rates.rows import Place, holds_text, words
from thiele.rates.table import is_age_key, shown

# As numbers these would merge with others: 01 with 1, 1E5 with 100000, and long ids with their neighbours.
_CODE = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")


@dataclass(frozen=True, eq=False)
class Column:
    """Cells are float64, or text. `is_typed` says that the source itself tells text from numbers."""

    title: str
    cells: np.ndarray
    is_typed: bool = False

    @property
    def name(self) -> str:
        return header(self.title)

    def take(self, chosen: np.ndarray) -> "Column":
        return replace(self, cells=self.cells[chosen])


@dataclass(frozen=True, eq=False)
class Reading:
    """What is needed to read the cells of a column, and to say where a bad one is."""

    place: Place
    lines: np.ndarray
    decimal: str = "."

    def values(self, column: Column) -> np.ndarray:
        """Numbers, with NaN for an empty cell."""
        if not holds_text(column.cells):
            self._refuse(column, np.isinf(column.cells), "is not a finite number", "Correct it")
            return column.cells
        numbers = parse_numbers(column.cells.tolist(), self.decimal)
        unread = np.isnan(numbers)
        unread[unread] = [bool(cell.strip()) for cell in column.cells[unread]]
        fix = 'Correct it or leave it empty. If the values are in another column, name it with value = "…"'
        self._refuse(column, unread, "is not a number", fix)
        return numbers

    def keys(self, column: Column) -> np.ndarray:
        """Numbers, or folded words if any cell is a word or a code."""
        keys = self._as_written(column)
        is_empty = keys == "" if holds_text(keys) else np.isnan(keys)
        if is_empty.any():
            fix = 'Fill it in, remove the row if it is a total, or leave the column out of keys = ["…"]'
            raise self.place.error("a key is empty", fix, self._line(is_empty), column.title)
        if not holds_text(keys):
            self._refuse(column, np.isinf(keys), "is not a finite number", "Correct it")
        elif must_be_numeric(column.name):
            keys = self._numbers(column.cells)
            fix = "Give a band by its first value alone, and remove any totals or notes"
            self._refuse(column, np.isnan(keys), f"is not a number, as {column.name} must be", fix)
        return keys

    def matches(self, column: Column, wanted: float | str) -> np.ndarray:
        """Which cells equal `wanted`, which is compared as the column's own kind."""
        keys = self._as_written(column)
        if holds_text(keys):
            return np.asarray(keys == (folded(wanted) if isinstance(wanted, str) else shown(wanted)))
        if isinstance(wanted, str):
            wanted = np.nan if _is_code(wanted) else parse_numbers([wanted])[0]
        return np.asarray(keys == float(wanted))

    def _as_written(self, column: Column) -> np.ndarray:
        if not holds_text(column.cells):
            return column.cells
        text = words(map(folded, column.cells))
        if column.is_typed or any(map(_is_code, set(column.cells))):
            return text
        numbers = self._numbers(column.cells)
        return text if (np.isnan(numbers) & (text != "")).any() else numbers

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        return parse_numbers([without_plus(cell) for cell in cells], self.decimal)

    def _line(self, marked: np.ndarray) -> int | None:
        return int(self.lines[marked.argmax()]) or None

    def _refuse(self, column: Column, bad: np.ndarray, fault: str, fix: str) -> None:
        if bad.any():
            cell = shown(column.cells[bad.argmax()])[:80]
            more = f" (one of {bad.sum():,} such cells)" if bad.sum() > 1 else ""
            raise self.place.error(f"{cell} {fault}{more}", fix, self._line(bad), column.title)


def must_be_numeric(name: str) -> bool:
    """Whether a key is an age or a time, which are always looked up by a number."""
    return is_age_key(name) or is_running(name)


def without_plus(cell: str) -> str:
    """110+ is 110."""
    stripped = cell.rstrip()
    return stripped[:-1] if stripped.endswith("+") else cell


def _is_code(cell: str) -> bool:
    return not isinstance(cell, StoredNumber) and _CODE.fullmatch(cell.strip()) is not None
