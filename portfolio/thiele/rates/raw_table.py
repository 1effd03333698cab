"""What a reader found: columns under their headers, not yet told apart as keys and values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from thiele.errors import InputError, suggest
from thiele.files.column_cells import Cells, Lines, blank_rows, take_lines
from thiele.files.layout import Row, column_letters, excerpt
from thiele.names import header
from thiele.rates.place import Place
from thiele.rates.table_options import Options

# "1. Provisional" starts a note, but "20-24" and "110+" are keys.
_STARTS_A_FIGURE = re.compile(r"[-+.,≤<=\s]*\d(?![.):\]]?\s+[^\W\d]+\s+\S+\s)")


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    read: Callable[[], Cells]  # a Parquet file's columns are read only if they are used
    position: int | None = None  # in a spreadsheet or a Parquet file, from 0
    is_typed: bool = False  # the source itself tells text from numbers

    @classmethod
    def of(cls, title: str, cells: Cells, position: int | None = None, is_typed: bool = False) -> "Column":
        return cls(title, lambda: cells, position, is_typed)

    @classmethod
    def of_text(cls, title: str, cells: Sequence[str]) -> "Column":
        return cls.of(title, Cells.of_text(cells))

    @cached_property
    def name(self) -> str:
        return header(self.title)

    @cached_property
    def cells(self) -> Cells:
        return self.read()

    @property
    def letters(self) -> str:
        return "" if self.position is None else column_letters(self.position)

    def take(self, rows: np.ndarray | slice) -> "Column":
        return replace(self, read=lambda: self.cells.take(rows))


@dataclass(frozen=True)
class Layout:
    """How a spreadsheet was read, to show where that may have been wrong."""

    first_rows: Sequence[Row]
    header_line: int
    separator: str | None  # None for a workbook

    def explained(self, error: InputError, options: Options) -> InputError:
        problem, names = error.problems[0], dict(self.first_rows)[self.header_line]
        advice = [problem.fix] if problem.fix else []
        if options.header is None:
            advice.append(f"If the header is not row {self.header_line}, give its row with header = N")
        if self.separator and options.separator is None and len(names) == 1:
            advice.append('If the cells were not parted rightly, give separator = "…"')
        fix = ". ".join(advice).replace("?. ", "? ")
        return InputError(replace(problem, fix=fix, excerpt=excerpt(self.first_rows, self.header_line)))


@dataclass(frozen=True, eq=False)
class RawTable:
    """`options` are the user's, with the format's own defaults filled in."""

    place: Place
    columns: Sequence[Column]
    lines: Lines
    options: Options
    layout: Layout | None = None
    notes: tuple[str, ...] = ()
    as_of: date | None = None

    def named(self, title: str, option: str) -> list[Column]:
        """The columns that an option names, by header or as #A. Case only tells such as lx from Lx."""
        found = [column for column in self.columns if column.name == header(title)]
        if len(found) > 1:
            found = [column for column in found if column.title.strip() == title.strip()] or found
        found = found or [c for c in self.columns if c.letters and f"#{c.letters}" == title.strip().upper()]
        if not found:
            known = [column.title.strip() for column in self.columns if column.name]
            raise self.place.error(
                f"{option} names {title!r}, but there is no such column", suggest(title, known)
            )
        return found

    def filled_rows(self, columns: Sequence[Column]) -> np.ndarray | slice | None:
        """The rows that have something in these columns, less any footnotes. None if that is every row."""
        cells = [column.cells for column in columns]
        blank, end = blank_rows(cells), len(self.lines)
        while end and (blank[end - 1] or _is_footnote(cells, end - 1)):
            end -= 1
        if blank[:end].any():
            return np.flatnonzero(~blank[:end])
        return slice(end) if end < len(self.lines) else None

    def take(self, rows: np.ndarray | slice) -> "RawTable":
        return replace(
            self, columns=[column.take(rows) for column in self.columns], lines=take_lines(self.lines, rows)
        )


def _is_footnote(columns: Sequence[Cells], row: int) -> bool:
    """Words with nothing beside them. Left in, they would turn a key of numbers into one of text."""
    first = columns[0][row]
    if not isinstance(first, str) or _STARTS_A_FIGURE.match(first.strip()):
        return False
    return all(
        not cell.strip() if isinstance(cell, str) else np.isnan(cell)
        for cell in (c[row] for c in columns[1:])
    )
