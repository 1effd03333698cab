"""A small CSV or Excel file, read whole as text."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from thiele.errors import InputError, Problem
from thiele.files.excel import is_workbook, read_worksheet
from thiele.files.layout import find_header, find_separator, is_blank, require_text, split_rows
from thiele.files.text import decode, read_bytes


@dataclass(frozen=True, slots=True)
class Sheet:
    """A table without its titles, empty rows and empty columns."""

    headers: list[str]  # as written; "" above a column that has values but no name
    columns: list[list[str]]
    rows: list[int]  # the line that an editor shows
    separator: str | None  # None for a workbook


def read_cells(path: str | Path, sheet: str | None = None) -> list[list[str]]:
    """Every cell. A row's index + 1 is its line, so a row with line breaks is followed by empty lists."""
    return read_grid(path, sheet)[0]


def read_grid(path: str | Path, sheet: str | None = None) -> tuple[list[list[str]], str | None]:
    """The cells as `read_cells` gives them, and the separator, which `infer_decimal` asks for."""
    if is_workbook(path):
        return list(read_worksheet(path, sheet).rows()), None
    text = decode(read_bytes(path)).rstrip("\x1a")  # the end mark of DOS programs
    require_text(text, str(path))
    separator = find_separator(text[: 1 << 18])
    grid: list[list[str]] = []
    try:
        for line, cells in split_rows(text, separator):
            grid += [[] for _ in range(line - 1 - len(grid))]
            grid.append(cells)
    except csv.Error:
        raise open_quote(str(path), len(grid) + 1) from None
    if '"' in text:
        _require_closed_quotes(text, separator, str(path))
    return grid, separator


def read_sheet(path: str | Path, sheet: str | None = None) -> Sheet:
    grid, separator = read_grid(path, sheet)
    rows = [(line, cells) for line, cells in enumerate(grid, 1) if not is_blank(cells)]
    (_, names), *body = rows[find_header(rows, str(path)) :]
    for line, cells in body:
        if separator and not is_blank(cells[len(names) :]):
            cause, fix = wrong_width("more", len(names))
            raise InputError(Problem(file=str(path), row=line, cause=cause, fix=fix))
    headers, columns = [], []
    for index, name in enumerate(names):
        column = [cells[index] if index < len(cells) else "" for _, cells in body]
        if name.strip() or not is_blank(column):
            headers.append(name)
            columns.append(column)
    return Sheet(headers, columns, [line for line, _ in body], separator)


def wrong_width(comparison: str, width: int) -> tuple[str, str]:
    """The cause and the fix for a row with "more" or "fewer" cells than the header."""
    fix = "Give it one cell for each header, with quotes around any value that holds the separator"
    return f"the row has {comparison} cells than the header's {width}", fix


def open_quote(file: str, line: int) -> InputError:
    fix = "Close the quote or remove it, and check that the file was not cut short"
    return InputError(
        Problem(file=file, row=line, cause="a quote opens a cell and does not close it", fix=fix)
    )


def _require_closed_quotes(text: str, separator: str, file: str) -> None:
    """A stray quote would swallow the rows below it, as far as the next quote."""
    edge = rf"{re.escape(separator)}\r\n"
    for cell in re.finditer(rf'(?<![^{edge}])"((?:[^"]++|"")*+)(")?([^{edge}]*)', text):
        inside, closed, after = cell.groups()
        if not closed or (after.strip() and ("\n" in inside or "\r" in inside)):
            raise open_quote(file, len(re.findall(r"\r\n?|\n", text[: cell.start()])) + 1)
