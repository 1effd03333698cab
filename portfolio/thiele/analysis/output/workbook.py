"""A table as an Excel workbook, in which text stays text."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from thiele.errors import InputError, Problem
from thiele.formatting import is_empty

_EXCEL_ROWS = 1_048_576
_EXCEL_COLUMNS = 16_384
_EXCEL_CHARACTERS = 32_767
_EXCEL_DIGITS = 15


def check_fits_excel(table: pa.Table, file: str) -> None:
    texts = [column for column in table.columns if pa.types.is_string(column.type)]
    longest = max((pc.max(pc.utf8_length(text)).as_py() or 0 for text in texts), default=0)
    for size, limit, what in (
        (table.num_rows, _EXCEL_ROWS - 1, "rows"),
        (table.num_columns, _EXCEL_COLUMNS, "columns"),
        (longest, _EXCEL_CHARACTERS, "characters in a cell"),
    ):
        if size > limit:
            cause = f"the table has {size:,} {what}, and Excel holds {limit:,}"
            raise InputError(Problem(file=file, cause=cause, fix="Write .parquet or .csv instead"))


def write_excel(table: pa.Table, path: Path) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    book = Workbook(path, {"constant_memory": True})
    sheet = book.add_worksheet()
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, book.add_format({"bold": True}))
    for place, name in enumerate(table.column_names):
        sheet.set_column(place, place, min(max(len(name) + 2, 14), 40))
        _write_cell(sheet, 0, place, name)
    rows = (row for batch in table.to_batches(10_000) for row in _rows(batch.columns))
    for number, row in enumerate(rows, start=1):
        for place, value in enumerate(row):
            _write_cell(sheet, number, place, value)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _rows(columns: Iterable[pa.Array]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.to_pylist() for column in columns), strict=True)


def _write_cell(sheet: Any, row: int, column: int, value: object) -> None:
    if is_empty(value):
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int) and abs(value) < 10**_EXCEL_DIGITS  # Excel would round a longer id
    ):
        sheet.write_number(row, column, value)
    elif (text := str(value)).startswith("<r>"):  # XlsxWriter would take this as its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
