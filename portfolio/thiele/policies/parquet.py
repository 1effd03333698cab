"""Parquet files, streamed by runs of row groups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from thiele.policies import columns as convert
from thiele.policies.batch import refusing_damage
from thiele.policies.parts import CHUNKS_PER_PIECE, Chunk, ReadOptions, Rows, changed, index_headers
from thiele.policies.pieces import PolicyFile

_DICTIONARY_BYTES_A_ROW = 2  # a column stored in less has few distinct words


@contextmanager
def _opened(path: Path, dictionaries: Sequence[str] = ()) -> Iterator[pq.ParquetFile]:
    with refusing_damage(str(path)), pa.OSFile(str(path)) as source:
        # Without the first two settings a whole row group is held in memory.
        yield pq.ParquetFile(
            source,
            pre_buffer=False,
            buffer_size=1 << 20,
            read_dictionary=list(dictionaries),
            page_checksum_verification=True,
        )


@dataclass(frozen=True)
class _RowGroups:
    path: Path
    groups: range
    start: int  # the number of the file's rows before them
    rows: int
    chunk_rows: int
    stored_names: dict[str, str]
    dictionaries: tuple[str, ...]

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
                yield Chunk(size, partial(Rows, arrays, range(start + 1, start + size + 1)))


class ParquetPolicies(PolicyFile):
    path: Path

    def __init__(self, path: Path, keys: dict[str, str], options: ReadOptions) -> None:
        self.name, self.path, self._keys, self._options = str(path), path, keys, options
        with _opened(path) as file:
            self._stored = tuple(index_headers(file.schema_arrow.names, self.name))
            self.rows = file.metadata.num_rows

    def _fields(self, file: pq.ParquetFile, names: Sequence[str]) -> dict[str, pa.Field]:
        schema = file.schema_arrow
        places = index_headers(schema.names, self.name)
        if tuple(places) != self._stored or file.metadata.num_rows != self.rows:
            raise changed(self.name)
        return {name: schema.field(places[name]) for name in names}

    def _types(self, names: Sequence[str]) -> dict[str, pa.DataType]:
        with _opened(self.path) as file:
            return {name: field.type for name, field in self._fields(file, names).items()}

    def _foot(self) -> None:
        return None

    def _spans(self, names: Sequence[str], chunk_rows: int) -> list[_RowGroups]:
        with _opened(self.path) as file:
            fields = self._fields(file, names)
            stored = {name: field.name for name, field in fields.items()}
            text = {field.name for field in fields.values() if convert.is_text(field.type)}
            leaves = {
                path: i for i in range(len(file.schema)) if (path := file.schema.column(i).path) in text
            }
            groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
            if any(group.num_rows < 0 for group in groups) or sum(g.num_rows for g in groups) != self.rows:
                raise pa.ArrowInvalid("its row groups do not add up to its rows")
            spans, first, start, rows = [], 0, 0, 0
            for stop, group in enumerate(groups, 1):
                rows += group.num_rows
                if rows >= CHUNKS_PER_PIECE * chunk_rows or (rows and stop == len(groups)):
                    coded = tuple(
                        name for name, leaf in leaves.items() if _has_few_words(groups[first:stop], leaf)
                    )
                    spans.append(
                        _RowGroups(self.path, range(first, stop), start, rows, chunk_rows, stored, coded)
                    )
                    first, start, rows = stop, start + rows, 0
        return spans


def _has_few_words(groups: list[pq.RowGroupMetaData], leaf: int) -> bool:
    """Reading text as a dictionary saves hashing it, but would hold every distinct word of a row group."""
    size = sum(group.column(leaf).total_uncompressed_size for group in groups)
    return size < _DICTIONARY_BYTES_A_ROW * sum(group.num_rows for group in groups)
