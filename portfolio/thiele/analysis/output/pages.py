"""What the HTML pages share: their tables, and the step from a template to a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from thiele.analysis.output.arrow_tables import as_arrow
from thiele.analysis.output.destination import replacing
from thiele.errors import printable
from thiele.files.arrays import is_number
from thiele.formatting import format_column

if TYPE_CHECKING:
    from pandas import DataFrame

PAGE_SUFFIXES = (".html", ".htm")
_PAGE_WIDTH = 125  # characters across a printed page
_PADDING = 3
_WRAPPED = 24  # longer text breaks across lines


@dataclass(frozen=True, slots=True)
class Grid:
    """A table as text, narrow enough for a page."""

    names: tuple[str, ...]
    numeric: tuple[bool, ...]
    rows: list[tuple[str, ...]]


def grids(
    table: pa.Table | DataFrame, *, keys: int | None = None, cells: list[list[str]] | None = None
) -> list[Grid]:
    """The table in as many parts as its width needs, each repeating the first `keys` columns.

    Without `keys` it stays whole. `cells` are its columns, if they are already spelt.
    """
    table = as_arrow(table)
    names = [printable(name) for name in table.column_names]
    numeric = [is_number(column.type) for column in table.columns]
    cells = cells or [
        format_column(name, c.to_pylist()) for name, c in zip(names, table.columns, strict=True)
    ]
    widths = [min(max(map(len, [n, *c])), _WRAPPED) + _PADDING for n, c in zip(names, cells, strict=True)]
    return [
        Grid(
            tuple(names[i] for i in part),
            tuple(numeric[i] for i in part),
            list(zip(*(cells[i] for i in part), strict=True)),
        )
        for part in _parts(widths, len(widths) if keys is None else keys)
    ]


def digest_grids(inputs: Sequence[Mapping[str, str]]) -> list[Grid]:
    """For inputs as run.json lists them."""
    columns = {"role": "role", "path": "path", "SHA-256": "sha256"}
    return grids(pa.table({name: [item[key] for item in inputs] for name, key in columns.items()}))


def _parts(widths: list[int], keys: int) -> list[list[int]]:
    room = max(_PAGE_WIDTH - sum(widths[:keys]), 2 * _WRAPPED)
    needed = sum(widths[keys:])
    fewest = len(_filled(widths, keys, room))
    # The narrowest room that needs no more parts makes them about equally wide.
    trials = (_filled(widths, keys, width) for width in range(min(needed // fewest, room), room + 1))
    return next(parts for parts in trials if len(parts) == fewest)


def _filled(widths: list[int], keys: int, room: int) -> list[list[int]]:
    parts, used = [list(range(keys))], 0
    for column in range(keys, len(widths)):
        if used and used + widths[column] > room:
            parts.append(list(range(keys)))
            used = 0
        parts[-1].append(column)
        used += widths[column]
    return parts


def shown(value: object, digits: int = 6) -> str:
    """A single figure, option or fact as text."""
    if isinstance(value, dict):
        return "; ".join(f"{shown(name)} = {shown(item, digits)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(shown(item, digits) for item in value)
    return format_column("", [value], digits)[0]


def write_page(path: str | os.PathLike[str], template: str, /, **context: object) -> Path:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("thiele.analysis.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["shown"] = shown
    with replacing(path) as partial:
        partial.write_text(templates.get_template(template).render(context), encoding="utf-8")
    return Path(path)
