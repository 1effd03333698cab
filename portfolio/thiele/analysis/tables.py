"""`thiele tables`: the bundled tables, or how one source is read."""

import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from thiele.errors import InputError, Problem, printable
from thiele.rates.columns import must_be_numeric
from thiele.rates.readers.named import catalogue
from thiele.rates.rows import Place
from thiele.rates.source import read_source
from thiele.rates.table import Table, is_age_key, shown

TableSource = str | PathLike[str] | Mapping[str, object]

_WIDTH = 100
_SHOWN_VALUES = 7
_SHOWN_ENDS = 4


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
    entries = catalogue()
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
        yield f"  {key.name:<{width}}  {key.coverage(filled.any(axis=others))}"
    yield ""
    for sentence in (*_interpolation(table), *islice(_ends(table), _SHOWN_ENDS), *_doubts(table)):
        yield from textwrap.wrap(sentence, _WIDTH)
    yield from ("", "Some values", *_some_values(table, filled))
    for note in table.notes:
        yield from ("", *textwrap.wrap(note, _WIDTH))


def _interpolation(table: Table) -> Iterator[str]:
    last = table.keys[-1].name
    if table.forward:
        yield f"These are spot rates by {last}, with constant forward rates between and beyond the rows."
    elif table.slopes is not None:
        yield f"Values are linear in {last} between the rows."
    elif all(key.is_text for key in table.keys):
        yield "Text must match, apart from letter case and outer spaces."
    else:
        yield "A number takes the last row at or below it."


def _ends(table: Table) -> Iterator[str]:
    """How the ages end for each word of the text keys, at the last value of any other key."""
    ages = next((key for key in table.keys if is_age_key(key.name)), None)
    if ages is None:
        return
    texts = [key for key in table.keys if key.is_text]
    order = [table.keys.index(key) for key in (*texts, ages)]
    grid = np.moveaxis(table.values, order, range(len(order)))
    for words in np.ndindex(grid.shape[: len(texts)]):
        by_age = grid[words].reshape(len(ages.levels), -1)
        if not len(used := np.flatnonzero(~np.isnan(by_age).all(axis=0))):
            continue
        rates = by_age[:, used[-1]]
        last = np.flatnonzero(~np.isnan(rates))[-1]
        carries_on = last == len(rates) - 1
        among = ", ".join(f"{key.name} {shown(key.levels[i])}" for key, i in zip(texts, words, strict=True))
        subject = f"For {among} it" if among else "It"
        if carries_on and rates[last] == 1:
            first = np.flatnonzero(rates != 1).max(initial=-1) + 1
            yield f"{subject} closes: the rate is 1 from {ages.name} {shown(ages.levels[first])}."
        else:
            beyond = "which carries on" if carries_on else "and a year or more past that is an error"
            end = f"{ages.name} {shown(ages.levels[last])} with {shown(rates[last])}"
            yield f"{subject} does not close: it ends at {end}, {beyond}."


def _doubts(table: Table) -> Iterator[str]:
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
    if "age" in numeric and "year" not in numeric and (largest := np.nanmax(table.values)) > 1:
        yield f"The values reach {shown(largest)}. If they should be rates, see scale and survivors."


def _some_values(table: Table, filled: np.ndarray) -> Iterator[str]:
    cells = np.flatnonzero(filled)
    chosen = cells[np.unique(np.linspace(0, len(cells) - 1, _SHOWN_VALUES).round().astype(int))]
    rows = [[*(key.name for key in table.keys), "value"]]
    for cell in zip(*np.unravel_index(chosen, filled.shape), strict=True):
        keys = {key.name: key.levels[i] for key, i in zip(table.keys, cell, strict=True)}
        levels = [level if isinstance(level, str) else shown(level) for level in keys.values()]
        rows.append([*levels, shown(table.lookup(**keys))])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
