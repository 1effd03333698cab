"""Errors and the date system of an .xls workbook."""

import io
from typing import BinaryIO

from thiele.files.excel.markup import Markup


def read_markup(file: BinaryIO, sheet: str) -> Markup:
    import xlrd

    try:
        with xlrd.open_workbook(
            file_contents=file.read(),
            on_demand=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,  # flaws of the container that Excel passes over too
            logfile=io.StringIO(),
        ) as book:
            markup, cells = Markup(counts_from_1904=book.datemode == 1), book.sheet_by_name(sheet)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError) as error:
        raise ValueError(error) from None
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                markup.add_error(row, column, cells.cell_value(row, column))
    return markup
