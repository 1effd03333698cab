"""A table's keys, its end, what may be a mistake in it, some values and its origin, as text."""

import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from thiele.analysis.tables.age_endings import endings, may_be_survivors, own_ages, shown_level
from thiele.errors import InputError, Problem, printable
from thiele.rates.keys_and_values import must_be_numeric
from thiele.rates.place import Place
from thiele.rates.readers.catalogue import bundled_tables
from thiele.rates.source import read_source
from thiele.rates.table import Key, Table, is_age_key, shown

TableSource = str | PathLike[str] | Mapping[str, object]

_WIDTH = 100
_SHOWN_VALUES = 7
_SHOWN_YEARS = 20  # of the centuries for which a scale is compounded


@dataclass(frozen=True, repr=False)
class TableSummary:
    """Plain text, which is what printing it or a notebook shows."""

    text: str

    def __repr__(self) -> str:
        return self.text


def tables(source: TableSource | None = None) -> TableSummary:
    """List the bundled tables, or show how one source is read: its keys, its end, some values and its origin.

    `source` is a path, "bundled:NAME", "soa:NUMBER", or a table's options: a dict or a TOML inline table.
    """
    lines = _bundled() if source is None else _described(load_table(source))
    return TableSummary("\n".join(map(printable, lines)))


def load_table(source: TableSource) -> Table:
    """The table of a source that is given outside a model. Paths start from the working folder."""
    entries = parse_source(source)
    return read_source(entries if isinstance(entries, str) else "table", entries, Path(), Place(None, None))


def parse_source(source: TableSource) -> str | Mapping[str, object]:
    """The source as a model's [tables] would give it."""
    if isinstance(source, str) and source.lstrip().startswith("{"):
        try:
            return tomllib.loads(f"source = {source.strip()}")["source"]
        except (ValueError, RecursionError) as error:
            fix = 'Write it as in a model, such as \'{ file = "rates.csv", value = "qx" }\''
            raise InputError(
                Problem(cause=f"the source is not a TOML inline table ({error})", fix=fix)
            ) from None
    return fspath(source) if isinstance(source, PathLike) else source


def _bundled() -> Iterator[str]:
    entries = bundled_tables()
    width = max(map(len, entries))
    for name, entry in entries.items():
        yield f"bundled:{name:<{width}}  {entry['title']}"
    yield ""
    yield "For a table's origin and caveats, run: thiele tables bundled:NAME"


def _described(table: Table) -> Iterator[str]:
    filled = ~np.isnan(table.values)
    for name, digest in table.files:
        yield from (name, f"SHA-256 {digest}", "")
    yield "Keys"
    width = max(len(key.name) for key in table.keys)
    for axis, key in enumerate(table.keys):
        others = tuple(other for other in range(filled.ndim) if other != axis)
        covered = own_ages(table, axis) if is_age_key(key.name) else filled.any(axis=others)
        yield f"  {key.name:<{width}}  {_coverage(table, key, covered)}"
    yield ""
    for sentence in (*_interpolation(table), *endings(table), *_warnings(table)):
        yield from textwrap.wrap(sentence, _WIDTH)
    yield from ("", "Some values", *_some_values(table, filled))
    for note in table.notes:
        yield from ("", *textwrap.wrap(note, _WIDTH))


def _coverage(table: Table, key: Key, filled: np.ndarray) -> str:
    if table.improvement_from is not None and key.name == "year":
        return f"up to {shown(key.levels[-2])}"
    return key.coverage(filled)


def _interpolation(table: Table) -> Iterator[str]:
    last = table.keys[-1].name
    if table.improvement_from is not None:
        yield f"These are factors of improvement, which are 1 until the end of {table.improvement_from}."
    if table.forward:
        yield f"These are spot rates by {last}, with constant forward rates between and beyond the rows."
    elif table.logarithmic:
        yield f"The logarithms of the values are linear in {last} between the rows."
    elif table.slopes is not None:
        yield f"Values are linear in {last} between the rows."
    elif all(key.is_text for key in table.keys):
        yield "Text must match, apart from letter case and outer spaces."
    else:
        yield "A number takes the last row at or below it."


def _warnings(table: Table) -> Iterator[str]:
    """What is legal, but often a mistake."""
    numeric = {key.name: np.asarray(key.levels) for key in table.keys if not key.is_text}
    for name in (key.name for key in table.keys if not key.name.isidentifier()):
        yield f'A formula cannot name the key {name}. Give it a name with rename = {{ "{name}" = "…" }}.'
    for name, levels in numeric.items():
        if name != table.keys[0].name and not must_be_numeric(name) and np.mean(levels % 1 != 0) > 0.5:
            yield (
                f"The column {name} is read as a key. If it holds values, read the file as a grid with "
                'across = "KEY", or choose the columns with keys and value.'
            )
    if "year" in numeric and numeric["year"][-1] < 1000:
        yield "In a formula, year is the calendar year. For years from now, look this up as NAME(year=t)."
    if "policy_year" in numeric and {0, 1} <= set(numeric["policy_year"][:2]):
        yield "The first policy_year is 1, so the values at 0 are never read. Is this key a duration?"
    largest = np.nanmax(table.values)
    if may_be_survivors(table):
        yield f"The values reach {shown(largest)} and fall with age. If they are l(x), add survivors = true."
    elif "age" in numeric and "year" not in numeric and largest > 1:
        yield f"The values reach {shown(largest)}. If they should be rates, see scale and survivors."
    for axis, key in enumerate(table.keys):
        if axis and key.is_text and (np.sum(~np.isnan(table.values), axis=axis) <= 1).all():
            yield f'The key {key.name} tells no rows apart. If it holds remarks, omit it from keys = ["…"].'


def _some_values(table: Table, filled: np.ndarray) -> Iterator[str]:
    if table.improvement_from is not None:
        filled = filled & (np.abs(np.asarray(table.keys[-1].levels) - table.improvement_from) <= _SHOWN_YEARS)
    cells = np.flatnonzero(filled)
    if not len(cells):
        return
    chosen = cells[np.unique(np.linspace(0, len(cells) - 1, _SHOWN_VALUES).round().astype(int))]
    rows = [[*(key.name for key in table.keys), "value"]]
    for cell in zip(*np.unravel_index(chosen, filled.shape), strict=True):
        keys = {key.name: key.levels[i] for key, i in zip(table.keys, cell, strict=True)}
        levels = [level if isinstance(level, str) else shown_level(level) for level in keys.values()]
        rows.append([*levels, shown(table.lookup(**keys))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
