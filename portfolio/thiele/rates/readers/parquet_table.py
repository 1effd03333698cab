"""A table in a Parquet file. A column is read when it is first used, a batch at a time."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from thiele.errors import InputError, Problem
from thiele.files.arrays import is_number, texts, to_numpy, uuid_texts, widened
from thiele.files.column_cells import Cells, CellsBuilder
from thiele.files.pandas_index import as_column, index_names, range_index
from thiele.rates.file_cache import FileCache
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.table_options import Options

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

_BATCH_ROWS = 1 << 18
_SAMPLE_ROWS = 1 << 14
_LONG_CODES = 10**15  # from 16 digits on, a float would merge an id with its neighbours


def read(path: Path, options: Options, place: Place, cache: FileCache) -> RawTable:
    options.refuse(place, "a Parquet file", "header", "separator", "columns")
    with _opened(path) as file:
        rows, schema = file.metadata.num_rows, file.schema_arrow
    place.check_size([rows], options.possible_keys(schema.names))
    if twice := [name for name, count in Counter(schema.names).items() if count > 1]:
        raise place.error(f"several columns are headed {twice[0]!r}", "Rename or remove one")
    # pandas shows its index first, though it stores it last or only describes it.
    index = index_names(schema)
    stored = sorted(schema.names, key=lambda name: name not in index)
    ranges, notes = range_index(schema, rows)
    readers = {name: partial(_numbers, as_column(values)) for name, values in ranges.items()}
    together = tuple(stored) if options.across else ()  # a grid uses them all, and is slow to open
    readers |= {name: partial(_column, cache, path, name, together) for name in stored}
    columns = [
        Column(title, read, position, is_typed=True)
        for position, (title, read) in enumerate(readers.items())
        if not title.startswith("__index_level_")  # an index without a name
    ]
    return RawTable(place, columns, range(1, rows + 1), options, notes=notes)


@contextmanager
def _opened(path: Path, column: str | None = None) -> Iterator["ParquetFile"]:
    from thiele.files.parquet_file import open_parquet

    try:
        with open_parquet(path) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, MemoryError):
            raise
        cause = f"the Parquet file is damaged, or has a column that is neither numbers nor text ({error})"
        raise InputError(Problem(file=str(path), column=column, cause=cause, fix="Write it again")) from None


def _column(cache: FileCache, path: Path, name: str, together: tuple[str, ...]) -> Cells:
    return cache.once(_read_columns, path, together or (name,))[name]


def _read_columns(path: Path, names: tuple[str, ...]) -> dict[str, Cells]:
    with _opened(path, names[0] if len(names) == 1 else None) as file:
        return {name: _read_column(file, name) for name in names}


def _read_column(file: "ParquetFile", name: str, as_text: bool = False) -> Cells:
    builder, repeats = CellsBuilder(), None
    for batch in file.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
        batch.validate(full=True)
        column = _plain(batch.column(name))
        kind = column.type
        if not as_text and types.is_integer(kind) and _has_long_codes(column):
            return _read_column(file, name, as_text=True)
        if as_text or not (is_number(kind) or types.is_boolean(kind) or types.is_null(kind)):
            builder.add(Cells(pc.fill_null(column.cast(pa.string()), texts([""])[0])).coded)
            continue
        numbers = _numbers(column)
        if repeats is None:  # as a long key does, which then takes half the room
            sample = numbers.entries[:_SAMPLE_ROWS]
            repeats = len(numbers) > _SAMPLE_ROWS and 4 * len(np.unique(sample)) < _SAMPLE_ROWS
        builder.add(numbers.coded if repeats else numbers)
    if len(cells := builder.cells()) != file.metadata.num_rows:
        raise pa.ArrowInvalid("it does not have the rows that it declares")
    return cells


def _plain(column: pa.Array) -> pa.Array:
    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return uuid_texts(column.storage) if column.type == pa.uuid() else column


def _has_long_codes(column: pa.Array) -> bool:
    return (pc.max(column).as_py() or 0) >= _LONG_CODES


def _numbers(column: pa.Array) -> Cells:
    if types.is_decimal(column.type) or types.is_null(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # through text, 0.35 stays 0.35
    return Cells(to_numpy(widened(column)).astype(np.float64, copy=False))
