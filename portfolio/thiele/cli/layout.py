"""Tables of figures that fit the terminal. Amounts share one unit, so that they can be compared by eye."""

import math
import shutil
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import typer

from thiele.errors import printable

_UNITS = {"": 1.0, "thousands": 1e3, "millions": 1e6, "billions": 1e9, "trillions": 1e12}
_LEAST_DIGITS = 5  # of the largest amount
_LONGEST_LABEL = 28
_GAP = "  "


@dataclass(frozen=True, slots=True)
class Column:
    heading: str
    cells: Sequence[str] | Sequence[float]
    kind: Literal["label", "text", "count", "amount"] = "amount"  # text is set to the right


def print_table(title: str, columns: Sequence[Column], note: str = "", *, total: bool = False) -> None:
    """Print in the smallest unit that fits. `total` rules off the last row."""
    amounts = [cell for column in columns if column.kind == "amount" for cell in column.cells]
    largest = _largest(amounts)
    usable = {name: size for name, size in _UNITS.items() if size == 1 or largest / size >= 1000}
    layouts = {name: list(_panels(columns, size, largest / size)) for name, size in usable.items()}
    unit = min(layouts, key=lambda name: len(layouts[name]))
    typer.secho(f"\n{printable(title)}{f', in {unit}' if unit else ''}", bold=True)
    for number, lines in enumerate(layouts[unit]):
        rule = "-" * max(map(_width, lines))
        body = [*lines[1:-1], rule, lines[-1]] if total else lines[1:]
        print(*([""] if number else []), lines[0], rule, *body, sep="\n")
    if note:
        print_note(note)


def print_note(note: str) -> None:
    print(textwrap.fill(printable(note), shutil.get_terminal_size().columns))


def _panels(columns: Sequence[Column], unit: float, largest: float) -> Iterator[list[str]]:
    """The table's lines. Columns that do not fit go into further panels, which repeat the labels."""
    labels = [_aligned(column, unit, largest) for column in columns if column.kind == "label"]
    panel = list(labels)
    for cells in (_aligned(column, unit, largest) for column in columns if column.kind != "label"):
        width = _width(_GAP.join(column[0] for column in (*panel, cells)))
        if len(panel) > len(labels) and width > shutil.get_terminal_size().columns:
            yield _lines(panel)
            panel = list(labels)
        panel.append(cells)
    yield _lines(panel)


def _lines(panel: list[list[str]]) -> list[str]:
    return [_GAP.join(row).rstrip() for row in zip(*panel, strict=True)]


def _aligned(column: Column, unit: float, largest: float) -> list[str]:
    if column.kind == "count":
        whole = all(isinstance(cell, str) or cell % 1 == 0 for cell in column.cells)
        unit, largest = 1.0, math.inf if whole else min(_largest(column.cells), 100)  # two decimals at least
    cells = [printable(column.heading), *(_spelled(cell, unit, largest) for cell in column.cells)]
    if column.kind == "label":
        cells = list(map(_shortened, cells))
    width = max(map(_width, cells))
    padded = ((cell, " " * (width - _width(cell))) for cell in cells)
    return [cell + pad if column.kind == "label" else pad + cell for cell, pad in padded]


def _width(text: str) -> int:
    """On a terminal, where a Chinese character takes two places and an accent none."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _shortened(label: str) -> str:
    if _width(label) <= _LONGEST_LABEL:
        return label
    label = label[:_LONGEST_LABEL]
    while _width(label) > _LONGEST_LABEL - 3:
        label = label[:-1]
    return label + "..."


def _spelled(cell: str | float, unit: float, largest: float) -> str:
    if isinstance(cell, str):
        return printable(cell)
    decimals = min(_LEAST_DIGITS - 1 - math.floor(math.log10(largest)), 8) if 0 < largest < 1e4 else 0
    return "" if math.isnan(cell) else f"{cell / unit:z,.{decimals and max(decimals, 2)}f}"


def _largest(cells: Iterable[str | float]) -> float:
    return max(
        (abs(cell) for cell in cells if not isinstance(cell, str) and math.isfinite(cell)), default=0.0
    )
