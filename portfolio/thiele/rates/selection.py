"""The keys and values that a table's options select from its source."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from thiele import limits
from thiele.errors import InputError
from thiele.files.arrays import from_numpy, texts
from thiele.files.column_cells import Lines, line_array, take_lines
from thiele.files.numbers import DecimalEvidence
from thiele.names import header
from thiele.rates.column_roles import Roles, assign_roles
from thiele.rates.keys_and_values import KeyColumn, Reading
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.rows import Rows
from thiele.rates.table import LOWEST, is_age_key, shown
from thiele.rates.table_options import Options


@dataclass(frozen=True, eq=False)
class Selection:
    """`values` has a row for each of `lines`, and one column or a grid's.

    `keys` are in matching order. The one named `across` goes with the columns, and the others with the rows.
    """

    place: Place
    keys: dict[str, KeyColumn]
    across: str | None
    values: np.ndarray
    lines: Lines

    def rows(self, options: Options) -> Rows:
        """A row for each value, and more to cover what lies below a key written ≤ 20."""
        keys = {name: self._by_value(name, key.by_row()) for name, key in self.keys.items()}
        rows = Rows(self.place, keys, self.values.ravel("F"), self._by_value("", line_array(self.lines)))
        marks = {
            name: self._by_value(name, key.serves_lower)
            for name, key in self.keys.items()
            if key.serves_lower is not None
        }
        while marks:
            name, marked = marks.popitem()
            _require_first(rows, name, marked, options)
            sources, levels = _lower_rows(rows, name, np.flatnonzero(marked), options)
            lower = rows.take(sources)
            rows = rows.plus(replace(lower, keys={**lower.keys, name: levels}))
            marks = {other: np.append(flags, flags[sources]) for other, flags in marks.items()}
        return rows

    def _by_value(self, name: str, cells: np.ndarray) -> np.ndarray:
        height, width = self.values.shape
        if name == self.across:
            return np.repeat(cells, height)
        return cells if width == 1 else np.tile(cells, width)


def select(raw: RawTable) -> Selection:
    if not len(raw.lines) or not raw.columns:
        raise _explained(
            raw, raw.place.error("the table has no rows", "Give it a header and a row of values")
        )
    try:
        roles = assign_roles(raw)
    except InputError as error:
        raise _explained(raw, error) from None
    try:
        return _read(raw, roles)
    except InputError as error:
        # A bad cell in the header or just below it may mean that the header was mistaken.
        problem = error.problems[0]
        is_near = problem.column is not None and (problem.row or 0) <= raw.lines[:2][-1]
        raise (_explained(raw, error) if is_near else error) from None


def _explained(raw: RawTable, error: InputError) -> InputError:
    return raw.layout.explained(error, raw.options) if raw.layout else error


def _read(raw: RawTable, roles: Roles) -> Selection:
    options = raw.options
    used = {column: column for column in (*roles.filters, *roles.keys, *roles.values)}
    lines = raw.lines

    def keep(rows: np.ndarray | slice) -> None:
        nonlocal used, lines
        used, lines = {column: kept.take(rows) for column, kept in used.items()}, take_lines(lines, rows)

    # A table beside this one may be longer.
    from_the_left = sorted(used, key=lambda column: column.position or 0)
    if raw.layout and (filled := raw.filled_rows(from_the_left)) is not None:
        keep(filled)
    if not len(lines):
        raise raw.place.error("every value in the table is empty", "Fill them in, or name another column")
    decimal = options.decimal or _decimal(raw, list(used.values()))
    for column, wanted in roles.filters.items():
        keep(_matching(Reading(raw.place, lines, decimal), used[column], wanted))
    reading = Reading(raw.place, lines, decimal)
    keys = {column.name: reading.keys(used[column]) for column in roles.keys}
    grid = [used[column] for column in roles.values]
    if options.across:
        keys, grid = _with_headers(reading, keys, grid, options.across, options)
    raw.place.check_size((len(lines), len(grid)), keys)
    if len(grid) == 1:
        values = reading.values(grid[0])[:, np.newaxis]
    else:
        values = np.empty((len(lines), len(grid)))
        for index, column in enumerate(grid):
            values[:, index] = reading.values(column)
    return Selection(raw.place, keys, options.across, values, lines)


def _decimal(raw: RawTable, columns: list[Column]) -> str:
    evidence = DecimalEvidence()
    for mark in {column.cells.decimal for column in columns} - {None}:
        evidence.add(texts([f"0{mark}5"]))
    for cells in (column.cells for column in columns if column.cells.is_text):
        evidence.add(pc.filter(cells.entries, from_numpy(cells.typed_entries())))
    try:
        return evidence.mark(None, raw.layout.separator if raw.layout else ",")
    except InputError as error:
        fix = 'Add decimal = "." or decimal = "," to the table\'s options'
        raise raw.place.error(error.problems[0].cause, fix) from None


def _matching(reading: Reading, column: Column, wanted: float | str) -> np.ndarray:
    found = reading.matches(column, wanted)
    if not found.any():
        entries = dict.fromkeys(column.cells.coded.entries.tolist())
        known = [cell if isinstance(cell, str) else shown(cell) for cell in entries]
        listed = ", ".join(known[:20]) + (f", … {known[-1]}" if len(known) > 20 else "")
        raise reading.place.error(
            f"no row has {column.name} {shown(wanted)}", f"In where, use one of: {listed}"
        )
    return np.flatnonzero(found)


def _with_headers(
    reading: Reading, keys: dict[str, KeyColumn], grid: list[Column], across: str, options: Options
) -> tuple[dict[str, KeyColumn], list[Column]]:
    """A grid's headers as one more key, unless `where` chooses among them."""
    headers = Column.of_text(across, [column.title for column in grid])
    reading = replace(reading, lines=np.zeros(len(grid), dtype=int))
    where = {header(title): wanted for title, wanted in (options.where or {}).items()}
    if across in where:
        return keys, [grid[index] for index in _matching(reading, headers, where[across])]
    keys = {**keys, across: reading.keys(headers)}
    if across in (order := [header(title) for title in options.keys or ()]):
        keys = {name: keys[name] for name in order if name in keys} | keys
    return keys, grid


def _require_first(rows: Rows, name: str, marked: np.ndarray, options: Options) -> None:
    """A row written ≤ 20 must be the lowest of those that share its earlier keys."""
    at, depth = int(marked.argmax()), list(rows.keys).index(name)
    if options.survivors:
        cause = f"survivors at {name} ≤ {shown(rows.keys[name][at])} give no rate for the lower values"
        raise rows.error(at, cause, "Write a number alone")
    ordered = replace(rows, values=marked).in_order()
    starts = np.flatnonzero(~np.roll(ordered.same_as_next(depth), 1))
    lowest = np.repeat(ordered.keys[name][starts], np.diff(starts, append=len(marked)))
    if len(bad := np.flatnonzero(ordered.values & (ordered.keys[name] > lowest))):
        cause = f"only the lowest {name} can be written with ≤, not {shown(ordered.keys[name][bad[0]])}"
        raise ordered.error(bad[0], cause, "Give a band by its first value alone")


def _lower_rows(rows: Rows, name: str, marked: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The rows to copy, and the key that each copy gets."""
    if options.interpolate == "forward" and name == list(rows.keys)[-1]:
        return marked[:0], np.empty(0)  # the first spot rate already serves earlier times
    if options.select_rows == "entry_age" and is_age_key(name):  # attained ages need each entry age
        counts = np.clip(rows.keys[name][marked], 0, limits.YEARS).astype(int)
        return np.repeat(marked, counts), np.concatenate([np.arange(count, dtype=float) for count in counts])
    return marked, np.full(len(marked), LOWEST)
