"""A table in a CSV file or on a workbook's sheet: its first rows, and then its body by columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from thiele.files import prophet
from thiele.files.column_cells import Cells, CellsBuilder, Lines, join_lines
from thiele.files.csv_columns import CsvBody, read_columns
from thiele.files.excel import read_worksheet
from thiele.files.layout import SAMPLE_ROWS, Row, find_separator, is_blank, require_text, sample_rows
from thiele.files.text import read_start

_SAMPLE_BYTES = 1 << 18, 1 << 22  # the second is for rows so wide that the first holds too few
_LEAST_SAMPLE_ROWS = 8
_BLOCK_ROWS = 1 << 14


@dataclass(frozen=True)
class Body:
    """The rows below a header that are not empty, with a column for each of the header's cells."""

    columns: list[Cells]
    lines: Lines


class CsvSheet:
    def __init__(self, path: Path, separator: str | None, header_line: int | None) -> None:
        self._path = path
        for size in _SAMPLE_BYTES:
            self._start, self._encoding = read_start(path, size)
            if max(map(self._start.count, "\r\n")) >= _LEAST_SAMPLE_ROWS:
                break
        require_text(self._start, str(path))
        self.prophet = prophet.find_layout(path)
        known = separator or (self.prophet.separator if self.prophet else None)
        self.separator: str | None = known or find_separator(self._start, header_line)

    def first_rows(self, count: int = SAMPLE_ROWS) -> Sequence[Row]:
        """Those that are not empty."""
        return sample_rows(self._start.rstrip("\x1a"), str(self.separator), count)

    def body(self, header: Row, decimal: str | None) -> Body:
        lines = self.prophet.row_lines if self.prophet else range(header[0] + 1, 1 << 62)
        body = CsvBody(self._path, self._encoding, str(self.separator), len(header[1]), lines)
        return Body(*read_columns(body, decimal))


class WorkbookSheet:
    separator = prophet = None

    def __init__(self, path: Path, sheet: str | None) -> None:
        self._sheet = read_worksheet(path, sheet)

    def rows(self) -> Iterator[Row]:
        """Those that are not empty."""
        return (row for row in enumerate(self._sheet.rows(), 1) if not is_blank(row[1]))

    def first_rows(self, count: int = SAMPLE_ROWS) -> Sequence[Row]:
        return list(islice(self.rows(), count))

    def body(self, header: Row, decimal: str | None) -> Body:
        rows = (row for row in self.rows() if row[0] > header[0])
        builders, lines = [CellsBuilder() for _ in header[1]], []
        while block := list(islice(rows, _BLOCK_ROWS)):
            lines.append(np.array([line for line, _ in block]))
            for index, builder in enumerate(builders):
                builder.add(Cells.of_text([row[index] if index < len(row) else "" for _, row in block]))
        return Body([builder.cells() for builder in builders], join_lines(lines))
