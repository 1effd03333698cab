"""Policies that are held in memory: Arrow tables, DataFrames and workbooks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.arrays import texts
from thiele.files.excel import read_worksheet
from thiele.files.layout import SAMPLE_ROWS, is_blank
from thiele.files.numbers import StoredNumber
from thiele.files.pandas_index import as_column, range_index
from thiele.names import header
from thiele.policies import conversion as convert
from thiele.policies.chunks import CHUNKS_PER_PIECE, Chunk, Rows
from thiele.policies.date_cells import half_converted
from thiele.policies.error_values import mark_error_values
from thiele.policies.headers import ID, header_row, index_headers, layout_doubt
from thiele.policies.non_policies import FOOT_ROWS, mark_non_policies
from thiele.policies.policy_file import Piece, PolicyFile
from thiele.policies.settings import Needs, ReadOptions

_SHEET_ROWS = 1 << 20  # Excel drops the rows past this one when it opens a longer file


@dataclass(frozen=True)
class _Slice:
    held: Rows
    chunk_rows: int
    headers: dict[str, str] | None  # of a workbook, as written
    word_columns: frozenset[str]  # of a workbook, where an error value would pass for a word

    @property
    def rows(self) -> int:
        return len(self.held.lines)

    @property
    def chunks(self) -> int:
        return -(-self.rows // self.chunk_rows)

    def read(self) -> Iterator[Chunk]:
        for start in range(0, self.rows, self.chunk_rows):
            stop = min(start + self.chunk_rows, self.rows)
            yield Chunk(stop - start, partial(self._load, start, stop))

    def _load(self, start: int, stop: int) -> Rows:
        rows = mark_error_values(self.held.slice(start, stop), self.word_columns)
        return mark_non_policies(rows, self.headers) if self.headers else rows

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrow would pickle the whole of the buffers that a slice points into.
        copies = {
            name: pa.concat_arrays([convert.gathered(array)]) for name, array in self.held.arrays.items()
        }
        return _Slice, (replace(self.held, arrays=copies), self.chunk_rows, self.headers, self.word_columns)


class _HeldPolicies(PolicyFile):
    rows: int
    _held: Rows
    _headers: dict[str, str] | None = None
    _word_columns: frozenset[str] = frozenset()

    def _take(self, names: Sequence[str]) -> Rows:
        return replace(self._held, arrays={name: self._held.arrays[name] for name in names})

    def _types(self, names: Sequence[str]) -> dict[str, pa.DataType]:
        return {name: array.type for name, array in self._take(names).arrays.items()}

    def _spans(self, names: Sequence[str], chunk_rows: int) -> list[_Slice]:
        held, step = self._take(names), CHUNKS_PER_PIECE * chunk_rows
        starts = range(0, self.rows, step)
        return [
            _Slice(held.slice(start, start + step), chunk_rows, self._headers, self._word_columns)
            for start in starts
        ]

    def _foot(self) -> Rows:
        names = [name for name, array in self._held.arrays.items() if convert.can_serve(array.type)]
        return self._take(names).slice(max(self.rows - FOOT_ROWS, 0), self.rows)


class TablePolicies(_HeldPolicies):
    def __init__(self, table: pa.Table, options: ReadOptions) -> None:
        self.name, self.rows, self._options = "the table of policies", table.num_rows, options
        places = index_headers(table.column_names, self.name)
        arrays = {name: table.column(place) for name, place in places.items()}
        index, self.warnings = range_index(table.schema, self.rows)
        arrays |= {name: as_column(values) for name, values in index.items()}
        self._stored, self._held = tuple(arrays), Rows(arrays, range(1, self.rows + 1))


class FramePolicies(_HeldPolicies):
    """A pandas DataFrame. A named index counts as a column, and only the needed columns are converted."""

    def __init__(self, frame: Any, options: ReadOptions) -> None:
        self.name, self.rows, self._options = "the DataFrame of policies", len(frame), options
        columns = {header(str(name)) for name in frame.columns}
        named = [name for name in frame.index.names if name is not None]
        if levels := [name for name in named if header(str(name)) not in columns]:
            frame = frame.reset_index(levels)
        self._frame, self._places = frame, index_headers(map(str, frame.columns), self.name)
        self._stored = tuple(self._places)
        self._held = Rows({}, range(1, self.rows + 1))

    def _take(self, names: Sequence[str]) -> Rows:
        for name in names:
            if name not in self._held.arrays:
                self._convert(name, self._frame.iloc[:, self._places[name]])
        return super()._take(names)

    def _convert(self, name: str, series: Any) -> None:
        if (array := _typed(series)) is not None:
            self._held.arrays[name] = array
        else:
            cells = ["" if gap else value for value, gap in zip(series, series.isna(), strict=True)]
            self._held.arrays[name] = texts([str(cell) for cell in cells])
            self._held.pointed[name] = np.array([not isinstance(cell, str) for cell in cells], bool)


def _typed(series: Any) -> pa.Array | pa.ChunkedArray | None:
    """A pandas column in Arrow, or None if only text can hold what its cells show."""
    try:
        array = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):  # such as 1 beside "A2"
        return None
    kind = array.type
    if pa.types.is_dictionary(kind) and not convert.can_serve(kind):  # such as the bands of pandas.cut
        return None
    if series.dtype == object and pa.types.is_floating(kind):  # a float32 may be among wider numbers
        cells = [float(str(cell)) if isinstance(cell, np.floating) else cell for cell in series]
        return pa.array(cells, from_pandas=True)
    if series.dtype == object and pa.types.is_timestamp(kind):  # Arrow gives all cells the first one's zone
        return array if len({getattr(cell, "tzinfo", None) for cell in series.dropna()}) == 1 else None
    return array


class WorkbookPolicies(_HeldPolicies):
    def __init__(self, path: Path, keys: dict[str, str], options: ReadOptions) -> None:
        self.name, self.path, self._keys, self._options = str(path), path, keys, options
        sheet = read_worksheet(path, options.sheet)
        self._counts_from_1904 = sheet.markup.counts_from_1904
        rows = (row for row in enumerate(sheet.rows(), 1) if not is_blank(row[1]))
        sample = list(islice(rows, SAMPLE_ROWS + min(options.header or 0, _SHEET_ROWS)))
        at = header_row(sample, self.name, options.header)
        (_, written), *below = sample[at:]
        self.layout_doubt = layout_doubt(sample, at, self.name, None)
        places = index_headers(written, self.name)
        self._stored, self._headers = tuple(places), {name: written[i] for name, i in places.items()}
        self._held = _gather(chain(below, rows), places)
        self.rows = len(self._held.lines)
        if self.rows and self._held.lines[-1] == _SHEET_ROWS:
            cause = f"the sheet is full to row {_SHEET_ROWS:,}, so Excel may have cut the extract short"
            raise InputError(Problem(file=self.name, cause=cause, fix="Export it as CSV or Parquet"))

    def pieces(self, needs: Needs, chunk_rows: int) -> list[Piece]:
        for name in sorted(needs.dates & set(self._stored)):
            if day := half_converted(convert.words(convert.gathered(self._held.arrays[name]))[1]):
                cause = (
                    f"some dates are text, and Excel may have swapped day and month in others, as in {day}"
                )
                fix = "Give Thiele the original text file with date_format set, or make every cell a date"
                raise InputError(Problem(file=self.name, column=name, cause=cause, fix=fix))
        self._word_columns = needs.words | {ID}
        return [
            replace(piece, spelling=replace(piece.spelling, counts_from_1904=self._counts_from_1904))
            for piece in super().pieces(needs, chunk_rows)
        ]


def _gather(rows: Iterator[tuple[int, list[str]]], places: dict[str, int]) -> Rows:
    """Move the rows into Arrow a block at a time, since Python's strings take ten times the room."""
    lines: list[int] = []
    arrays: dict[str, list[pa.Array]] = {name: [] for name in places}
    pointed = {name: [np.empty(0, bool)] for name in places}
    while block := list(islice(rows, 1 << 14)):
        lines += [line for line, _ in block]
        for name, place in places.items():
            cells = [row[place] if place < len(row) else "" for _, row in block]
            arrays[name].append(texts(cells))
            pointed[name].append(np.array([type(cell) is StoredNumber for cell in cells]))
    return Rows(
        {name: pa.chunked_array(blocks, pa.string()) for name, blocks in arrays.items()},
        np.array(lines, np.int64),
        pointed={name: np.concatenate(blocks) for name, blocks in pointed.items()},
    )
