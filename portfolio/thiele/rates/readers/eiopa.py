"""The spot rates of EIOPA's monthly workbook of risk-free term structures."""

import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import dropwhile
from pathlib import Path

import numpy as np

from thiele.errors import suggest
from thiele.files.layout import Row, is_figure
from thiele.files.spreadsheet import WorkbookSheet
from thiele.names import folded, header
from thiele.rates.file_cache import FileCache
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.table_options import LAYOUT, Options

_BASE_SHEETS = ("RFR_spot_no_VA", "RFR_spot_with_VA")
_CURVE_CODE = re.compile(r"[A-Z]+_(\d\d?)_(\d\d?)_(\d{4})_.*", re.IGNORECASE)
_HEADER_ROWS = 10


def read(path: Path, options: Options, place: Place, cache: FileCache) -> RawTable:
    options.refuse(place, "an EIOPA workbook", "across", *LAYOUT)
    if folded(options.sheet or "") not in map(folded, _BASE_SHEETS):
        cause = "an EIOPA workbook has spot rates without the volatility adjustment, and with it"
        if "shock" in folded(options.sheet or ""):
            cause = "EIOPA's shocked sheets hold formulas whose saved results cannot be trusted"
        choices = " or ".join(f'sheet = "{name}"' for name in _BASE_SHEETS)
        raise place.error(cause, f"Choose {choices}, and put any shock in a scenario")
    rows = list(cache.once(WorkbookSheet, path, options.sheet).rows())
    at = next((i for i, (_, cells) in enumerate(rows[:_HEADER_ROWS]) if i and _has_codes(cells)), None)
    if at is None:
        raise place.error(f"the sheet {options.sheet!r} has no row of curve codes", "Use EIOPA's own file")
    titles, codes = rows[at - 1][1], rows[at][1]
    below = rows[at + 1 :]
    maturity = _maturity_column(below, codes)
    if maturity is None:
        raise place.error(f"the sheet {options.sheet!r} has no maturities 1, 2, 3, …", "Use EIOPA's own file")
    curves = [(title.strip(), i) for i, title in enumerate(titles) if i != maturity and title.strip()]
    chosen = [i for title, i in curves if header(title) == header(options.value or "")]
    if len(chosen) != 1:
        cause = f"there is no curve {options.value!r}" if options.value else 'choose a curve with value = "…"'
        raise place.error(cause, suggest(options.value or "", dict(curves)))
    # Parameters come first. Below them a row with a rate is kept whatever its maturity says, so none is lost.
    body = list(dropwhile(lambda row: not is_figure(_cell(row[1], maturity)), below))
    body = [row for row in body if is_figure(_cell(row[1], maturity)) or is_figure(_cell(row[1], chosen[0]))]
    columns = [
        Column.of_text(title, [_cell(cells, index) for _, cells in body])
        for title, index in (("t", maturity), (titles[chosen[0]], chosen[0]))
    ]
    code = _cell(codes, chosen[0]).strip()
    as_of = _reference_date(code)
    notes = (f"EIOPA's curve {code}, as at {as_of}.",) if as_of else ()
    options = replace(options, interpolate=options.interpolate or "forward")
    return RawTable(place, columns, np.array([line for line, _ in body]), options, notes=notes, as_of=as_of)


def _cell(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _maturity_column(rows: Sequence[Row], codes: Sequence[str]) -> int | None:
    """Column B in EIOPA's own file: it has no curve code, and its figures are whole years."""
    for index in (index for index, code in enumerate(codes) if not _has_codes([code])):
        figures = [cell.strip() for _, cells in rows if is_figure(cell := _cell(cells, index))]
        if figures and figures[0].isdigit():
            return index
    return None


def _has_codes(cells: Sequence[str]) -> bool:
    """The row under the curves' names has their codes."""
    return any(_CURVE_CODE.fullmatch(cell.strip()) for cell in cells)


def _reference_date(code: str) -> date | None:
    """From a code such as EUR_31_12_2025_SWP. The caption on the workbook's menu can be years out of date."""
    with suppress(ValueError):
        if found := _CURVE_CODE.fullmatch(code):
            day, month, year = map(int, found.groups())
            return date(year, month, day)
    return None


def is_curves(path: Path) -> bool:
    """Whether a workbook has EIOPA's base sheets. Damage is left to be reported when its cells are read."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            listing = part.read(1 << 20)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError, ValueError):
        return False
    return all(f'name="{name}"'.encode() in listing for name in _BASE_SHEETS)
