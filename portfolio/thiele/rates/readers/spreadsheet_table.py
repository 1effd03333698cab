"""A table in a CSV file, in Prophet's layout, or on a workbook's sheet."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from thiele import limits
from thiele.errors import InputError
from thiele.files.excel import is_workbook
from thiele.files.layout import SAMPLE_ROWS, Row, column_letters, find_header, is_blank
from thiele.files.spreadsheet import CsvSheet, WorkbookSheet
from thiele.files.text import GZIP, read_bytes, unpacked
from thiele.rates.file_cache import FileCache
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, Layout, RawTable
from thiele.rates.table_options import Options


def read(path: Path, options: Options, place: Place, cache: FileCache) -> RawTable:
    sheet: CsvSheet | WorkbookSheet
    if is_workbook(path):
        sheet = cache.once(WorkbookSheet, path, options.sheet)
    else:
        sheet = cache.once(CsvSheet, path, options.separator, options.header)
    stated = sheet.prophet.header_line if sheet.prophet else options.header
    rows = cache.once(sheet.first_rows, SAMPLE_ROWS + (stated or 0))
    layout = Layout(rows, _header_line(rows, stated, options.columns, place), sheet.separator)
    titles = tuple(dict(rows)[layout.header_line])
    if sheet.separator:
        count = cache.once(
            _count_cells, path, sheet.separator if options.across and not options.columns else None
        )
        place.check_size([count], options.possible_keys(titles))
    try:
        body = cache.once(sheet.body, (layout.header_line, titles), options.decimal)
    except InputError as error:
        is_near = (error.problems[0].row or np.inf) <= layout.header_line + 3
        raise (layout.explained(error, options) if is_near else error) from None

    positions = range(1 if sheet.prophet else 0, len(titles))  # Prophet's marks are no data
    columns = [
        Column.of(titles[index], body.columns[index], index)
        for index in options.columns or positions
        if index in positions and (titles[index].strip() or not body.columns[index].blank_rows().all())
    ]
    if sheet.prophet and sheet.prophet.keys and not options.keys and (options.value or options.across):
        keys = [column for column in columns if (column.position or 0) <= sheet.prophet.keys]
        options = replace(options, keys=tuple(f"#{column.letters}" for column in keys) or None)
    raw = RawTable(place, columns, body.lines, options, layout)
    filled = raw.filled_rows(sorted(columns, key=lambda column: column.position or 0)) if columns else None
    return raw if filled is None else raw.take(filled)


def _header_line(rows: Sequence[Row], stated: int | None, chosen: Sequence[int] | None, place: Place) -> int:
    """The header is looked for in the chosen columns, since tables side by side need not start level."""
    width = max((len(cells) for _, cells in rows), default=0)
    if chosen and rows:
        if beyond := [index for index in chosen if index >= width and index - 1 not in chosen]:
            cause = f"columns names {column_letters(beyond[0])}, but the last is {column_letters(width - 1)}"
            raise place.error(cause, "Check the letters, and the separator")
        if stated is None:
            cut = ((line, [cells[index] for index in chosen if index < len(cells)]) for line, cells in rows)
            rows = [(line, cells) for line, cells in cut if not is_blank(cells)] or rows
    return rows[find_header(rows, place.file, stated)][0]


def _count_cells(path: Path, separator: str | None) -> int:
    """The lines or the separators below a file's first line, before its values take up any memory.

    0 for a file that is too small to pass the limit.
    """
    if path.stat().st_size <= limits.TABLE_CELLS and read_bytes(path, len(GZIP)) != GZIP:
        return 0
    count = 0
    with unpacked(path) as file:
        file.readline(1 << 20)
        while block := file.read(1 << 18):
            count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(separator or "\n")))
    return count
