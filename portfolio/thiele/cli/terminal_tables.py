"""Tables of figures that fit the terminal. Amounts share one unit, so that they can be compared by eye."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import typer

from thiele.analysis.output.alignment import aligned, shortened, width
from thiele.errors import printable
from thiele.formatting import decimals_for, format_column, largest_size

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
    largest = largest_size(amounts)
    usable = {name: size for name, size in _UNITS.items() if size == 1 or largest / size >= 1000}
    layouts = {name: list(_panels(columns, size, largest / size)) for name, size in usable.items()}
    unit = min(layouts, key=lambda name: len(layouts[name]))
    typer.secho(f"\n{printable(title)}{f', in {unit}' if unit else ''}", bold=True)
    for number, lines in enumerate(layouts[unit]):
        rule = "-" * max(map(width, lines))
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
        needed = width(_GAP.join(column[0] for column in (*panel, cells)))
        if len(panel) > len(labels) and needed > shutil.get_terminal_size().columns:
            yield _lines(panel)
            panel = list(labels)
        panel.append(cells)
    yield _lines(panel)


def _lines(panel: list[list[str]]) -> list[str]:
    return [_GAP.join(row).rstrip() for row in zip(*panel, strict=True)]


def _aligned(column: Column, unit: float, largest: float) -> list[str]:
    """The heading and the cells. `largest` is the table's largest amount, in its unit."""
    if column.kind == "count":
        unit = 1.0
        is_whole = all(isinstance(cell, str) or cell % 1 == 0 for cell in column.cells)
        decimals = 0 if is_whole else max(_decimals(largest_size(column.cells)), 2)
    else:
        decimals = _decimals(largest)
    scaled = [cell if isinstance(cell, str) else cell / unit for cell in column.cells]
    cells = [printable(column.heading), *format_column("", scaled, decimals=decimals)]
    if column.kind == "label":
        cells = [shortened(cell, _LONGEST_LABEL) for cell in cells]
    return aligned(cells, to_right=column.kind != "label")


def _decimals(largest: float) -> int:
    """None, or from two to eight: money is not written with one."""
    decimals = min(decimals_for(largest, _LEAST_DIGITS), 8)
    return 2 if decimals == 1 else decimals
