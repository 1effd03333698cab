"""Prophet's text layout (.rpt, .fac): a header that starts with "!", then rows that start with "*".

The marks fill column A, which holds no data. Settings such as NUMLINES may come above, and a footer below.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from thiele.errors import InputError, Problem
from thiele.files.text import read_start, utf8_blocks

_START_BYTES = 1 << 18
_BLOCK_BYTES = 1 << 22
_HEADER = re.compile(r'[ "]*!(\d{0,3})[ "]*([,;\t|])')
_ROW = re.compile(r'[ "]*\*[ "]*(?:[,;\t|]|$)')
_CAPTIONS = re.compile(r'[ "]*&[ "]*[,;\t|]')  # a second line of names
_BLANK = re.compile(r"[\s,;|\x1a]*$")
_NUMLINES = re.compile(r'[ "]*NUMLINES[\s",;|]+(\d{1,18})[\s",;|]*$', re.IGNORECASE)
_NOT_A_PLAIN_ROW = re.compile(rb"\n(?!\*[,;\t|])([^\n]*)(?=\n)")


@dataclass(frozen=True, slots=True, kw_only=True)
class ProphetLayout:
    separator: str
    header_line: int
    row_lines: range  # every line in it is a row or is blank
    keys: int | None  # a table headed "!3" has two key columns


def find_layout(path: str | Path) -> ProphetLayout | None:
    """Where the header and the rows are, or None for a file in another layout."""
    start, encoding = read_start(path, _START_BYTES)
    lines = re.split(r"\r\n?|\n", start) if "!" in start else []
    at = next((i for i, line in enumerate(lines) if _HEADER.match(line) or _ROW.match(line)), None)
    if at is None or not (mark := _HEADER.match(lines[at])):
        return None
    declared = next((int(found[1]) for found in map(_NUMLINES.match, lines[:at]) if found), None)
    below = next((line for line in lines[at + 1 :] if not (_CAPTIONS.match(line) or _BLANK.match(line))), "*")
    if declared is None and not _ROW.match(below):
        return None
    row_lines, rows = _find_rows(path, encoding, at + 1)
    if declared not in (None, rows):
        cause = f"NUMLINES is {declared:,}, but the file has {rows:,} rows that start with *"
        fix = "Check that the file is complete, and correct NUMLINES if it is"
        raise InputError(Problem(file=str(path), cause=cause, fix=fix))
    keys = int(mark[1]) - 1 if mark[1] and int(mark[1]) > 1 else None
    return ProphetLayout(separator=mark[2], header_line=at + 1, row_lines=row_lines, keys=keys)


def _find_rows(path: str | Path, encoding: str, header_line: int) -> tuple[range, int]:
    """The lines from the first row to the last, and the number of rows."""
    first = stop = header_line + 1
    rows, footer = 0, None
    for line, count, text in _runs_of_lines(path, encoding):
        if line <= header_line or _BLANK.match(text) or (not rows and _CAPTIONS.match(text)):
            continue
        if _HEADER.match(text):
            cause, fix = "the file has a second header", "Put each header and its rows in a file of their own"
            raise InputError(Problem(file=str(path), row=line, cause=cause, fix=fix))
        if not _ROW.match(text):
            footer = footer or line
        elif footer:
            cause = f"the line does not start with *, but rows go on below it, at row {line}"
            fix = "Start it with * if it is a row. Otherwise remove it, or the rows below it"
            raise InputError(Problem(file=str(path), row=footer, cause=cause, fix=fix))
        else:
            first, stop, rows = first if rows else line, line + count, rows + count
    return range(first, stop), rows


def _runs_of_lines(path: str | Path, encoding: str) -> Iterator[tuple[int, int, str]]:
    """A line's number, 1 and its text; or for a run of plain rows, its first line, its length and "*"."""
    line = 1
    for block in _whole_lines(path, encoding):
        done = 0
        for other in _NOT_A_PLAIN_ROW.finditer(block):
            if rows := block.count(b"\n", done, other.start()):
                yield line, rows, "*"
            yield line + rows, 1, other[1].decode(errors="replace")
            line, done = line + rows + 1, other.end()
        if rows := block.count(b"\n", done) - 1:
            yield line, rows, "*"
        line += rows


def _whole_lines(path: str | Path, encoding: str) -> Iterator[bytes]:
    """Blocks that start and end with a line feed, which stands for every kind of line end."""
    rest, after_return = b"\n", False
    for block in utf8_blocks(path, encoding, _BLOCK_BYTES):
        text = rest + (block.removeprefix(b"\n") if after_return else block)
        text, after_return = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), block.endswith(b"\r")
        end = text.rfind(b"\n")
        yield text[: end + 1]
        rest = text[end:][:_BLOCK_BYTES]  # only a line's start matters
    yield rest + b"\n"
