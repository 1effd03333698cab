"""CSV text, split row by row: slowly, but whatever the rows' widths, and with the line of each fault."""

import csv
import re

from thiele.errors import InputError, Problem
from thiele.files.layout import is_blank, split_rows


def filled_rows(text: str, separator: str, file: str, first_line: int = 1) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the line on which it starts."""
    text = text.rstrip("\x1a")  # the end mark of DOS programs
    rows, last = [], 0
    try:
        for last, cells in split_rows(text, separator):
            if not is_blank(cells):
                rows.append((first_line + last - 1, cells))
    except csv.Error:
        raise open_quote(file, first_line + last) from None
    if '"' in text:
        _require_closed_quotes(text, separator, file, first_line)
    return rows


def wrong_width(comparison: str, width: int) -> tuple[str, str]:
    """The cause and the fix for a row with "more" or "fewer" cells than the header."""
    fix = "Give it one cell for each header, with quotes around any value that holds the separator"
    return f"the row has {comparison} cells than the header's {width}", fix


def open_quote(file: str, line: int) -> InputError:
    fix = "Close the quote or remove it, and check that the file was not cut short"
    return InputError(
        Problem(file=file, row=line, cause="a quote opens a cell and does not close it", fix=fix)
    )


def _require_closed_quotes(text: str, separator: str, file: str, first_line: int) -> None:
    """A stray quote would swallow the rows below it, as far as the next quote."""
    edge = rf"{re.escape(separator)}\r\n"
    for cell in re.finditer(rf'(?<![^{edge}])"((?:[^"]++|"")*+)(")?([^{edge}]*)', text):
        inside, closed, after = cell.groups()
        if not closed or (after.strip() and ("\n" in inside or "\r" in inside)):
            raise open_quote(file, len(re.findall(r"\r\n?|\n", text[: cell.start()])) + first_line)
