"""Tables that are plain columns: inline, CSV, Excel and Parquet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from thiele import limits
from thiele.files.arrays import to_numpy, whole
from thiele.files.excel import is_workbook
from thiele.files.layout import find_separator
from thiele.files.sheet import read_sheet
from thiele.files.text import decode, opened, read_bytes
from thiele.rates.columns import Column
from thiele.rates.frame import Frame
from thiele.rates.options import Options, is_number
from thiele.rates.rows import Place, words
from thiele.rates.table import shown


def read_inline(lists: Mapping[str, Sequence[object]], options: Options, place: Place) -> Frame:
    options.refuse(place, "an inline table", "sheet", "part", "decimal")
    if len({len(cells) for cells in lists.values()}) > 1:
        lengths = ", ".join(f"{title} has {len(cells)}" for title, cells in lists.items())
        raise place.error(f"the lists differ in length: {lengths}", "Give each list one entry a row")
    columns = [_inline_column(title, cells, place) for title, cells in lists.items()]
    if "value" in lists and not options.across:
        options = replace(options, value="value")
    return Frame(place, columns, np.arange(len(columns[0].cells)) + 1, options)


def _inline_column(title: str, cells: Sequence[object], place: Place) -> Column:
    entries: list[float | str] = []
    for row, cell in enumerate(cells, start=1):
        if isinstance(cell, float | str):
            entries.append(cell)
        elif isinstance(cell, int) and is_number(cell):
            entries.append(float(cell))
        else:
            raise place.error("the entry is neither a number nor text", "Correct it", row, title)
    if any(isinstance(entry, str) for entry in entries):
        return Column(title, words(e if isinstance(e, str) else shown(e) for e in entries), is_typed=True)
    return Column(title, np.array(entries, dtype=np.float64))


def read_spreadsheet(path: Path, options: Options, place: Place) -> Frame:
    if path.stat().st_size > limits.TABLE_CELLS and not is_workbook(path):
        place.check_size([_count_cells(path, is_grid=options.across is not None)])
    sheet = read_sheet(path, options.sheet)
    columns = [Column(title, words(cells)) for title, cells in zip(sheet.headers, sheet.columns, strict=True)]
    end = len(sheet.rows)
    while end and _is_footnote([cells[end - 1].strip() for cells in sheet.columns]):
        end -= 1
    columns = [column.take(np.arange(end)) for column in columns]
    return Frame(place, columns, np.array(sheet.rows[:end]), options, sheet.separator)


def _is_footnote(cells: list[str]) -> bool:
    """Words with nothing beside them. Left in, they would turn a key of numbers into one of text."""
    return re.match(r"[-+.,]?\d", cells[0]) is None and not any(cells[1:])


def _count_cells(path: Path, *, is_grid: bool) -> int:
    """The values below a CSV file's header, counted before they take up any memory."""
    separator = find_separator(decode(read_bytes(path, 1 << 18))).encode()
    lines = separators = 0
    with opened(path) as file:
        file.readline(1 << 20)
        while block := file.read(1 << 22):
            lines += block.count(b"\n")
            separators += block.count(separator)
    return separators if is_grid else lines


def read_parquet(path: Path, options: Options, place: Place) -> Frame:
    import pyarrow.parquet as pq

    with opened(path) as file:
        try:
            parquet = pq.ParquetFile(file)
            place.check_size([parquet.metadata.num_rows])
            table = parquet.read(use_threads=False)
            table.validate(full=True)
            columns = [
                _parquet_column(title, whole(cells))
                for title, cells in zip(table.column_names, table.columns, strict=True)
                if not title.startswith("__index_level_")  # pandas' index without a name
            ]
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            raise place.error(
                f"the Parquet file is damaged, or has a column that is neither numbers nor text ({error})",
                "Write it again",
            ) from None
    return Frame(place, columns, np.arange(table.num_rows) + 1, options)


def _parquet_column(title: str, cells: pa.Array) -> Column:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_decimal(cells.type) or pa.types.is_float32(cells.type):
        cells = cells.cast(pa.string()).cast(pa.float64())  # through text, 0.35 stays 0.35
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type) or pa.types.is_boolean(cells.type):
        return Column(title, to_numpy(cells).astype(np.float64))
    return Column(title, words(cell or "" for cell in cells.cast(pa.string()).to_pylist()), is_typed=True)
