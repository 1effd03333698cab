"""Errors, merged cells and the date system of an .xlsb workbook, whose records [MS-XLSB] describes."""

import struct
from collections.abc import Iterator
from zipfile import ZipFile

from thiele.files.excel.markup import Markup, area
from thiele.files.excel.xlsx import linked_part

_ROW, _ERROR, _FORMULA_ERROR, _WORKBOOK_PROPERTIES, _SHEET, _MERGED = 0, 3, 11, 153, 156, 176


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    markup, links = Markup(), {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _WORKBOOK_PROPERTIES:
            markup.counts_from_1904 = bool(data[0] & 1)
        elif kind == _SHEET:
            link, rest = _text(data[8:])
            links[_text(rest)[0]] = link
    row = 0
    for kind, data in _records(
        archive.read(linked_part(archive, "xl/_rels/workbook.bin.rels", links[sheet]))
    ):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", data)
        elif kind in (_ERROR, _FORMULA_ERROR):
            markup.add_error(row, *struct.unpack_from("<I4xB", data))
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", data)
            markup.merged.append(area((top, left), (bottom, right)))
    return markup


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _number(part, at)
        size, at = _number(part, at)
        yield kind, part[at : at + size]
        at += size


def _number(part: bytes, at: int) -> tuple[int, int]:
    """A number in up to four bytes of seven bits each, and where it ends."""
    number = 0
    for shift in (0, 7, 14, 21):
        number, at = number | (part[at] & 0x7F) << shift, at + 1
        if part[at - 1] < 0x80:
            break
    return number, at


def _text(data: bytes) -> tuple[str, bytes]:
    """A counted string, and what follows it."""
    end = 4 + 2 * max(struct.unpack_from("<i", data)[0], 0)
    return data[4:end].decode("utf-16-le"), data[end:]
