"""One column of a table's source, read as keys or as values."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from thiele.files.column_cells import CODE, Cells, Lines
from thiele.files.excel.markup import ERROR_FIX, ERROR_PATTERN
from thiele.files.numbers import parse_numbers
from thiele.names import CLOCK, folded, is_running, plain_code
from thiele.rates.place import Place
from thiele.rates.raw_table import Column
from thiele.rates.rows import holds_text, words
from thiele.rates.table import is_age_key, shown

_AT_MOST = r"^(?:≤|≦|<=|=<)"
_BOUNDS = rf"{_AT_MOST}|^(?:≥|≧|>=)|\+$"


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """Row i has the key levels[positions[i]]."""

    levels: np.ndarray  # ascending float64 numbers, or sorted folded words
    positions: np.ndarray
    serves_lower: np.ndarray | None = None  # the rows written as ≤ 20, if there are any

    def by_row(self) -> np.ndarray:
        return self.levels[self.positions]


@dataclass(frozen=True, eq=False)
class Reading:
    """What is needed to read the cells of a column, and to say where a bad one is."""

    place: Place
    lines: Lines
    decimal: str = "."

    def values(self, column: Column) -> np.ndarray:
        """Numbers, with NaN for an empty cell."""
        cells = column.cells
        numbers = cells.entry_numbers(self.decimal)
        if not cells.is_text:
            self._refuse(column, cells, np.isinf(numbers), "is not a finite number", "Correct it")
        elif (unreadable := cells.unreadable_entries(numbers)).any():
            self._refuse_errors(column, cells, among=unreadable)
            fix = "Correct it or leave it empty, or pass over the column with value, keys or columns"
            self._refuse(column, cells, unreadable, "is not a number", fix)
        return cells.by_row(numbers)

    def keys(self, column: Column) -> KeyColumn:
        """Numbers, or folded words if any cell is a word or a code."""
        cells = column.cells.coded
        keys = self._entry_keys(column, cells)
        fix = 'Fill it in, remove the row if it is a total, or leave the column out of keys = ["…"]'
        if (is_empty := keys == "" if holds_text(keys) else np.isnan(keys)).any():
            raise self.place.error("a key is empty", fix, self._line(cells.by_row(is_empty)), column.title)
        if not holds_text(keys):
            self._refuse(column, cells, np.isinf(keys), "is not a finite number", "Correct it")
        elif must_be_numeric(column.name):
            keys = bounds(cells, self.decimal)
            fix = "Give a band by its first value alone, and remove any totals or notes"
            self._refuse(column, cells, np.isnan(keys), f"is not a number, as {column.name} must be", fix)
        levels, by_entry = np.unique(keys, return_inverse=True)
        positions = cells.by_row(by_entry.astype(np.min_scalar_type(len(levels))))
        if cells.is_text and not holds_text(keys) and (at_most := cells.matching_entries(_AT_MOST)).any():
            return KeyColumn(levels, positions, cells.by_row(at_most))
        return KeyColumn(levels, positions)

    def matches(self, column: Column, wanted: float | str) -> np.ndarray:
        """Which rows equal `wanted`, which is compared as the column's own kind."""
        cells = column.cells.coded
        keys = self._entry_keys(column, cells)
        if holds_text(keys):
            word = (
                wanted if isinstance(wanted, str) else str(wanted) if type(wanted) is int else shown(wanted)
            )
            return cells.by_row(keys == plain_code(folded(word)))
        if isinstance(wanted, str):
            is_code = re.match(CODE, wanted.strip())
            wanted = np.nan if is_code else parse_numbers([plain_code(wanted.strip())])[0]
        return cells.by_row(keys == float(wanted))

    def _entry_keys(self, column: Column, cells: Cells) -> np.ndarray:
        if not cells.is_text:
            return cells.entries
        if not column.is_typed:
            self._refuse_errors(column, cells)
            if not cells.has_codes() and (numbers := self._numbers_if_all(cells)) is not None:
                return numbers
        return words(plain_code(folded(word)) for word in cells.entries.tolist())

    def _numbers_if_all(self, cells: Cells) -> np.ndarray | None:
        numbers, is_filled = bounds(cells, self.decimal), cells.matching_entries(".")
        at_most = cells.matching_entries(_AT_MOST)
        # Several upper bounds name classes, since a band is given by its first value.
        are_classes = len(set(numbers[at_most])) > 1 or (at_most.any() and at_most[is_filled].all())
        are_classes |= not at_most.any() and cells.matching_entries("^[≥≧>]").any()
        return None if are_classes or (np.isnan(numbers) & is_filled).any() else numbers

    def _line(self, rows: np.ndarray) -> int | None:
        return int(self.lines[rows.argmax()]) or None

    def _refuse_errors(self, column: Column, cells: Cells, among: np.ndarray | bool = True) -> None:
        self._refuse(
            column, cells, cells.matching_entries(ERROR_PATTERN) & among, "cannot be read", ERROR_FIX
        )

    def _refuse(self, column: Column, cells: Cells, entries: np.ndarray, fault: str, fix: str) -> None:
        if entries.any():
            bad = cells.by_row(entries)
            cell = shown(cells[int(bad.argmax())])[:80]
            more = f" (one of {bad.sum():,} such cells)" if bad.sum() > 1 else ""
            raise self.place.error(f"{cell} {fault}{more}", fix, self._line(bad), column.title)


def must_be_numeric(name: str) -> bool:
    """Whether a key is an age or a time, which are always looked up by a number."""
    return is_age_key(name) or is_running(name) or name == CLOCK


def bounds(cells: Cells, decimal: str = ".") -> np.ndarray:
    """The number in each entry of text, where 110+ is 110 and ≤ 20 is 20."""
    bare = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells.entries), _BOUNDS, "")
    return replace(cells, entries=bare).entry_numbers(decimal)
