"""Finding a table in a file as people save it: the separator, and the header below any titles."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from thiele.errors import InputError, Problem
from thiele.names import header

SAMPLE_ROWS = 200  # the header is looked for among this many rows that are not empty

_SEPARATORS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[\r\n]', re.IGNORECASE)  # a first line that Excel obeys
_FIGURE = re.compile(r"[-+(]?[.,]?\d[\d\s.,:/%)eE+-]*")
_USUAL_HEADERS = frozenset(
    {"policy_id", "product", "entry_age", "duration", "term", "state", "count", "premium", "sum_assured"}
    | {"issue_date", "birth_date", "sex", "age", "policy_year", "year", "t", "qx", "value", "rate"}
)


def is_blank(cells: Sequence[str]) -> bool:
    return not any(map(str.strip, cells))


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row of CSV text, with the line on which it starts. It may raise csv.Error."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    line = 1
    for cells in reader:
        yield line, [] if line == 1 and _DECLARED.match(text) else cells
        line = reader.line_num + 1


def sample_rows(text: str, separator: str, count: int = SAMPLE_ROWS) -> list[tuple[int, list[str]]]:
    """The first rows that are not empty, as far as they can be split."""
    rows: list[tuple[int, list[str]]] = []
    # A wrong separator can leave a quote open. A real fault is reported when the rows are read.
    with suppress(csv.Error):
        rows.extend(islice((row for row in split_rows(text, separator) if not is_blank(row[1])), count))
    return rows


def find_separator(text: str) -> str:
    """The separator under which the start of a file looks most like a table."""
    if declared := _DECLARED.match(text):
        return declared[1]

    def likeness(separator: str) -> tuple[int, ...]:
        rows = sample_rows(text, separator) if separator in text else []
        if not rows:
            return ()
        names, *body = (cells for _, cells in rows[find_header(rows) :])
        if len(names) == 1:
            return ()
        alike = sum(len(cells) == len(names) for cells in body)
        split = sum(len(cells) > 1 for cells in body)
        return _usual(names), 2 * split >= len(body), _is_words(names), alike, len(names)

    return max(_SEPARATORS, key=likeness)


def find_header(rows: Sequence[tuple[int, Sequence[str]]], file: str | None = None) -> int:
    """Which of these numbered rows, none of them empty, is the header."""
    if not rows:
        fix = "Give it a header and a row of values"
        raise InputError(Problem(file=file, cause="the file is empty", fix=fix))
    rows = rows[:SAMPLE_ROWS]
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    # The second widest row sets the width, so that one overlong row does not make a title of the header.
    width = sorted(filled)[-2 if len(rows) > 2 else -1]
    wide = [i for i, (_, cells) in enumerate(rows) if 2 * filled[i] > width or _usual(cells) > 1]
    best = wide[0]
    for i in wide[1:]:
        names, (line, cells) = rows[best][1], rows[i]
        if not _is_words(cells):
            if _is_words(names) and (_usual(names) or filled[best] >= filled[i]):
                break
            continue
        # A title with separators in it is as wide as a header, but the header is nearer to the figures.
        above_figures = i + 1 < len(rows) and not _is_words(rows[i + 1][1])
        set_apart = above_figures and (line > rows[i - 1][0] + 1 or not _is_words(names))
        if filled[i] >= filled[best] and (_usual(cells), filled[i], set_apart) > (
            _usual(names),
            filled[best],
            False,
        ):
            best = i
    return best


def require_names(cells: Sequence[str], file: str, line: int) -> None:
    """Refuse a row of figures as a header, which would lose that row."""
    filled = [cell for cell in cells if cell.strip()]
    if not _usual(cells) and 3 * sum(not _is_words([cell]) for cell in filled) > len(filled):
        cause = "the first row of the table holds values, not the columns' names"
        raise InputError(Problem(file=file, row=line, cause=cause, fix="Add a header above it"))


def require_text(text: str, file: str) -> None:
    if "\0" in text[:4096]:
        fix = "Save it as CSV, Excel or Parquet, and unpack it if it is compressed"
        raise InputError(Problem(file=file, cause="the file is not text, or is damaged", fix=fix))


def _usual(cells: Sequence[str]) -> int:
    return sum(header(cell) in _USUAL_HEADERS for cell in cells)


def _is_words(cells: Sequence[str]) -> bool:
    return not any(_FIGURE.fullmatch(cell.strip()) for cell in cells)
