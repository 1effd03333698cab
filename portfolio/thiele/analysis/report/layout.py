"""What the report is made of: sections of charts and tables, in plain words and one unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
import pyarrow as pa

from thiele.analysis.output.charts import Chart
from thiele.analysis.output.pages import Grid, grids
from thiele.formatting import format_column, largest_size

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_UNITS = {"trillion": 1e12, "billion": 1e9, "million": 1e6, "thousand": 1e3}
_LEAST_IN_UNIT = 10_000  # the page's largest amount
_DIGITS = 6  # of a table's largest amount


@dataclass(frozen=True, slots=True)
class Column:
    heading: str
    cells: ArrayLike
    kind: Literal["label", "amount", "count", "rate"] = "amount"


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    unit: str
    grids: list[Grid]
    note: str = ""
    is_summed: bool = False  # its last line is a total
    is_folded: bool = False
    bars: Sequence[float] = ()  # one for each line, from -1 to 1


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    note: str = ""
    blocks: Sequence[Chart | Table] = ()  # two abreast, where there is room
    tables: Sequence[Table] = ()  # across the page
    parts: Sequence[Section] = field(default_factory=tuple)


@dataclass(frozen=True, slots=True)
class Unit:
    """Of all the page's tables, so that they can be read against each other."""

    name: str = ""
    size: float = 1.0

    @staticmethod
    def for_amounts(amounts: ArrayLike) -> Unit:
        largest = largest_size(np.ravel(amounts).astype(float).tolist())
        fitting = (
            Unit(f"{name}s", size) for name, size in _UNITS.items() if largest / size >= _LEAST_IN_UNIT
        )
        return next(fitting, Unit())

    def table(
        self,
        title: str,
        columns: Sequence[Column],
        note: str = "",
        *,
        is_summed: bool = False,
        is_folded: bool = False,
        bars: Sequence[float] = (),
    ) -> Table:
        """The leading labels are repeated if the table has to be split. Amounts share their decimals."""
        amounts = [
            np.asarray(column.cells, float) / self.size for column in columns if column.kind == "amount"
        ]
        spelt = iter(format_column("", np.ravel(amounts).tolist(), _DIGITS))
        cells = [
            [next(spelt) for _ in amounts[0]] if column.kind == "amount" else _spelt(column)
            for column in columns
        ]
        types = [pa.string() if column.kind == "label" else pa.float64() for column in columns]
        outline = pa.table([pa.array([], kind) for kind in types], [column.heading for column in columns])
        keys = next((k for k, column in enumerate(columns) if column.kind != "label"), None)
        parts = grids(outline, keys=None if bars else keys, cells=cells)
        return Table(title, self.name if amounts else "", parts, note, is_summed, is_folded, bars)


def _spelt(column: Column) -> list[str]:
    if column.kind == "label":
        return format_column("", [str(cell) for cell in np.asarray(column.cells, object)])
    numbers = np.asarray(column.cells, float).tolist()
    if column.kind == "rate":
        return ["" if np.isnan(rate) else f"{rate:z,.2%}" for rate in numbers]
    return format_column("", numbers, _DIGITS)


def amounts_that_occur(columns: Mapping[str, ArrayLike]) -> list[Column]:
    """By heading. Those that are 0 throughout are left out."""
    return [Column(heading, cells) for heading, cells in columns.items() if np.any(cells)]


def years(t: ArrayLike) -> Column:
    return Column("Year", np.asarray(t).astype(int), "label")


def in_words(name: str) -> str:
    """death_claims becomes Death claims."""
    words = name.replace("_", " ").strip() or name
    return words[:1].upper() + words[1:]


def each_in_words(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Names stay as they are if two would become one."""
    worded = {in_words(name): values for name, values in series.items()}
    return worded if len(worded) == len(series) else dict(series)


def rounded(amount: float) -> str:
    """For a headline: 48.6 billion."""
    for name, size in _UNITS.items():
        if 1e6 <= size <= abs(amount) < 1e15:
            return f"{format_column('', [amount / size], 3)[0]} {name}"
    return format_column("", [amount])[0]
