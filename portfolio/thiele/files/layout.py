"""Finding a table in a file as people save it: the separator, and the header below any titles."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, islice

from thiele.errors import InputError, Problem
from thiele.names import header

SAMPLE_ROWS = 200  # the header is looked for among this many rows that are not empty

Row = tuple[int, Sequence[str]]  # the line that an editor shows, and the cells

_SEPARATORS = (",", ";", "\t", "|")
_SHOWN_ROWS, _SHOWN_CELLS, _SHOWN_CHARACTERS = 6, 10, 20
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


def is_separator(value: object) -> bool:
    """Whether a user's `separator` can part cells."""
    if not isinstance(value, str) or len(value) != 1:
        return False
    return value == "\t" or (value.isascii() and value.isprintable() and not value.isalnum() and value != '"')


def sample_rows(
    text: str, separator: str, count: int = SAMPLE_ROWS, first_line: int = 1
) -> list[tuple[int, list[str]]]:
    """The first rows that are not empty, from `first_line` on, as far as they can be split."""
    rows: list[tuple[int, list[str]]] = []
    # A wrong separator can leave a quote open. A real fault is reported when the rows are read.
    with suppress(csv.Error):
        filled = (row for row in split_rows(text, separator) if row[0] >= first_line and not is_blank(row[1]))
        rows.extend(islice(filled, count))
    return rows


def find_separator(text: str, header_line: int | None = None) -> str:
    """The separator under which the start of a file looks most like a table."""
    if declared := _DECLARED.match(text):
        return declared[1]

    def likeness(separator: str) -> tuple[int, ...]:
        rows = sample_rows(text, separator, first_line=header_line or 1) if separator in text else []
        if not rows:
            return ()
        names, *body = (cells for _, cells in rows[0 if header_line else find_header(rows) :])
        if len(names) == 1:
            return ()
        alike = sum(len(cells) == len(names) for cells in body)
        split = sum(len(cells) > 1 for cells in body)
        # A mark that parts the header and hardly any row belongs to the names, however usual they look.
        parts_rows = 4 * split >= len(body) > 0
        return parts_rows, _usual(names), 2 * split >= len(body), _is_words(names), alike, len(names)

    return max(_SEPARATORS, key=likeness)


def find_header(rows: Sequence[Row], file: str | None = None, header_line: int | None = None) -> int:
    """Which of these rows, none of them empty, is the header. `header_line` is the user's `header`."""
    if header_line is not None:
        return _stated_header(rows, file, header_line)
    if not rows:
        fix = "Give it a header and a row of values"
        raise InputError(Problem(file=file, cause="the file is empty", fix=fix))
    rows = rows[:SAMPLE_ROWS]
    filled = [_filled(cells) for _, cells in rows]
    # The second widest row sets the width, so that one overlong row does not make a title of the header.
    width = sorted(filled)[-2 if len(rows) > 2 else -1]
    wide = [i for i, (_, cells) in enumerate(rows) if 2 * filled[i] > width or _usual(cells) > 1]
    best = wide[0]
    if best and _lacks_only_a_corner(rows[best - 1][1], rows[best][1]):
        return best - 1
    for i in wide[1:]:
        names, (line, cells) = rows[best][1], rows[i]
        if not _is_words(cells):
            if _is_words(names) and (_usual(names) or filled[best] >= filled[i]):
                break
            continue
        # A title with separators in it is as wide as a header, but the header is nearer to the figures.
        above_figures = i + 1 < len(rows) and not _is_words(rows[i + 1][1])
        set_apart = above_figures and (line > rows[i - 1][0] + 1 or not _is_words(names))
        outranks = (_usual(cells), filled[i], set_apart) > (_usual(names), filled[best], False)
        # A setting such as "rows,age" or a merged caption may hold usual names, but fewer than the figures.
        is_unsure = _usual(names) < 2 or filled[best] < sum(bool(name.strip()) for name in names)
        below_settings = above_figures and is_unsure and filled[best] < filled[i + 1] <= filled[i]
        if below_settings or (filled[i] >= filled[best] and outranks):
            best = i
    return best


def _stated_header(rows: Sequence[Row], file: str | None, header_line: int) -> int:
    lines = [line for line, _ in rows]
    if header_line not in lines:
        cause = f"header = {header_line}, but that row is empty or past the end"
        fix = "Give the number that an editor shows beside the columns' names"
        raise InputError(Problem(file=file, cause=cause, fix=fix, excerpt=excerpt(rows)))
    return lines.index(header_line)


def require_names(cells: Sequence[str], file: str, line: int) -> None:
    """Refuse a row of figures as a header, which would lose that row."""
    filled = [cell for cell in cells if cell.strip()]
    if not _usual(cells) and 3 * sum(map(is_figure, filled)) > len(filled):
        cause = "the first row of the table holds values, not the columns' names"
        fix = "Add a header above it, or give the header's row with header = N"
        raise InputError(Problem(file=file, row=line, cause=cause, fix=fix, excerpt=excerpt([(line, cells)])))


def excerpt(rows: Sequence[Row], header_line: int | None = None) -> tuple[str, ...]:
    """The first rows as they were read, for a Problem: numbered, aligned and under their columns' letters."""
    at = next((i for i, (line, _) in enumerate(rows) if line == header_line), 0)
    rows = rows[max(0, at + 3 - _SHOWN_ROWS) :][:_SHOWN_ROWS]
    if not rows:
        return ()
    width = max(len(cells) for _, cells in rows)
    grid = [["", *map(column_letters, range(min(width, _SHOWN_CELLS)))]]
    for line, cells in rows:
        label = f"{line} (header)" if line == header_line else str(line)
        more = ["…"] if len(cells) > _SHOWN_CELLS else []
        grid.append([label, *map(_shortened, cells[:_SHOWN_CELLS]), *more])
    widths = [max(len(row[i]) for row in grid if i < len(row)) for i in range(max(map(len, grid)))]
    aligned = (" | ".join(map(str.ljust, row, widths)).rstrip() for row in grid)
    return "The first rows were read as:", *(f"  {line}" for line in aligned)


def _shortened(cell: str) -> str:
    cell = " ".join(cell.split())
    return cell if len(cell) <= _SHOWN_CHARACTERS else cell[: _SHOWN_CHARACTERS - 1] + "…"


def column_letters(index: int) -> str:
    """0 is A, and 26 is AA."""
    before, last = divmod(index, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def column_index(letters: str) -> int:
    places = enumerate(reversed(letters.upper()))
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in places) - 1


def is_figure(cell: str) -> bool:
    return _FIGURE.fullmatch(cell.strip()) is not None


def require_text(text: str, file: str) -> None:
    if "\0" in text[:4096]:
        fix = "Save it as CSV, Excel or Parquet, and unpack it if it is compressed"
        raise InputError(Problem(file=file, cause="the file is not text, or is damaged", fix=fix))


def _usual(cells: Sequence[str]) -> int:
    return sum(header(cell) in _USUAL_HEADERS for cell in cells)


def _is_words(cells: Sequence[str]) -> bool:
    return not any(map(is_figure, cells))


def _lacks_only_a_corner(names: Sequence[str], figures: Sequence[str]) -> bool:
    """Whether one name stands above the second of two figures, as pandas writes a series."""
    named, used = ([i for i, cell in enumerate(cells) if cell.strip()] for cells in (names, figures))
    return len(used) == 2 and named == used[1:] and all(is_figure(figures[i]) for i in used)


def _filled(cells: Sequence[str]) -> int:
    """A caption that is merged over several columns, as "Men" may be above a header, counts once."""
    if _is_words(cells):
        cells = [cell for cell, _ in groupby(cells)]
    return sum(bool(cell.strip()) for cell in cells)
