"""The spot rates of EIOPA's monthly workbook of risk-free term structures."""

import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from thiele.errors import suggest
from thiele.files.sheet import read_cells
from thiele.names import folded, header
from thiele.rates.columns import Column
from thiele.rates.frame import Frame
from thiele.rates.options import Options
from thiele.rates.rows import Place, words

_BASE_SHEETS = ("RFR_spot_no_VA", "RFR_spot_with_VA")
_CURVE_CODE = re.compile(r"[A-Z]+_(\d\d?)_(\d\d?)_(\d{4})_.*")
_MATURITY = 1  # column B
_HEADER_ROWS = 10


def read(path: Path, options: Options, place: Place) -> Frame:
    options.refuse(place, "an EIOPA workbook", "across")
    if folded(options.sheet or "") not in map(folded, _BASE_SHEETS):
        cause = "an EIOPA workbook has spot rates without the volatility adjustment, and with it"
        if "shock" in folded(options.sheet or ""):
            cause = "EIOPA's shocked sheets hold formulas whose saved results cannot be trusted"
        choices = " or ".join(f'sheet = "{name}"' for name in _BASE_SHEETS)
        raise place.error(cause, f"Choose {choices}, and put any shock in a scenario")
    grid = read_cells(path, options.sheet)
    codes = _row_of_codes(grid)
    if codes is None:
        raise place.error(f"the sheet {options.sheet!r} has no row of curve codes", "Use EIOPA's own file")
    curves = {title.strip(): i for i, title in enumerate(grid[codes - 1]) if i > _MATURITY and title.strip()}
    chosen = [i for title, i in curves.items() if header(title) == header(options.value or "")]
    if len(chosen) != 1:
        cause = f"there is no curve {options.value!r}" if options.value else 'choose a curve with value = "…"'
        raise place.error(cause, suggest(options.value or "", curves))

    def cell(row: int, column: int) -> str:
        return grid[row][column] if column < len(grid[row]) else ""

    rows = [row for row in range(codes + 1, len(grid)) if cell(row, _MATURITY).strip().isdigit()]
    columns = [
        Column("t", words(cell(row, _MATURITY) for row in rows)),
        Column(grid[codes - 1][chosen[0]], words(cell(row, chosen[0]) for row in rows)),
    ]
    notes: tuple[str, ...] = ()
    if code := _CURVE_CODE.fullmatch(cell(codes, chosen[0])):
        day, month, year = code.groups()
        notes = (f"EIOPA's curve {code[0]}, as at {year}-{month:0>2}-{day:0>2}.",)
    options = replace(options, interpolate=options.interpolate or "forward")
    return Frame(place, columns, np.array(rows) + 1, options, notes=notes)


def _row_of_codes(grid: list[list[str]]) -> int | None:
    """The row under the curves' names."""
    rows = range(1, min(len(grid), _HEADER_ROWS))
    return next((row for row in rows if any(map(_CURVE_CODE.fullmatch, grid[row]))), None)


def is_curves(path: Path) -> bool:
    """Whether a workbook has EIOPA's base sheets. Damage is left to be reported when its cells are read."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            listing = part.read(1 << 20)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError, ValueError):
        return False
    return all(f'name="{name}"'.encode() in listing for name in _BASE_SHEETS)
