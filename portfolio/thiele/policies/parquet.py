"""Parquet files, streamed by runs of row groups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from thiele.errors import InputError, Problem
from thiele.files.pandas_index import as_column, range_index
from thiele.files.parquet_file import SET_ASIDE, open_parquet
from thiele.policies.batch import refusing_damage
from thiele.policies.chunks import CHUNKS_PER_PIECE, Chunk, Rows, changed
from thiele.policies.headers import ID, index_headers
from thiele.policies.policy_file import PolicyFile
from thiele.policies.settings import ReadOptions

_PLAIN_TEXT = pa.string(), pa.large_string()
_SAMPLE_ROWS = 1024
# Reading text as a dictionary saves hashing it, but can hold every distinct word of a row group.
_DICTIONARY_GROUP_BYTES = 128 << 20


@contextmanager
def _opened(path: Path, dictionaries: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    with refusing_damage(str(path)), open_parquet(path, dictionaries) as file:
        yield file


@dataclass(frozen=True)
class _RowGroups:
    path: Path
    groups: range
    start: int  # the number of the file's rows before them
    rows: int
    chunk_rows: int
    stored_names: dict[str, str]
    dictionaries: tuple[str, ...]
    index: dict[str, range]  # of the whole file

    @property
    def chunks(self) -> int:
        return -(-self.rows // self.chunk_rows)

    def read(self) -> Iterator[Chunk]:
        stored = list(self.stored_names.values())
        with _opened(self.path, self.dictionaries) as file:
            if self.groups.stop > file.num_row_groups or not set(stored) <= set(file.schema_arrow.names):
                raise changed(str(self.path))
            if self.rows != sum(file.metadata.row_group(group).num_rows for group in self.groups):
                raise changed(str(self.path))
            batches = file.iter_batches(self.chunk_rows, self.groups, stored)
            held: list[pa.RecordBatch] = []
            for start in range(self.start, self.start + self.rows, self.chunk_rows):
                size = min(self.chunk_rows, self.start + self.rows - start)
                missing = size - sum(map(len, held))
                while missing > 0:  # the reader may stop short at the end of a row group
                    if (batch := next(batches, None)) is None:
                        raise pa.ArrowInvalid("it has fewer rows than it declares")
                    held.append(batch)
                    missing -= len(batch)
                table = pa.Table.from_batches(held)
                held = table.slice(size).to_batches() if missing else []
                arrays = {name: table.column(text).slice(0, size) for name, text in self.stored_names.items()}
                arrays |= {name: as_column(ids[start : start + size]) for name, ids in self.index.items()}
                yield Chunk(size, partial(Rows, arrays, range(start + 1, start + size + 1)))


class ParquetPolicies(PolicyFile):
    path: Path

    def __init__(self, path: Path, keys: dict[str, str], options: ReadOptions) -> None:
        self.name, self.path, self._keys, self._options = str(path), path, keys, options
        with _opened(path) as file:
            self.rows = rows = file.metadata.num_rows
            schema = file.schema_arrow
        self._index, self.warnings = range_index(schema, rows)
        self._stored = (*index_headers(schema.names, self.name), *self._index)

    def _fields(self, file: pq.ParquetFile, names: Sequence[str]) -> dict[str, pa.Field]:
        schema = file.schema_arrow
        places = index_headers(schema.names, self.name)
        if (*places, *self._index) != self._stored or file.metadata.num_rows != self.rows:
            raise changed(self.name)
        return {name: schema.field(places[name]) for name in names if name in places}

    def _types(self, names: Sequence[str]) -> dict[str, pa.DataType]:
        with _opened(self.path) as file:
            types = {name: _meant_type(field) for name, field in self._fields(file, names).items()}
            if SET_ASIDE in (file.metadata.metadata or {}) and not self._options.time_zone:
                self._require_no_zones(types)
        return types | {name: pa.int64() for name in self._index if name in names}

    def _require_no_zones(self, types: dict[str, pa.DataType]) -> None:
        for name, kind in types.items():
            if pa.types.is_timestamp(kind) and kind.tz:
                cause = "its time zone cannot be read, as another column has a type such as Int128"
                fix = "Export the file without that column, or set time_zone at the top of the model"
                raise InputError(Problem(file=self.name, column=name, cause=cause, fix=fix))

    def _foot(self) -> None:
        return None

    def _spans(self, names: Sequence[str], chunk_rows: int) -> list[_RowGroups]:
        with _opened(self.path) as file:
            fields = self._fields(file, names)
            stored = {name: field.name for name, field in fields.items()}
            groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
            sizes = [group.num_rows for group in groups]
            if min(sizes, default=0) < 0 or sum(sizes) != self.rows:
                raise pa.ArrowInvalid("its row groups do not add up to its rows")
            text = [field.name for name, field in fields.items() if field.type in _PLAIN_TEXT and name != ID]
            bounded = all(group.total_byte_size < _DICTIONARY_GROUP_BYTES for group in groups)
            coded = _with_few_words(file, text) if text and bounded and sum(sizes) > _SAMPLE_ROWS else ()
        index = {name: ids for name, ids in self._index.items() if name in names}
        spans, first, start, rows = [], 0, 0, 0
        for stop, size in enumerate(sizes, 1):
            rows += size
            if rows >= CHUNKS_PER_PIECE * chunk_rows or (rows and stop == len(sizes)):
                spans.append(
                    _RowGroups(self.path, range(first, stop), start, rows, chunk_rows, stored, coded, index)
                )
                first, start, rows = stop, start + rows, 0
        return spans


def _meant_type(field: pa.Field) -> pa.DataType:
    """A pandas period is stored as a count from 1970, which would pass for an Excel serial."""
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return pa.opaque(field.type, "period", "pandas")
    return field.type


def _with_few_words(file: pq.ParquetFile, columns: list[str]) -> tuple[str, ...]:
    """Told from a sample, since pyarrow aborts the process when it is asked for damaged column metadata."""
    sample = next(file.iter_batches(_SAMPLE_ROWS, columns=columns, use_threads=False), None)
    if sample is None:
        return ()
    return tuple(name for name in columns if 4 * len(sample.column(name).unique()) < len(sample))
