"""From the columns that a reader found to rows: which are keys, which hold values, and which rows stay."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thiele.errors import InputError, suggest
from thiele.files.numbers import infer_decimal, parse_numbers
from thiele.names import header
from thiele.rates.columns import Column, Reading, must_be_numeric, without_plus
from thiele.rates.options import Options
from thiele.rates.rows import Place, Rows, holds_text, words
from thiele.rates.table import shown

# Where several of one set stand together they are figures about each age, and none of them is a key.
_ESTIMATES = frozenset({"exposure", "transitions", "mu", "lower", "upper"})
_LIFE_TABLE = frozenset({"lx", "dx", "qx", "px", "mx", "ax", "tx", "ex"})
_VALUE_NAMES = frozenset({"value", "rate", "q", "qx", "mu"})
_DIGIT = re.compile(r"\d")


@dataclass(frozen=True, eq=False)
class Frame:
    """What a reader found. `options` are the user's, with the format's own defaults filled in."""

    place: Place
    columns: Sequence[Column]
    lines: np.ndarray
    options: Options
    separator: str | None = ","  # of a CSV file, as evidence of its decimal mark
    notes: tuple[str, ...] = ()

    def column(self, title: str, option: str) -> Column:
        """The column that an option names. Letter case decides only between such as lx and Lx."""
        found = [column for column in self.columns if column.name == header(title)]
        if len(found) > 1:
            found = [column for column in found if column.title.strip() == title.strip()] or found
        if len(found) > 1:
            raise self.place.error(f"{len(found)} columns are headed {title!r}", "Rename or remove one")
        if not found:
            known = [column.title.strip() for column in self.columns if column.name]
            raise self.place.error(
                f"{option} names {title!r}, but there is no such column", suggest(title, known)
            )
        return found[0]


def select(frame: Frame) -> Rows:
    frame = _renamed(frame)
    options, place = frame.options, frame.place
    if not len(frame.lines) or not frame.columns:
        raise place.error("the table has no rows", "Give it a header and a row of values")
    filters = {
        frame.column(title, "where"): wanted
        for title, wanted in (options.where or {}).items()
        if header(title) != options.across
    }
    free = [column for column in frame.columns if column not in filters]
    keys, values = _grid_columns(frame, free) if options.across else _list_columns(frame, free)
    _check_keys(frame, keys, values)

    reading = Reading(place, frame.lines, _decimal(frame, [*filters, *keys, *values]))
    kept = np.arange(len(frame.lines))
    for column, wanted in filters.items():
        kept = kept[_matching(replace(reading, lines=frame.lines[kept]), column.take(kept), wanted)]
    reading = replace(reading, lines=frame.lines[kept])
    by_name = {column.name: reading.keys(column.take(kept)) for column in keys}
    if options.across:
        return _unstacked(reading, by_name, [column.take(kept) for column in values], options.across, options)
    return Rows(place, by_name, reading.values(values[0].take(kept)), reading.lines)


def _renamed(frame: Frame) -> Frame:
    titles = {frame.column(old, "rename"): new for old, new in (frame.options.rename or {}).items()}
    return replace(frame, columns=[replace(c, title=titles.get(c, c.title)) for c in frame.columns])


def _list_columns(frame: Frame, free: list[Column]) -> tuple[list[Column], list[Column]]:
    """The keys and the one column of values."""
    options, names = frame.options, {column.name for column in frame.columns}
    figures: set[str] = set()
    if names >= _ESTIMATES:
        figures, usual = names & _ESTIMATES, "mu"
    elif len(names & _LIFE_TABLE) > 1:
        figures, usual = names & _LIFE_TABLE, "lx" if options.survivors else "qx"
    stated = _stated_keys(frame, free)
    if options.value:
        value = frame.column(options.value, "value")
    elif figures and usual in names:
        value = frame.column(usual, "value")
    else:
        value = _value_column(frame, [column for column in free if column not in (stated or ())], figures)
    if stated is not None:
        return stated, [value]
    others = [column for column in free if column is not value and column.name not in figures]
    return [column for column in others if not _numbers_the_rows(column)], [value]


def _value_column(frame: Frame, columns: list[Column], figures: set[str]) -> Column:
    """The last column. Where that can only be a key, a column whose name says that it holds the values."""
    if columns and not figures:
        last, named = columns[-1], [column for column in columns if column.name in _VALUE_NAMES]
        is_words = holds_text(last.cells) and not any(map(_DIGIT.search, last.cells))
        if len(named) == 1 and (is_words or must_be_numeric(last.name)):
            return named[0]
        if not must_be_numeric(last.name):
            return last
    titles = ", ".join(column.title for column in frame.columns[:20])
    raise frame.place.error(
        f"it is not clear which column holds the values: {titles}", 'Name it with value = "…"'
    )


def _grid_columns(frame: Frame, free: list[Column]) -> tuple[list[Column], list[Column]]:
    """The keys at the left of a grid, and the columns whose headers are values of one more key."""
    keys = _stated_keys(frame, free)
    if keys is None:
        numbered = np.flatnonzero(~np.isnan(parse_numbers([without_plus(column.title) for column in free])))
        keys = free[: numbered[0] if len(numbered) else 1]
    return keys, [column for column in free if column not in keys]


def _stated_keys(frame: Frame, free: list[Column]) -> list[Column] | None:
    options = frame.options
    if options.keys is None:
        return None
    keys = [frame.column(title, "keys") for title in options.keys if header(title) != options.across]
    return [column for column in keys if column in free]


def _numbers_the_rows(column: Column) -> bool:
    """Whether this is the index without a header that pandas and R write before the columns."""
    if column.name:
        return False
    cells = column.cells.tolist()
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _check_keys(frame: Frame, keys: list[Column], values: list[Column]) -> None:
    place, options = frame.place, frame.options
    place.check_size([1] * len(keys))
    names = [column.name for column in keys]
    if options.across and options.across not in map(header, options.where or ()):
        names.append(options.across)
    if not names or not values:
        raise place.error(
            "a table needs a key column and a column of values",
            "Add what is missing; a single number belongs under [assumptions]",
        )
    if "" in names:
        raise place.error(
            "a key column has no header",
            'Name it after its variable, such as age, or leave it out of keys = ["…"]',
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise place.error(f"the key {twice[0]} comes twice", "Rename or remove one")
    if both := [column.name for column in keys if column in values or column.name == values[0].name]:
        raise place.error(f"{both[0]} is both a key and the value", "Rename or remove one")


def _decimal(frame: Frame, columns: list[Column]) -> str:
    if frame.options.decimal:
        return frame.options.decimal
    cells = [cell for column in columns if holds_text(column.cells) for cell in column.cells]
    try:
        return infer_decimal(cells, separator=frame.separator)
    except InputError as error:
        fix = 'Add decimal = "." or decimal = "," to the table\'s options'
        raise frame.place.error(error.problems[0].cause, fix) from None


def _matching(reading: Reading, column: Column, wanted: float | str) -> np.ndarray:
    found = reading.matches(column, wanted)
    if not found.any():
        known = [cell if isinstance(cell, str) else shown(cell) for cell in dict.fromkeys(column.cells)]
        listed = ", ".join(known[:20]) + (f", … {known[-1]}" if len(known) > 20 else "")
        raise reading.place.error(
            f"no row has {column.name} {shown(wanted)}", f"In where, use one of: {listed}"
        )
    return found


def _unstacked(
    reading: Reading, keys: dict[str, np.ndarray], grid: list[Column], across: str, options: Options
) -> Rows:
    """A row for each cell of a grid."""
    headers = Column(across, words(column.title for column in grid))
    of_headers = replace(reading, lines=np.zeros(len(grid), dtype=int))
    where = {header(title): wanted for title, wanted in (options.where or {}).items()}
    if across in where:
        grid = [grid[i] for i in np.flatnonzero(_matching(of_headers, headers, where[across]))]
    reading.place.check_size((len(reading.lines), len(grid)))
    stacked = {name: np.tile(column, len(grid)) for name, column in keys.items()}
    if across not in where:
        stacked[across] = np.repeat(of_headers.keys(headers), len(reading.lines))
    if across in (order := [header(title) for title in options.keys or ()]):
        stacked = {name: stacked[name] for name in order if name in stacked}
    values = np.concatenate([reading.values(column) for column in grid])
    return Rows(reading.place, stacked, values, np.tile(reading.lines, len(grid)))
