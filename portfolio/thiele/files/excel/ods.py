"""Errors, formulas that were never calculated, merged cells and the date system of an .ods workbook."""

from itertools import product
from typing import TYPE_CHECKING
from zipfile import ZipFile

from thiele.files.excel.markup import MOST_CELLS, NOT_CALCULATED, Markup

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    from xml.etree.ElementTree import iterparse  # entities have been refused, and defusedxml's is slow

    markup, is_chosen, row = Markup(), False, 0
    with archive.open("content.xml") as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if element.tag == f"{_TABLE}null-date":
                markup.counts_from_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
            elif element.tag == f"{_TABLE}table" and event == "start":
                is_chosen, row = element.get(f"{_TABLE}name") == sheet, 0
            elif element.tag == f"{_TABLE}table-row" and event == "end":
                rows = range(row, row + _count(element, "rows-repeated"))
                if is_chosen:
                    _read_row(element, rows, markup)
                row = rows.stop
                element.clear()
    return markup


def _read_row(cells: "Element", rows: range, markup: Markup) -> None:
    column = 0
    for cell in cells:
        columns = range(column, column + _count(cell, "columns-repeated"))
        column = columns.stop
        height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        error = _error(cell)
        if error is None and height * width == 1:
            continue
        if rows.stop * columns.stop > MOST_CELLS:
            raise ValueError("a sheet spans too many cells")
        for top, left in product(rows, columns):
            if error is not None:
                markup.add_error(top, left, error)
            if height * width > 1:
                markup.merged.append((range(top, top + height), range(left, left + width)))


def _error(cell: "Element") -> str | None:
    if cell.get(f"{_CALC}value-type") == "error" or cell.get(f"{_OFFICE}value-type") == "error":
        return "".join(cell.itertext()).strip()
    # A result of "" has no type either, but it has an empty paragraph.
    if f"{_TABLE}formula" in cell.attrib and f"{_OFFICE}value-type" not in cell.attrib and not len(cell):
        return NOT_CALCULATED
    return None


def _count(element: "Element", what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
