"""The CSV export of the Society of Actuaries' site: labelled lines, and a grid for each table."""

import re
from itertools import zip_longest
from pathlib import Path

from thiele.files.csv_rows import filled_rows
from thiele.files.layout import find_separator, is_blank
from thiele.files.text import read_text
from thiele.names import folded
from thiele.rates.place import Place
from thiele.rates.readers.soa import Cell, Document, Part

_SIGNATURE = re.compile(r'(?:^|[\r\n])[ "]*Table Identity:', re.IGNORECASE)

Line = tuple[int, list[str]]


def is_export(start: str) -> bool:
    return _SIGNATURE.search(start) is not None


def read(path: Path, place: Place) -> Document:
    blocks: list[list[Line]] = [[]]
    text = read_text(path)
    for number, cells in filled_rows(text, find_separator(text[: 1 << 18]), str(path)):
        if folded(cells[0]) == "table #":
            blocks.append([])
        blocks[-1].append((number, cells))
    head = blocks[0]
    return Document(
        name=_labelled(head, "table name:"),
        content=_labelled(head, "content type:"),
        reference=_labelled(head, "table reference:"),
        comments=_labelled(head, "comments:"),
        parts=[_part(block, place) for block in blocks[1:]],
    )


def _fields(block: list[Line], label: str) -> list[str]:
    found = next((cells[1:] for _, cells in block if folded(cells[0]).endswith(label)), [])
    return [" ".join(cell.split()) for cell in found if cell.strip()]


def _labelled(block: list[Line], label: str) -> str:
    return " ".join(_fields(block, label))


def _part(block: list[Line], place: Place) -> Part:
    top = next((i for i, (_, cells) in enumerate(block) if folded(cells[0]) == "row\\column"), None)
    if top is None:
        raise place.error("the table has no grid headed Row\\Column", "Export it again", block[0][0])
    axes, columns = _fields(block, "->axisname:"), _fields(block, "row\\column")
    cells: list[Cell] = []
    for line, (key, *rates) in block[top + 1 :]:
        if not is_blank(rates[len(columns) :]):
            raise place.error("the row has more rates than its grid has columns", "Export it again", line)
        for column, rate in zip_longest(columns, rates[: len(columns)], fillvalue=""):
            # A table with one axis has one column, whose header means nothing.
            cells.append(((key,) if len(axes) == 1 else (key, column), rate, line))
    return Part(_labelled(block, "table description:"), _labelled(block, "scaling factor:"), axes, cells)
