"""Where the rows of CSV text start and end, found without splitting their cells.

It works on code units (bytes, or pairs of them in UTF-16), so places in the text are places in the file.
"""

from dataclasses import dataclass

import numpy as np

from thiele.files.csv_rows import open_quote

_LF, _CR, _QUOTE = map(ord, '\n\r"')
_BLANKS = ' \t\r\n"\x1a'  # the last is the end mark of DOS programs


@dataclass(frozen=True)
class Records:
    """Record i is units[bounds[i] : bounds[i + 1]], with its line end, and starts on line lines[i]."""

    bounds: np.ndarray
    lines: np.ndarray  # as long as bounds
    filled: np.ndarray  # whether a record holds more than separators and spaces


def code_units(data: bytes, encoding: str) -> np.ndarray:
    width = 2 if "utf-16" in encoding else 4 if "utf-32" in encoding else 1
    return np.frombuffer(data, f"{'>' if encoding.endswith('be') else '<'}u{width}", len(data) // width)


def find_records(units: np.ndarray, separator: str, line: int, file: str, *, final: bool) -> Records:
    """The complete records of text that starts with one, on `line`. Unless `final`, more text follows."""
    ends = _line_ends(units, final)
    lines = np.arange(line + 1, line + 1 + len(ends))
    quotes = np.flatnonzero(units == _QUOTE)
    if len(quotes):
        quotes = _enclosing(quotes, units, separator)
        outside = np.searchsorted(quotes, ends) % 2 == 0
        stray = quotes[-1] if final and len(quotes) % 2 else None
        if not outside.all():
            stray = _stray_quote(quotes, ends, units, separator, stray)
        if stray is not None:
            raise open_quote(file, line + int(np.searchsorted(ends, stray)))
        ends, lines = ends[outside], lines[outside]
    bounds, lines = np.append(0, ends + 1), np.append(line, lines)
    if final and bounds[-1] < len(units):
        bounds, lines = np.append(bounds, len(units)), np.append(lines, lines[-1] + 1)
    return Records(bounds, lines, _filled(units, bounds, separator))


def _among(units: np.ndarray, characters: str) -> np.ndarray:
    found = np.zeros(len(units), bool)
    for character in characters:
        found |= units == ord(character)
    return found


def _line_ends(units: np.ndarray, final: bool) -> np.ndarray:
    ends, returns = units == _LF, units == _CR
    if returns.any():
        returns[:-1] &= ~ends[1:]
        returns[-1] &= final  # its line feed may be in the next block
        ends |= returns
    return np.flatnonzero(ends)


def _enclosing(quotes: np.ndarray, units: np.ndarray, separator: str) -> np.ndarray:
    """The quotes that open and close by turns. One in the middle of a bare cell, as in 5" disk, is text."""
    before = units[quotes - 1]
    starts_cell = _among(before, separator + "\r\n") | (quotes == 0)
    if (starts_cell | (before == _QUOTE))[::2].all():
        return quotes
    kept: list[int] = []
    for place, opens in zip(quotes.tolist(), starts_cell.tolist(), strict=True):
        if len(kept) % 2 or opens or (kept and kept[-1] == place - 1):
            kept.append(place)
    return np.array(kept, np.int64)


def _stray_quote(
    quotes: np.ndarray, ends: np.ndarray, units: np.ndarray, separator: str, otherwise: int | None
) -> int | None:
    """A quote that swallows rows as far as another, which is then in the middle of a cell."""
    closing = quotes[1::2]
    opening = quotes[::2][: len(closing)]
    spans_lines = np.searchsorted(ends, opening) != np.searchsorted(ends, closing)
    ends_cell = _among(units.take(closing + 1, mode="clip"), separator + _BLANKS)
    stray = opening[spans_lines & ~ends_cell]
    return int(stray[0]) if len(stray) else otherwise


def _filled(units: np.ndarray, bounds: np.ndarray, separator: str) -> np.ndarray:
    starts, blanks = bounds[:-1], separator + _BLANKS
    filled = ~_among(units[starts], blanks)
    if not filled.all():  # in a file with every cell quoted, the second unit tells
        filled |= ~_among(units[np.minimum(starts + 1, bounds[1:] - 1)], blanks)
    if not filled.all():
        return np.logical_or.reduceat(~_among(units[: bounds[-1]], blanks), starts)
    return filled
