"""Tables for people: as CSV, Parquet or Excel files, and as aligned text."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from thiele.errors import InputError, Problem, printable
from thiele.files.arrays import is_number
from thiele.runs.disk import writing

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")
_EXCEL_ROWS = 1_048_576
_EXCEL_COLUMNS = 16_384
_EXCEL_CHARACTERS = 32_767
_EXCEL_DIGITS = 15


def check_suffix(path: str | os.PathLike[str], also: Sequence[str] = ()) -> None:
    """Refuse a name that `write_table` cannot write, unless its suffix is one of `also`."""
    check_destination(path, (*TABLE_SUFFIXES, *also))


def check_destination(path: str | os.PathLike[str], suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        cause = "the name does not end in a format that can be written"
        raise InputError(Problem(file=str(path), cause=cause, fix=f"End it in {' or '.join(suffixes)}"))
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(Problem(file=str(path), cause="this is a folder", fix="Give the name of a file"))


def check_not_input(path: str | os.PathLike[str], *inputs: object) -> None:
    """Refuse to write a result over a file that it is made from."""
    for source in inputs:
        if isinstance(source, str | os.PathLike) and os.path.realpath(source) == os.path.realpath(path):
            raise InputError(Problem(file=str(path), cause="this is an input", fix="Write to another name"))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a hidden name to write to, which becomes `path` only if the writing succeeds."""
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with writing(target) as partial:
            yield partial
    except OSError as error:
        cause = f"the file cannot be written ({os.strerror(error.errno) if error.errno else error})"
        fix = "Close it if it is open, or write to another place"
        raise InputError(Problem(file=str(path), cause=cause, fix=fix)) from error


def write_table(table: pa.Table | DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV, Parquet or Excel, as the suffix says. A failure leaves any earlier file as it was."""
    check_suffix(path)
    table = as_arrow(table)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        _check_fits_excel(table, str(path))
    with replacing(path) as partial:
        {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": _write_excel}[suffix](table, partial)


def as_arrow(table: pa.Table | DataFrame) -> pa.Table:
    """An Arrow table whose text is of one plain type."""
    if not isinstance(table, pa.Table):
        table = pa.Table.from_pandas(table, preserve_index=False)
    return pa.table([plain(column) for column in table.columns], names=table.column_names)


def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column without dictionary codes or string views, which many Arrow functions refuse."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string_view(column.type) or pa.types.is_large_string(column.type):
        column = column.cast(pa.string())
    return column


def _write_parquet(table: pa.Table, path: Path) -> None:
    import pyarrow.parquet as pq

    pq.write_table(table, path, use_dictionary=False)


def _write_csv(table: pa.Table, path: Path) -> None:
    from pyarrow import csv

    names = _without_formulas(pa.array(table.column_names, pa.string())).to_pylist()
    columns = [_without_formulas(c) if pa.types.is_string(c.type) else c for c in table.columns]
    csv.write_csv(pa.table(columns, names=names), path)


def _without_formulas(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would calculate. A signed number is harmless."""
    risky = pc.match_substring_regex(text, r"^(\s*[=+\-@]|[\t\r])")
    risky = pc.and_not(risky, pc.match_substring_regex(text, r"^[+\-][0-9.]*$"))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)


def _check_fits_excel(table: pa.Table, file: str) -> None:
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


def _write_excel(table: pa.Table, path: Path) -> None:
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
    if _is_empty(value):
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


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def format_table(table: pa.Table | DataFrame, *, max_rows: int | None = None, digits: int = 6) -> str:
    """Aligned text. A column's largest number has `digits` significant digits, or all its whole ones.

    Past `max_rows` the middle rows are left out, and a last line says so.
    """
    table = as_arrow(table)
    hidden = 0 if max_rows is None else max(table.num_rows - max_rows, 0)
    head = (table.num_rows - hidden + 1) // 2
    shown = pa.concat_tables([table.slice(0, head), table.slice(head + hidden)])
    columns = []
    for name, column in zip(shown.column_names, shown.columns, strict=True):
        cells = [printable(name), *format_column(name, column.to_pylist(), digits)]
        if hidden:
            cells.insert(head + 1, "…")
        align = str.rjust if is_number(column.type) else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if hidden:
        lines.append(f"({hidden:,} of {table.num_rows:,} rows are not shown)")
    return "\n".join(lines)


def format_column(
    name: str, values: Sequence[Any], digits: int = 6, *, decimals: int | None = None
) -> list[str]:
    """A column's cells as text, its numbers to one count of decimals so that their points line up."""
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, floats), default=0.0)
    grouping = "" if name in ("policy_id", "row", "year") else ","
    if decimals is not None:
        style = f"z{grouping}.{decimals}f"
    elif largest and not 1e-5 <= largest < 1e18:
        style = f"z.{digits - 1}e"
    else:
        most = max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else 0
        decimals = next((n for n in range(most) if all(round(x, n) == round(x, most) for x in floats)), most)
        style = f"z{grouping}.{decimals}f"

    def cell(value: object) -> str:
        if _is_empty(value):
            return ""
        if isinstance(value, float):
            return format(value, style)
        return format(value, grouping) if type(value) is int else printable(str(value))

    return [cell(value) for value in values]
