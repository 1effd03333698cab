"""One sheet of a workbook, as text."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, BinaryIO

from thiele import limits
from thiele.errors import InputError, Problem, suggest
from thiele.files.numbers import StoredNumber
from thiele.files.text import opened, read_bytes
from thiele.names import folded

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The reader allocates 32 bytes for every cell up to the last used row and column, even an empty one.
_MOST_CELLS = limits.UNPACKED_BYTES // 32
_PLACE = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_CELL = re.compile(rb"<(?:\w+:)?c ([^<>/]*)>(.{0,20000}?)</(?:\w+:)?c>", re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^<>]*)?>([^<]+)<")

Faults = dict[int, dict[int, str]]  # by row and column, from 0


def is_workbook(path: str | Path) -> bool:
    """Told by content, since systems give the name .xls to text files too."""
    return read_bytes(path, 4) in _SIGNATURES


def sheet_rows(path: str | Path, sheet: str | None = None) -> Iterator[list[str]]:
    """Every row from the first, with every cell from column A."""
    from python_calamine import CalamineWorkbook

    with opened(path) as file, _refusing_damage(path):
        faults = _inspect(file, str(path)) if zipfile.is_zipfile(file) else {}
        file.seek(0)
        with CalamineWorkbook.from_filelike(file) as book:
            name, cells = _choose(book, sheet, str(path))
        if cells.start is None:
            return
        # iter_rows starts at the first row, but at the first column that is used.
        margin, marked = [""] * cells.start[1], faults.get(name, {})
        for index, values in enumerate(cells.iter_rows()):
            row = margin + [value if type(value) is str else _spelled(value) for value in values]
            for column, fault in marked.get(index, {}).items():
                row += [""] * (column + 1 - len(row))
                row[column] = fault
            yield row
        for index in range(cells.end[0] + 1, max(marked, default=-1) + 1):
            beyond = marked.get(index, {})
            yield [beyond.get(column, "") for column in range(max(beyond, default=-1) + 1)]


def _spelled(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e21 else StoredNumber(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return value.isoformat() if isinstance(value, date) else str(value)


def _choose(book: Any, sheet: str | None, file: str) -> tuple[str, Any]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    names = [entry.name for entry in sheets]
    if sheet is not None:
        matches = [sheet] if sheet in names else [name for name in names if folded(name) == folded(sheet)]
        if not matches:
            raise InputError(
                Problem(file=file, cause=f"there is no sheet {sheet!r}", fix=suggest(sheet, names))
            )
        return matches[0], book.get_sheet_by_name(matches[0])
    used, cells = {}, None
    for name in [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible] or names:
        if (candidate := book.get_sheet_by_name(name)).start is not None:
            used[name] = candidate.height
            cells = candidate
    if not used:
        raise InputError(Problem(file=file, cause="the workbook is empty", fix="Check the path"))
    longest = max(used, key=used.__getitem__)
    if len(used) > 1:
        fix = f'Choose one, such as sheet = "{longest}"'
        cause = f"the workbook has several sheets: {', '.join(map(repr, used))}"
        raise InputError(Problem(file=file, cause=cause, fix=fix))
    return longest, cells


@contextmanager
def _refusing_damage(path: str | Path) -> Iterator[None]:
    from python_calamine import CalamineError

    # ParseError is a SyntaxError, and zipfile raises RuntimeError for a password or an unknown packing.
    damage = CalamineError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, SyntaxError, ValueError
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        panic = type(error).__name__ == "PanicException"  # calamine's, which cannot be imported
        if not panic and not isinstance(error, (*damage, RuntimeError, OverflowError)):
            raise
        cause = f"the file is damaged, has a password or is not a workbook ({str(error)[:200]})"
        raise InputError(Problem(file=str(path), cause=cause, fix="Save it again as .xlsx or CSV")) from None


def _inspect(file: BinaryIO, path: str) -> dict[str, Faults]:
    """Refuse a workbook that is too large, and find each sheet's cells that calamine would leave blank."""
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
            cause = f"the workbook unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e9:g} GB"
            raise InputError(Problem(file=path, cause=cause, fix="Save it as CSV or Parquet"))
        # Reading every part through also shows up one that is larger than it claims.
        faults = {part: _inspect_part(archive, part, path) for part in archive.namelist()}
        if not any(faults.values()):
            return {}
        return {name: faults.get(part, {}) for name, part in _sheet_parts(archive).items()}


def _inspect_part(archive: zipfile.ZipFile, part: str, path: str) -> Faults:
    faults: Faults = {}
    height = width = 0
    with archive.open(part) as stream:
        overlap = b""  # so that no cell is cut in two
        while block := stream.read(1 << 22):
            xml, overlap = overlap + block, block[-32_000:]
            if part.endswith((".xml", ".rels")) and b"<!ENTITY" in xml:
                cause = "the workbook declares XML entities"
                raise InputError(Problem(file=path, cause=cause, fix="Save it again as .xlsx or CSV"))
            if "worksheets/" not in part or not (places := _PLACE.findall(xml)):
                continue
            height = max(height, max(int(row) for _, row in places))
            width = max(width, *map(_column_number, {letters for letters, _ in places}))
            if b't="e"' in xml or _FORMULA.search(xml):
                _find_faults(xml, faults)
    if height * width > _MOST_CELLS:
        cause = (
            f"a sheet spans {height:,} rows and {width:,} columns, past the limit of {_MOST_CELLS:,} cells"
        )
        raise InputError(Problem(file=path, cause=cause, fix="Delete any stray cells, or save it as CSV"))
    return faults


def _find_faults(xml: bytes, faults: Faults) -> None:
    for attributes, content in _CELL.findall(xml):
        value = _VALUE.search(content)
        if b't="e"' in attributes:
            fault = value[1].decode(errors="replace") if value else "#ERROR"
        elif not value and _FORMULA.search(content) and b't="str"' not in attributes:
            fault = "#FORMULA WITH NO SAVED VALUE"
        else:
            continue
        if place := _PLACE.search(b" " + attributes + b">"):
            faults.setdefault(int(place[2]) - 1, {})[_column_number(place[1]) - 1] = fault


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    from defusedxml.ElementTree import fromstring

    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        for attribute, link in sheet.items():
            if attribute.endswith("}id"):
                target = targets[link]
                parts[sheet.get("name")] = target[1:] if target.startswith("/") else f"xl/{target}"
    return parts
