"""A table from the value that a model file gives for it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thiele.rates import shapes
from thiele.rates.columns import Column, Reading
from thiele.rates.frame import Frame, select
from thiele.rates.grid import build
from thiele.rates.options import RULES, read_options
from thiele.rates.readers import read_file
from thiele.rates.readers.plain import read_inline
from thiele.rates.rows import Place, words
from thiele.rates.table import Table


def read_table(name: str, source: object, folder: Path, *, file: str = "model") -> Table:
    """`source` is the value of [tables].NAME in the model `file`, whose paths start from `folder`."""
    return read_source(name, source, folder, Place(file, f"tables.{name}"))


def read_source(name: str, source: object, folder: Path, place: Place) -> Table:
    with np.errstate(all="ignore"):  # an overflow is refused below, and NaN stands for an empty cell
        table = _read(name, _as_entries(source, place), folder, place, depth=0)
    if np.isnan(table.values).all():
        raise place.error("every value in the table is empty", "Fill them in, or name another column")
    return table


def _as_entries(source: object, place: Place) -> Mapping[str, Any]:
    if isinstance(source, str):
        return {"file": source}
    if isinstance(source, Mapping) and all(isinstance(key, str) for key in source):
        return source
    raise place.error(
        "a table is a path in quotes, or options or lists in braces",
        'Write "rates.csv" or { age = [40, 41], value = [0.01, 0.02] }; a number belongs under [assumptions]',
    )


def _read(name: str, entries: Mapping[str, Any], folder: Path, place: Place, depth: int) -> Table:
    if "by" in entries:
        return _join(name, entries, folder, place, depth)
    lists = {
        key: cells for key, cells in entries.items() if isinstance(cells, list | tuple) and key != "keys"
    }
    if "file" in entries:
        lists = {}
    options = read_options({key: value for key, value in entries.items() if key not in lists}, place)
    if options.file is not None:
        frame, file = read_file(options.file, options, folder, place)
        return replace(_shaped(name, frame), files=(file,), notes=frame.notes)
    if not lists:
        raise place.error("the table has no source", 'Give it file = "…", or a list for each of its columns')
    return _shaped(name, read_inline(lists, options, place))


def _shaped(name: str, frame: Frame) -> Table:
    options = frame.options
    rows = shapes.scaled(select(frame), options.scale)
    if options.survivors:
        rows = shapes.from_survivors(rows)
    if options.select_rows:
        rows = shapes.by_attained_age(rows, options.select_rows)
    if options.improvement_from:
        table = shapes.improvement_factors(name, rows, options.improvement_from, extend=options.extend)
    else:
        table = build(name, rows, interpolate=options.interpolate, extend=options.extend)
    if any(np.isinf(grid).any() for grid in (rows.values, table.values, table.slopes) if grid is not None):
        raise frame.place.error("the table's values are too large to work with", "Check them and its scale")
    return table


def _join(name: str, entries: Mapping[str, Any], folder: Path, place: Place, depth: int) -> Table:
    """{ by = KEY, LABEL = SOURCE, … }. Options beside the labels hold for every source."""
    by = entries["by"]
    shared = {key: value for key, value in entries.items() if key in RULES}
    sources = {label: source for label, source in entries.items() if label != "by" and label not in RULES}
    if not isinstance(by, str) or not by.strip() or not sources:
        raise place.error(
            "by takes the name of a key, beside a table for each of its values",
            'Write { by = "sex", M = "male.csv", F = "female.csv" }',
        )
    place.check_size([1] * (depth + 2))
    chooser = Column(by, words(sources))
    labels = Reading(place, np.zeros(len(sources), dtype=int)).keys(chooser)
    if len(set(labels)) < len(labels):
        raise place.error(
            f"duplicate keys: a value of {by} comes twice in {', '.join(sources)}", "Remove one"
        )
    parts = []
    for label, source in sources.items():
        inner = place.within(label)
        parts.append(_read(name, {**shared, **_as_entries(source, inner)}, folder, inner, depth + 1))
        place.check_size((len(sources), parts[-1].values.size))
    return shapes.joined(name, chooser.name, labels, parts, place)
