"""One sheet of a workbook, as text, with what its own program would show in each cell."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time
from itertools import chain, repeat
from pathlib import Path
from typing import Any, BinaryIO

from thiele import limits
from thiele.errors import InputError, Problem, suggest
from thiele.files.excel import ods, xls, xlsb, xlsx
from thiele.files.excel.markup import MOST_CELLS, Markup, area
from thiele.files.excel.merged import filled_rows
from thiele.files.layout import column_index
from thiele.files.numbers import StoredNumber
from thiele.files.text import opened, read_bytes
from thiele.names import folded

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_NOTES_ROWS = 50
_FIGURE_IN_A_ROW = re.compile(r'(?:^|[,;\t|])[ "]*[-+]?[\d.]+[ "]*(?:$|[,;\t|])')

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ADDRESS = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


@dataclass(frozen=True)
class Worksheet:
    path: str
    cells: Any  # calamine's sheet
    markup: Markup

    def rows(self) -> Iterator[list[str]]:
        """Every row from the first, with every cell from column A."""
        with _refusing_damage(self.path):
            merged = self.markup.merged
            yield from filled_rows(self._stored_rows, merged) if merged else self._stored_rows()

    def _stored_rows(self) -> Iterator[list[str]]:
        errors, is_empty = self.markup.errors, self.cells.start is None
        # iter_rows starts at the first row, but at the first column that is used.
        margin = [] if is_empty else [""] * self.cells.start[1]
        beyond = repeat((), max(errors, default=-1) - (-1 if is_empty else self.cells.end[0]))
        for index, values in enumerate(chain(() if is_empty else self.cells.iter_rows(), beyond)):
            row = margin + [value if type(value) is str else _spelled(value) for value in values]
            for column, error in errors.get(index, {}).items():
                row += [""] * (column + 1 - len(row))
                row[column] = error
            yield row


def is_workbook(path: str | Path) -> bool:
    """Told by content, since systems give the name .xls to text files too."""
    return read_bytes(path, 4) in (_ZIP, _COMPOUND_FILE)


def read_worksheet(path: str | Path, sheet: str | None = None) -> Worksheet:
    from python_calamine import CalamineWorkbook

    with opened(path) as file, _refusing_damage(path):
        is_zip = file.read(4) == _ZIP
        if is_zip:
            _require_within_limits(file, str(path))
        file.seek(0)
        with CalamineWorkbook.from_filelike(file) as book:
            name, cells = _choose(book, sheet, str(path))
        file.seek(0)
        markup = _zipped_markup(file, name) if is_zip else xls.read_markup(file, name)
        markup.merged += [area(*corners) for corners in cells.merged_cell_ranges or ()]
    return Worksheet(str(path), cells, markup)


def _zipped_markup(file: BinaryIO, sheet: str) -> Markup:
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            return ods.read_markup(archive, sheet)
        return (xlsb.read_markup if "xl/workbook.bin" in archive.namelist() else xlsx.read_markup)(
            archive, sheet
        )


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
    used = {}
    for name in [entry.name for entry in sheets if entry.visible == SheetVisibleEnum.Visible] or names:
        if (candidate := book.get_sheet_by_name(name)).start is not None:
            used[name] = candidate
    if not used:
        raise InputError(Problem(file=file, cause="the workbook is empty", fix="Check the path"))
    used = {name: cells for name, cells in used.items() if not _is_notes(cells)} or used
    longest = max(used, key=lambda name: used[name].height)
    if len(used) > 1:
        fix = f'Choose one, such as sheet = "{longest}"'
        cause = f"the workbook has several sheets: {', '.join(map(repr, used))}"
        raise InputError(Problem(file=file, cause=cause, fix=fix))
    return longest, used[longest]


def _is_notes(cells: Any) -> bool:
    """A few lines of prose in one column, none of which looks like a row of CSV text."""
    if cells.width > 1 or cells.height > _NOTES_ROWS:
        return False
    return all(type(cell) is str and not _FIGURE_IN_A_ROW.search(cell) for (cell,) in cells.to_python())


@contextmanager
def _refusing_damage(path: str | Path) -> Iterator[None]:
    from python_calamine import CalamineError

    # ParseError is a SyntaxError, and zipfile raises RuntimeError for a password or an unknown packing.
    damage = CalamineError, zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, ValueError
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        panic = type(error).__name__ == "PanicException"  # calamine's, which cannot be imported
        if not panic and not isinstance(error, (*damage, RuntimeError, OverflowError, struct.error)):
            raise
        cause = f"the file is damaged, has a password or is not a workbook ({str(error)[:200]})"
        raise InputError(Problem(file=str(path), cause=cause, fix="Save it again as .xlsx or CSV")) from None


def _require_within_limits(file: BinaryIO, path: str) -> None:
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
            cause = f"the workbook unpacks to more than the limit of {limits.UNPACKED_BYTES / 1e9:g} GB"
            raise InputError(Problem(file=path, cause=cause, fix="Save it as CSV or Parquet"))
        # Reading every part through also shows up one that is larger than it claims.
        for part in archive.namelist():
            _inspect_part(archive, part, path)


def _inspect_part(archive: zipfile.ZipFile, part: str, path: str) -> None:
    height = width = 0
    with archive.open(part) as stream:
        overlap = b""  # so that no cell is cut in two
        while block := stream.read(1 << 22):
            xml, overlap = overlap + block, block[-1000:]
            if part.endswith((".xml", ".rels")) and b"<!ENTITY" in xml:
                cause = "the workbook declares XML entities"
                raise InputError(Problem(file=path, cause=cause, fix="Save it again as .xlsx or CSV"))
            if "worksheets/" in part and (addresses := _ADDRESS.findall(xml)):
                height = max(height, max(int(row) for _, row in addresses))
                columns = {letters for letters, _ in addresses}
                width = max(width, *(column_index(letters.decode()) + 1 for letters in columns))
    if height * width > MOST_CELLS:
        cause = f"a sheet spans {height:,} rows and {width:,} columns, past the limit of {MOST_CELLS:,} cells"
        raise InputError(Problem(file=path, cause=cause, fix="Delete any stray cells, or save it as CSV"))
