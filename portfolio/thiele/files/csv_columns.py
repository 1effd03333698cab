"""A CSV table read by columns, a block at a time.

The first block is split in Python, and so is any whose rows are uneven. Arrow parses the others: straight to
float64 in a column that has shown fractions, and otherwise to a dictionary, which keeps each code's spelling.
"""

import re
from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.arrays import to_numpy, whole
from thiele.files.column_cells import NO_VALUE, Cells, CellsBuilder, Lines, blank_rows, join_lines, take_lines
from thiele.files.csv_rows import filled_rows, wrong_width
from thiele.files.layout import is_blank
from thiele.files.text import WINDOWS, is_utf8, utf8_blocks

_FIRST_BLOCK_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 22
_COLUMN_BYTES = 1 << 12  # a wide file gets larger blocks, since each costs some time in every column
_NOTE = re.compile(r"\W*(?:source|note|sumber|catatan|quelle|fuente|bron)s?\s*:", re.IGNORECASE)
_FRACTION = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class CsvBody:
    path: Path
    encoding: str
    separator: str
    width: int
    lines: range  # where its rows may be


def read_columns(body: CsvBody, decimal: str | None) -> tuple[list[Cells], Lines]:
    """The rows that are not empty. A column is text unless all of it is numbers or stands for no value."""
    as_text: set[int] = set()
    while True:
        try:
            return _Reader(body, decimal, as_text).read()
        except _NotUtf8:
            body = replace(body, encoding=WINDOWS)
        except _NotNumbers as found:  # the spelling of the numbers above is gone, and may matter
            as_text |= found.columns


class _NotUtf8(Exception):
    pass


class _NotNumbers(Exception):
    def __init__(self, columns: Set[int]) -> None:
        self.columns = columns


class _Reader:
    def __init__(self, body: CsvBody, decimal: str | None, as_text: Set[int]) -> None:
        self._body, self._decimal, self._is_stated = body, decimal, decimal is not None
        self._builders = [CellsBuilder() for _ in range(body.width)]
        self._numeric: set[int] = set()
        self._undecided = set(range(body.width)) - as_text

    def read(self) -> tuple[list[Cells], Lines]:
        runs: list[Lines] = []
        line, columns = 1, None
        for data in _blocks(self._body):
            if columns and len(columns[0]):
                self._find_numeric_columns(columns)
            span = range(line, line + _count_lines(data))
            is_body = line > 1 and span.start in self._body.lines and span[-1] in self._body.lines
            columns = self._parse(data, len(span)) if is_body else None
            columns, lines = (columns, span) if columns else self._split(data, line)
            if (blank := blank_rows(columns)).any():
                kept = np.flatnonzero(~blank)
                columns, lines = [column.take(kept) for column in columns], take_lines(lines, kept)
            self._add(columns)
            runs.append(lines)
            line = span.stop
        return [builder.cells(self._decimal) for builder in self._builders], join_lines(runs)

    def _parse(self, data: bytes, lines: int) -> list[Cells] | None:
        """The columns, if every line is one row of the header's width."""
        if _count(data, '"') % 2:
            return None
        table = self._arrow_table(data, self._numeric)
        if table is None and self._numeric:
            table = self._arrow_table(data, set())
        if table is None or table.num_rows != lines:
            return None
        return [
            Cells(to_numpy(column)) if column.type == pa.float64() else Cells.of_dictionary(whole(column))
            for column in table.columns
        ]

    def _arrow_table(self, data: bytes, numeric: Set[int]) -> pa.Table | None:
        from pyarrow import csv

        number, text = pa.float64(), pa.dictionary(pa.int32(), pa.string())
        types = {str(index): number if index in numeric else text for index in range(self._body.width)}
        try:
            return csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=list(types), block_size=len(data) // 2 + 1 + data.find(b"\n")),
                csv.ParseOptions(delimiter=self._body.separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types, null_values=NO_VALUE, decimal_point=self._decimal or "."
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _split(self, data: bytes, first_line: int) -> tuple[list[Cells], Lines]:
        body, file = self._body, str(self._body.path)
        rows = filled_rows(data.decode(errors="replace"), body.separator, file, first_line)
        rows = [(line, cells) for line, cells in rows if line in body.lines]
        for line, cells in rows:
            if _NOTE.match(cells[0]):  # typed by hand, so its commas have no quotes around them
                cells[:] = [body.separator.join(cells)]
            if not is_blank(cells[body.width :]):
                cause, fix = wrong_width("more", body.width)
                raise InputError(Problem(file=file, row=line, cause=cause, fix=fix))
            cells += [""] * (body.width - len(cells))
        columns = [Cells.of_text([cells[index] for _, cells in rows]) for index in range(body.width)]
        return columns, np.array([line for line, _ in rows], np.int64)

    def _add(self, columns: list[Cells]) -> None:
        runs = [self._as_numbers(run) if index in self._numeric else run for index, run in enumerate(columns)]
        if failed := {index for index, run in enumerate(runs) if run is None}:
            raise _NotNumbers(failed)
        for builder, run in zip(self._builders, runs, strict=True):
            assert run is not None
            builder.add(run)

    def _find_numeric_columns(self, latest: list[Cells]) -> None:
        """Turn to numbers each column whose latest cell is a fraction, if nothing above it objects."""
        marks = {index: mark for index in self._undecided if (mark := self._mark(str(latest[index][-1])))}
        if marks and self._decimal is None:
            self._decimal = Counter(marks.values()).most_common(1)[0][0]
        for index in [index for index, mark in marks.items() if mark == self._decimal]:
            self._undecided.remove(index)
            so_far, self._builders[index] = self._builders[index].cells(), CellsBuilder()
            numbers = self._as_numbers(so_far)
            self._builders[index].add(so_far if numbers is None else numbers)
            if numbers is not None:
                self._numeric.add(index)

    def _mark(self, cell: str) -> str | None:
        """The decimal mark that this cell proves."""
        if not (fraction := _FRACTION.fullmatch(cell.strip())):
            return None
        is_implied = self._is_stated or (fraction[1], self._body.separator) == (".", ",")
        return fraction[1] if is_implied or not _MAY_BE_THOUSANDS.fullmatch(fraction[0]) else None

    def _as_numbers(self, cells: Cells) -> Cells | None:
        if not cells.is_text:
            return cells
        numbers = cells.entry_numbers(self._decimal or ".")
        return None if cells.unreadable_entries(numbers).any() else Cells(cells.by_row(numbers))


def _blocks(body: CsvBody) -> Iterator[bytes]:
    """Whole rows, as UTF-8. The first block is small."""
    size, full_size = _FIRST_BLOCK_BYTES, max(_BLOCK_BYTES, _COLUMN_BYTES * body.width)
    pieces, held = [], 0
    for piece in utf8_blocks(body.path, body.encoding, _FIRST_BLOCK_BYTES):
        pieces.append(piece)
        held += len(piece)
        if held < size:
            continue
        data = b"".join(pieces)
        # A stray quote would make every later line end look as if it were inside a cell.
        if end := _last_row_end(data, mind_quotes=held < 4 * full_size):
            yield _checked(data[:end])
        pieces, held = [data[end:]], held - end
        size = full_size if end else 2 * held
    if held:
        yield _checked(b"".join(pieces))


def _last_row_end(data: bytes, *, mind_quotes: bool) -> int:
    """0 if no row ends. A last carriage return may have its line feed in the next piece."""
    line_end = b"\n" if b"\n" in data else b"\r"
    end = data.rfind(line_end, 0, len(data) - (line_end == b"\r")) + 1
    quotes = _count(data, '"', end) if mind_quotes else 0
    while quotes % 2:
        earlier = data.rfind(line_end, 0, data.rfind(b'"', 0, end)) + 1
        quotes, end = quotes - data.count(b'"', earlier, end), earlier
    return end


def _checked(data: bytes) -> bytes:
    if not data.isascii() and not is_utf8(data):
        raise _NotUtf8
    return data


def _count_lines(data: bytes) -> int:
    ends = _count(data, "\n")
    if b"\r" in data:
        units = np.frombuffer(data, np.uint8)
        ends += int(np.count_nonzero((units[:-1] == ord("\r")) & (units[1:] != ord("\n")))) + data.endswith(
            b"\r"
        )
    return ends + (not data.endswith((b"\n", b"\r")))


def _count(data: bytes, character: str, end: int = -1) -> int:
    """Several times faster than bytes.count."""
    if character.encode() not in data:
        return 0
    return int(np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord(character)))
