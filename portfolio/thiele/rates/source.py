"""A table from the value that a model file gives for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from thiele.names import SIMULATION
from thiele.rates import derived
from thiele.rates.file_cache import FileCache
from thiele.rates.full_grid import build_if_full
from thiele.rates.keys_and_values import Reading
from thiele.rates.lookup_grid import build
from thiele.rates.lookup_rules import LookupRules
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.readers import full_path, read_file
from thiele.rates.readers.inline import read_inline
from thiele.rates.selection import Selection, select
from thiele.rates.table import LOWEST, Table
from thiele.rates.table_options import Options, is_option, read_options


@dataclass(frozen=True, slots=True)
class _Context:
    cache: FileCache
    has_simulations: bool  # whether the model has
    outer_keys: tuple[str, ...] = ()  # of the joins that the source is a part of


def read_table(
    name: str,
    source: object,
    folder: Path,
    *,
    file: str = "model",
    cache: FileCache | None = None,
    has_simulations: bool = False,
) -> Table:
    """`source` is the value of [tables].NAME in the model `file`, whose paths start from `folder`.

    Tables that are given one `cache` read each file once between them.
    """
    return read_source(name, source, folder, Place(file, f"tables.{name}"), cache, has_simulations)


def read_source(
    name: str,
    source: object,
    folder: Path,
    place: Place,
    cache: FileCache | None = None,
    has_simulations: bool = False,
) -> Table:
    with np.errstate(all="ignore"):  # an overflow is refused below, and NaN stands for an empty cell
        table = _read(
            name, _as_entries(source, place), folder, place, _Context(cache or FileCache(), has_simulations)
        )
    if np.isnan(table.values).all():
        raise place.error("every value in the table is empty", "Fill them in, or name another column")
    return table


def with_full_paths(source: object, folder: Path) -> object:
    """The same source, as it could be written in a model in any folder."""
    if isinstance(source, str):
        return full_path(source, folder)
    if not isinstance(source, Mapping):
        return source
    labels = [key for key in source if "by" in source and key != "by" and not is_option(key, source[key])]
    return {
        key: with_full_paths(value, folder) if key == "file" or key in labels else value
        for key, value in source.items()
    }


def _as_entries(source: object, place: Place) -> Mapping[str, Any]:
    if isinstance(source, str):
        return {"file": source}
    if isinstance(source, Mapping) and all(isinstance(key, str) for key in source):
        return source
    raise place.error(
        "a table is a path in quotes, or options or lists in braces",
        'Write "rates.csv" or { age = [40, 41], value = [0.01, 0.02] }; a number belongs under [assumptions]',
    )


def _read(name: str, entries: Mapping[str, Any], folder: Path, place: Place, context: _Context) -> Table:
    if "by" in entries:
        return _join(name, entries, folder, place, context)
    lists = {
        key: cells for key, cells in entries.items() if isinstance(cells, list | tuple) and key != "keys"
    }
    if "file" in entries:
        lists = {}
    options = read_options({key: value for key, value in entries.items() if key not in lists}, place)
    if options.file is not None:
        raw, file = read_file(options.file, options, folder, place, context.cache)
        return replace(_table(name, raw, context), files=(file,), notes=raw.notes, as_of=raw.as_of)
    if not lists:
        raise place.error("the table has no source", 'Give it file = "…", or a list for each of its columns')
    return _table(name, read_inline(lists, options, place), context)


def _table(name: str, raw: RawTable, context: _Context) -> Table:
    options, selection = raw.options, select(raw)
    selection = replace(selection, values=derived.scaled(selection.values, options.scale))
    is_simulated = context.has_simulations and SIMULATION in (*context.outer_keys, *selection.keys)
    table, rules = None, LookupRules(options.interpolate, options.extend, is_simulated)
    if not (options.survivors or options.select_rows or options.improvement_from):
        table = build_if_full(name, selection, rules)
    table = table or _from_rows(name, selection, options, rules)
    if any(
        grid is not None and np.isinf(grid).any() for grid in (selection.values, table.values, table.slopes)
    ):
        raise raw.place.error("the table's values are too large to work with", "Check them and its scale")
    return derived.closed(table, raw.place) if options.close else table


def _from_rows(name: str, selection: Selection, options: Options, rules: LookupRules) -> Table:
    rows = selection.rows(options)
    if options.survivors:
        rows = derived.from_survivors(rows)
    if options.select_rows:
        rows = derived.by_attained_age(rows, options.select_rows)
    if options.improvement_from:
        return derived.improvement_factors(name, rows, options.improvement_from, rules)
    return build(name, rows, rules)


def _join(name: str, entries: Mapping[str, Any], folder: Path, place: Place, context: _Context) -> Table:
    """{ by = KEY, LABEL = SOURCE, … }. Options beside the labels hold for every source."""
    by = entries["by"]
    shared = {key: value for key, value in entries.items() if is_option(key, value)}
    sources = {label: source for label, source in entries.items() if label != "by" and label not in shared}
    if not isinstance(by, str) or not by.strip() or not sources:
        raise place.error(
            "by takes the name of a key, beside a table for each of its values",
            'Write { by = "sex", M = "male.csv", F = "female.csv" }',
        )
    place.check_size([1] * (len(context.outer_keys) + 2))
    chooser = Column.of_text(by, list(sources))
    keys = Reading(place, np.zeros(len(sources), dtype=int)).keys(chooser)
    labels = keys.by_row()
    if len(set(labels)) < len(labels):
        raise place.error(
            f"duplicate keys: a value of {by} comes twice in {', '.join(sources)}", "Remove one"
        )
    parts, within = [], replace(context, outer_keys=(*context.outer_keys, chooser.name))
    for label, source in sources.items():
        inner = place.within(label)
        parts.append(_read(name, {**shared, **_as_entries(source, inner)}, folder, inner, within))
        place.check_size(
            (len(sources), parts[-1].values.size), (chooser.name, *(key.name for key in parts[-1].keys))
        )
    if keys.serves_lower is not None:
        first = int(labels.argmin())
        if np.flatnonzero(keys.serves_lower).tolist() != [first]:
            raise place.error(
                f"only the lowest {by} can be written with ≤", "Give a band by its first value alone"
            )
        labels, parts = np.append(labels, LOWEST), [*parts, parts[first]]
    return derived.joined(
        name, chooser.name, labels, parts, place, context.has_simulations and chooser.name == SIMULATION
    )
