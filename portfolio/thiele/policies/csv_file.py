"""CSV files. One quick pass counts the rows; each chunk is then a range of bytes that is parsed by itself."""

import csv
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from thiele.errors import InputError, Problem
from thiele.files import prophet
from thiele.files.arrays import texts, whole
from thiele.files.csv_rows import wrong_width
from thiele.files.layout import (
    SAMPLE_ROWS,
    find_separator,
    is_blank,
    require_text,
    sample_rows,
    split_rows,
)
from thiele.files.text import GZIP, WINDOWS, decode_as, detect_encoding, is_utf8, read_bytes, unpacked
from thiele.policies import conversion as convert
from thiele.policies.chunks import CHUNKS_PER_PIECE, Chunk, Rows, changed
from thiele.policies.csv_records import code_units, find_records
from thiele.policies.headers import header_row, index_headers, layout_doubt
from thiele.policies.non_policies import FOOT_ROWS, mark_non_policies
from thiele.policies.policy_file import Piece, PolicyFile
from thiele.policies.settings import Needs, ReadOptions

_BLOCK_BYTES = 1 << 20  # also the longest row
_GRAIN_ROWS = 1 << 12  # chunks are made of runs of at most this many rows
_CHUNK_BYTES = 16 << 20  # a chunk of very wide rows ends early


@dataclass(frozen=True)
class _Dialect:
    path: Path
    encoding: str
    separator: str
    headers: tuple[str, ...]  # as written, up to the last that has a name


@dataclass(frozen=True, slots=True)
class _Extent:
    """The bytes of some whole records."""

    start: int
    stop: int
    line: int
    next_line: int
    rows: int  # the records that are not empty

    def joined(self, later: "_Extent") -> "_Extent":
        return _Extent(self.start, later.stop, self.line, later.next_line, self.rows + later.rows)

    def read(self, file: BinaryIO) -> bytes:
        file.seek(self.start)
        return file.read(self.stop - self.start)


@dataclass(frozen=True)
class _ByteRange:
    dialect: _Dialect
    places: dict[str, int]  # of the columns to read
    extents: tuple[_Extent, ...]

    @property
    def rows(self) -> int:
        return sum(extent.rows for extent in self.extents)

    @property
    def chunks(self) -> int:
        return len(self.extents)

    def read(self) -> Iterator[Chunk]:
        return (Chunk(extent.rows, partial(self.load, extent)) for extent in self.extents)

    def load(self, extent: _Extent) -> Rows:
        with unpacked(self.dialect.path) as file:
            return self._parse(extent, extent.read(file))

    def _parse(self, extent: _Extent, data: bytes) -> Rows:
        dialect, name = self.dialect, str(self.dialect.path)
        if len(data) != extent.stop - extent.start:
            raise changed(name)
        lines: np.ndarray | range = range(extent.line, extent.next_line)
        if len(lines) != extent.rows:  # there are empty rows, or line breaks inside quotes
            units = code_units(data, dialect.encoding)
            records = find_records(units, dialect.separator, extent.line, name, final=True)
            data = units[np.repeat(records.filled, np.diff(records.bounds))].tobytes()
            lines = records.lines[:-1][records.filled]
        if dialect.encoding != "utf-8":
            data = decode_as(data, dialect.encoding).encode()
        rows = self._parse_even(data, lines) or self._parse_uneven(data, lines)
        if len(lines) != extent.rows or any(len(array) != extent.rows for array in rows.arrays.values()):
            raise changed(name)
        return mark_non_policies(rows, {name: dialect.headers[place] for name, place in self.places.items()})

    def _parse_even(self, data: bytes, lines: np.ndarray | range) -> Rows | None:
        """The rows, if each has the header's cells and then the same number of empty ones."""
        width = len(self.dialect.headers)
        first = sample_rows(data[: 1 << 12].decode(errors="replace"), self.dialect.separator, 1)
        names = [str(place) for place in range(max(width, len(first[0][1]) if first else 0))]
        wanted = [names[place] for place in self.places.values()] + names[width:]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow_csv.ParseOptions(delimiter=self.dialect.separator, newlines_in_values=True),
                arrow_csv.ConvertOptions(include_columns=wanted, default_column_type=pa.string()),
            )
        except pa.ArrowInvalid:
            return None
        if not all(convert.empty(whole(table.column(name))).all() for name in names[width:]):
            return None
        return Rows({name: whole(table.column(str(place))) for name, place in self.places.items()}, lines)

    def _parse_uneven(self, data: bytes, lines: np.ndarray | range) -> Rows:
        width = len(self.dialect.headers)
        rows: list[list[str]] = []
        try:
            rows.extend(
                cells for _, cells in split_rows(data.decode(errors="replace"), self.dialect.separator)
            )
        except csv.Error:
            raise _too_long(str(self.dialect.path), int(lines[min(len(rows), len(lines) - 1)])) from None
        faults = {
            "fewer": [i for i, cells in enumerate(rows) if len(cells) < width],
            "more": [i for i, cells in enumerate(rows) if len(cells) > width and not is_blank(cells[width:])],
        }
        arrays = {
            name: texts([cells[place] if place < len(cells) else "" for cells in rows])
            for name, place in self.places.items()
        }
        return Rows(
            arrays, lines, [(np.array(at), *wrong_width(how, width)) for how, at in faults.items() if at]
        )


class _PackedRange(_ByteRange):
    """A gzip file can be unpacked only from its start, so its chunks are read in turn and parsed apart."""

    def read(self) -> Iterator[Chunk]:
        with unpacked(self.dialect.path) as file:
            for extent in self.extents:
                yield Chunk(extent.rows, partial(self._parse, extent, extent.read(file)))


def _too_long(file: str, line: int) -> InputError:
    cause = "the row is far too long, perhaps because a quote opens a cell and does not close it"
    return InputError(Problem(file=file, row=line, cause=cause, fix="Close the quote, or shorten the row"))


class CsvPolicies(PolicyFile):
    path: Path
    _separator: str
    _body: range  # the lines that hold policies

    def __init__(self, path: Path, keys: dict[str, str], options: ReadOptions) -> None:
        self.name, self.path, self._keys, self._options = str(path), path, keys, options
        self._is_packed = read_bytes(path, len(GZIP)) == GZIP
        with unpacked(path) as file:
            head = file.read(_BLOCK_BYTES)
        encoding, self._mark_bytes = detect_encoding(head, complete=len(head) < _BLOCK_BYTES)
        text = decode_as(head[self._mark_bytes :], encoding)
        require_text(text, self.name)
        layout = prophet.find_layout(path) if "!" in text else None
        written = self._read_prophet_header(text, layout) if layout else self._read_header(text)
        self._places = index_headers(written, self.name)
        if not self._places:
            raise InputError(Problem(file=self.name, cause="the header has no names", fix="Name the columns"))
        self._stored = tuple(self._places)
        self._dialect = _Dialect(
            path, encoding, self._separator, tuple(written[: max(self._places.values()) + 1])
        )
        self._grains: list[_Extent] = []
        self._has_marks = False

    def _read_header(self, text: str) -> Sequence[str]:
        stated = self._options.header
        self._separator = self._options.separator or find_separator(text[: 1 << 18], stated)
        sample = sample_rows(text, self._separator, SAMPLE_ROWS + min(stated or 0, len(text)))
        at = header_row(sample, self.name, stated)
        self.layout_doubt = layout_doubt(sample, at, self.name, self._separator)
        line, written = sample[at]
        self._body = range(line + 1, sys.maxsize)
        return written

    def _read_prophet_header(self, text: str, layout: prophet.ProphetLayout) -> Sequence[str]:
        self._separator, self._body = layout.separator, layout.row_lines
        sample = sample_rows(text, self._separator, layout.header_line)
        _, (_mark, *names) = sample[header_row(sample, self.name, layout.header_line)]
        return ["", *names]

    def pieces(self, needs: Needs, chunk_rows: int) -> list[Piece]:
        self._grains = list(self._survey(min(chunk_rows, _GRAIN_ROWS)))
        self.rows = sum(grain.rows for grain in self._grains)
        try:
            return super().pieces(needs, chunk_rows)
        finally:
            self._grains = []

    def _types(self, names: Sequence[str]) -> dict[str, pa.DataType]:
        return dict.fromkeys(names, pa.string())

    def _may_have_marks(self) -> bool:
        return self._has_marks

    def _spans(self, names: Sequence[str], chunk_rows: int) -> list[_ByteRange]:
        extents: list[_Extent] = []
        for grain in self._grains:
            last = extents[-1] if extents else None
            if last and last.rows + grain.rows <= chunk_rows and grain.stop - last.start <= _CHUNK_BYTES:
                extents[-1] = last.joined(grain)
            else:
                extents.append(grain)
        places = {name: self._places[name] for name in names or self._stored[:1]}
        if self._is_packed and extents:
            return [_PackedRange(self._dialect, places, tuple(extents))]
        starts = range(0, len(extents), CHUNKS_PER_PIECE)
        return [_ByteRange(self._dialect, places, tuple(extents[i : i + CHUNKS_PER_PIECE])) for i in starts]

    def _foot(self) -> Rows:
        foot = self._grains[-1]
        for grain in self._grains[-2 : -FOOT_ROWS - 1 : -1]:
            if foot.rows < FOOT_ROWS:
                foot = grain.joined(foot)
        return _ByteRange(self._dialect, self._places, ()).load(foot)

    def _survey(self, grain_rows: int) -> Iterator[_Extent]:
        """The body in short runs of rows. It also notes what only the whole file can show."""
        offset, line, final, unfinished = self._mark_bytes, 1, False, b""
        with unpacked(self.path) as file:
            file.seek(offset)
            while not final:
                data = unfinished + file.read(_BLOCK_BYTES - len(unfinished))
                final = len(data) < _BLOCK_BYTES
                units = code_units(data, self._dialect.encoding)
                if units.nbytes < len(data) or not units.all():
                    cause = "the file is damaged or cut short, at this row or below it"
                    raise InputError(Problem(file=self.name, row=line, cause=cause, fix="Export it again"))
                records = find_records(units, self._separator, line, self.name, final=final)
                bounds, lines = records.bounds * units.itemsize, records.lines
                if bounds[-1] == 0 and not final:
                    raise _too_long(self.name, line)
                self._note(data, int(bounds[-1]))
                in_body = (lines[:-1] >= self._body.start) & (lines[:-1] < self._body.stop)
                body = np.flatnonzero(records.filled & in_body)
                for i in range(0, len(body), grain_rows):
                    grain = body[i : i + grain_rows]
                    ends = [grain[0], grain[-1] + 1]
                    (start, stop), (first, after) = bounds[ends].tolist(), lines[ends].tolist()
                    yield _Extent(offset + start, offset + stop, first, after, len(grain))
                offset, line, unfinished = offset + int(bounds[-1]), int(lines[-1]), data[bounds[-1] :]

    def _note(self, data: bytes, complete: int) -> None:
        if self._dialect.encoding == "utf-8" and not data.isascii() and not is_utf8(data[:complete]):
            self._dialect = replace(self._dialect, encoding=WINDOWS)
        comma_in_cell = b"," in data and (self._separator != "," or b'"' in data)
        self._has_marks = self._has_marks or comma_in_cell or b"." in data
