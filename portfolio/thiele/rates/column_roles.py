"""Which of a source's columns are keys, which hold values, and which choose rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from thiele.errors import InputError
from thiele.files.column_cells import Cells
from thiele.files.layout import is_figure
from thiele.names import header
from thiele.rates.keys_and_values import bounds, must_be_numeric
from thiele.rates.raw_table import Column, RawTable

# Where several of one set stand together they are figures about each age, and none of them is a key.
_ESTIMATES = frozenset({"exposure", "transitions", "mu", "lower", "upper"})
_LIFE_TABLE = frozenset({"lx", "dx", "qx", "px", "mx", "ax", "tx", "ex"})
_VALUE_NAMES = frozenset({"value", "rate", "q", "qx", "mu"})


@dataclass(frozen=True)
class Roles:
    keys: list[Column]
    values: list[Column]  # one, or the columns of a grid
    filters: dict[Column, float | str]  # `where`


def assign_roles(raw: RawTable) -> Roles:
    as_written, raw = raw, _renamed(raw)
    roles = _grid_roles(raw) if raw.options.across else _list_roles(raw)
    if raw.layout and raw.options.header is None and roles.keys and roles.values:
        _require_names(as_written, roles)
    _check_keys(raw, roles)
    return roles


def _renamed(raw: RawTable) -> RawTable:
    renamings = (raw.options.rename or {}).items()
    # A letter picks one of several columns that a header names, so it has the last word.
    in_order = sorted(renamings, key=lambda renaming: renaming[0].lstrip().startswith("#"))
    titles = {column: new for old, new in in_order for column in raw.named(old, "rename")}
    return replace(raw, columns=[replace(c, title=titles[c]) if c in titles else c for c in raw.columns])


def _list_roles(raw: RawTable) -> Roles:
    options, names = raw.options, {column.name for column in raw.columns}
    figures: set[str] = set()
    if names >= _ESTIMATES:
        figures, usual = names & _ESTIMATES, "mu"
    elif len(names & _LIFE_TABLE) > 1:
        figures, usual = names & _LIFE_TABLE, "lx" if options.survivors else "qx"
    if options.value or (figures and usual in names):
        found = raw.named(options.value or usual, "value")
    else:
        spoken_for = [column for title in options.where or () for column in raw.named(title, "where")]
        spoken_for += [column for title in options.keys or () for column in raw.named(title, "keys")]
        likely = _value_column(raw, [column for column in raw.columns if column not in spoken_for], figures)
        found = [column for column in raw.columns if column.name == likely.name] if likely.name else [likely]
    if len(found) > 1:
        raise _repeated_header(raw, found)
    value = found[0]
    filters = _filters(raw, value)
    keys = _stated_keys(raw, value)
    if keys is None:
        others = [c for c in _own_block(raw, value) if c is not value and c.name not in figures]
        keys = [column for column in others if not _numbers_the_rows(column)] or others
    return Roles([key for key in keys if key not in filters], [value], filters)


def _value_column(raw: RawTable, columns: list[Column], figures: set[str]) -> Column:
    """The last column. Where that can only be a key, a column whose name says that it holds the values."""
    if columns and not figures:
        last, named = columns[-1], [column for column in columns if column.name in _VALUE_NAMES]
        if len(named) == 1 and (must_be_numeric(last.name) or _holds_only_words(last.cells)):
            return named[0]
        if not must_be_numeric(last.name):
            return last
    titles = ", ".join(column.title for column in raw.columns[:20])
    raise raw.place.error(
        f"it is not clear which column holds the values: {titles}", 'Name it with value = "…"'
    )


def _holds_only_words(cells: Cells) -> bool:
    return cells.is_text and not cells.matching_entries(r"^[^\pL]*(?:Rp[^\pL]*)?\d").any()


def _own_block(raw: RawTable, value: Column) -> Sequence[Column]:
    """Headers that come twice show tables side by side. The value's own starts after an empty column."""
    names = Counter(column.name for column in raw.columns if column.name and column.name not in _LIFE_TABLE)
    if value.position is None or max(names.values(), default=0) < 2 or value is raw.columns[0]:
        return raw.columns
    block = [value]
    for column in reversed(raw.columns[: raw.columns.index(value)]):
        if len(block) > 1 and raw.options.columns is None and not _are_adjacent(column, block[0]):
            break
        block.insert(0, column)
    return block


def _are_adjacent(left: Column, right: Column) -> bool:
    return left.position is None or right.position == left.position + 1


def _grid_roles(raw: RawTable) -> Roles:
    """The keys at the left of a grid, and the columns whose headers are values of one more key."""
    filters = _filters(raw, None)
    free = [column for column in raw.columns if column not in filters]
    keys = _stated_keys(raw, None)
    if keys is None:
        free = free[1:] if len(free) > 2 and free[1].name and _is_row_index(free[0], free[1]) else free
        numbered = np.flatnonzero(~np.isnan(bounds(Cells.of_text([column.title for column in free]))))
        keys = free[: numbered[0] if len(numbered) else 1]
    values = [column for column in free if column not in keys]
    counts = Counter(column.name for column in values)
    if twice := next((column.name for column in values if column.name and counts[column.name] > 1), None):
        raise _repeated_header(raw, [column for column in values if column.name == twice])
    return Roles([key for key in keys if key not in filters], values, filters)


def _is_row_index(first: Column, second: Column) -> bool:
    return must_be_numeric(second.name) and _numbers_the_rows(first)


def _filters(raw: RawTable, value: Column | None) -> dict[Column, float | str]:
    where = (raw.options.where or {}).items()
    return {
        _nearest(raw, t, "where", value): wanted for t, wanted in where if header(t) != raw.options.across
    }


def _stated_keys(raw: RawTable, value: Column | None) -> list[Column] | None:
    if raw.options.keys is None:
        return None
    return [
        _nearest(raw, title, "keys", value)
        for title in raw.options.keys
        if header(title) != raw.options.across
    ]


def _nearest(raw: RawTable, title: str, option: str, value: Column | None) -> Column:
    """The column of this name. Of several, the nearest to the left of the values."""
    found = raw.named(title, option)
    if len(found) == 1:
        return found[0]
    to_the_left = raw.columns[: raw.columns.index(value)] if value else []
    if nearest := [column for column in to_the_left if column.name == found[0].name]:
        return nearest[-1]
    raise _repeated_header(raw, found)


def _numbers_the_rows(column: Column) -> bool:
    """Whether this is the index without a header that pandas and R write before the columns."""
    if column.name or not column.cells.is_text:
        return False
    numbers = column.cells.by_row(column.cells.entry_numbers("."))
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _repeated_header(raw: RawTable, twins: list[Column]) -> InputError:
    cause = f"{len(twins)} columns are headed {twins[0].title!r}"
    if twins[0].position is None:
        return raw.place.error(cause, "Rename or remove one")
    letters = [column.letters for column in twins]
    choices = " or ".join(f'columns = "{_spans(block)}"' for block in _blocks(raw, twins)[:3])
    return raw.place.error(f"{cause}: {', '.join(letters[:10])}", f"Choose one table, such as {choices}")


def _blocks(raw: RawTable, twins: list[Column]) -> list[list[Column]]:
    """A likely table for each twin. One starts where a header recurs, and shares the keys that it lacks."""
    blocks: list[list[Column]] = [[]]
    for column in raw.columns:
        if column.name and column.title in [own.title for own in blocks[-1]]:
            first = [own.title for own in blocks[0]]
            blocks.append(blocks[0][: first.index(column.title)] if column.title in first else [])
        blocks[-1].append(column)
    return [block for block in blocks if any(twin in block for twin in twins)]


def _spans(columns: Sequence[Column]) -> str:
    """Such as A,E:F."""
    runs = groupby(enumerate(columns), key=lambda pair: (pair[1].position or 0) - pair[0])
    letters = ([column.letters for _, column in run] for _, run in runs)
    return ",".join(run[0] if len(run) == 1 else f"{run[0]}:{run[-1]}" for run in letters)


def _require_names(as_written: RawTable, roles: Roles) -> None:
    """A row of figures that was taken for the header would be lost."""
    figures = {column.position for column in as_written.columns if is_figure(column.title)}
    keys = [key for key in roles.keys if key.position in figures]
    is_renamed = any(key not in as_written.columns for key in keys)
    if roles.values[0].position in figures and (is_renamed or keys == roles.keys):
        cause = "the first row holds figures, not the columns' names"
        raise as_written.place.error(cause, "Add a header above it")


def _check_keys(raw: RawTable, roles: Roles) -> None:
    place, options, keys, values = raw.place, raw.options, roles.keys, roles.values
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
        letters = keys[names.index("")].letters
        how = f'as in rename = {{ "#{letters}" = "age" }}' if letters else "such as age"
        fix = f'Name it after its variable, {how}, or leave it out of keys = ["…"]'
        raise place.error("a key column has no header", fix)
    if twice := [name for name in names if names.count(name) > 1]:
        fix = 'Choose among the columns with columns = "…"' if raw.layout else "Rename or remove one"
        raise place.error(f"the key {twice[0]} comes twice", fix)
    if both := [column.name for column in keys if column in values or column.name == values[0].name]:
        raise place.error(f"{both[0]} is both a key and the value", "Rename or remove one")
