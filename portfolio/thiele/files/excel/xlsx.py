"""Errors, formulas that were never calculated, and the date system of an .xlsx or .xlsm workbook."""

import re
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING
from zipfile import ZipFile

from thiele.files.excel.markup import MOST_CELLS, NOT_CALCULATED, Markup, area
from thiele.files.layout import column_index

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,7})")
_FORMULA_OR_ERROR = re.compile(rb"""<(?:\w+:)?f[\s>/]|t\s*=\s*["']e["']""")
_TRUE = ("1", "true")

Position = tuple[int, int]


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    from defusedxml.ElementTree import fromstring

    book = fromstring(archive.read("xl/workbook.xml"))
    markup = Markup(counts_from_1904=any(e.get("date1904") in _TRUE for e in book.iterfind("{*}workbookPr")))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    part = linked_part(archive, "xl/_rels/workbook.xml.rels", link)
    if _has_formulas_or_errors(archive, part):
        _find_errors(_cells(archive, part), book.find("{*}calcPr"), markup)
    return markup


def linked_part(archive: ZipFile, links: str, link: str) -> str:
    from defusedxml.ElementTree import fromstring

    target = {entry.get("Id"): entry.get("Target", "") for entry in fromstring(archive.read(links))}[link]
    name = "xl/" + target.removeprefix("/").removeprefix("xl/")
    return {part.lower(): part for part in archive.namelist()}[name.lower()]


def _has_formulas_or_errors(archive: ZipFile, part: str) -> bool:
    """Most extracts have neither, and need not be parsed a second time."""
    with archive.open(part) as stream:
        overlap = b""
        while block := stream.read(1 << 22):
            if _FORMULA_OR_ERROR.search(overlap + block):
                return True
            overlap = block[-100:]
    return False


def _cells(archive: ZipFile, part: str) -> Iterator[tuple[Position, "Element"]]:
    """A row or a cell that has no address follows the one before it."""
    from xml.etree.ElementTree import iterparse  # entities have been refused, and defusedxml's is slow

    row = -1
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                row, column = _position(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
                yield (row, column), cell
            element.clear()


def _find_errors(
    cells: Iterator[tuple[Position, "Element"]], calculation: "Element | None", markup: Markup
) -> None:
    awaited: set[Position] = set()  # the cells of array formulas, of which only the first holds the formula
    zeros, has_results = [], False
    for position, cell in cells:
        namespace, kind = cell.tag.removesuffix("c"), cell.get("t")
        formula, value = cell.find(f"{namespace}f"), cell.findtext(f"{namespace}v")
        if formula is not None and formula.get("t") in ("array", "dataTable") and "ref" in formula.attrib:
            awaited.update(_positions(formula.attrib["ref"], MOST_CELLS // 8 - len(awaited)))
        is_result = formula is not None or position in awaited
        awaited.discard(position)
        if kind == "e":
            markup.add_error(*position, value or "")
        elif not is_result or cell.find(f"{namespace}is") is not None:
            continue
        elif value is None or (not value.strip() and kind != "str"):
            markup.add_error(*position, NOT_CALCULATED)
        elif value.strip() in ("0", "0.0") and kind not in ("b", "s"):
            zeros.append(position)
        else:
            has_results = True
    # A library that cannot calculate stores 0, and asks Excel to calculate on opening or says nothing.
    trusts_zeros = has_results if calculation is None else calculation.get("fullCalcOnLoad") not in _TRUE
    for row, column in [*awaited, *([] if trusts_zeros else zeros)]:
        markup.add_error(row, column, NOT_CALCULATED)


def _position(address: str) -> Position:
    if not (found := _ADDRESS.fullmatch(address)):
        raise ValueError(f"{address!r} is no cell's address")
    return int(found[2]) - 1, column_index(found[1])


def _positions(reference: str, most: int) -> Iterator[Position]:
    first, _, last = reference.partition(":")
    rows, columns = area(_position(first), _position(last or first))
    if len(rows) * len(columns) > most:
        raise ValueError(f"the array formula in {reference} is too large")
    return product(rows, columns)
