"""A table as aligned text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from thiele.analysis.output.alignment import aligned
from thiele.analysis.output.arrow_tables import as_arrow
from thiele.errors import printable
from thiele.files.arrays import is_number
from thiele.formatting import format_column

if TYPE_CHECKING:
    from pandas import DataFrame


def format_table(table: pa.Table | DataFrame, *, max_rows: int | None = None, digits: int = 6) -> str:
    """Aligned text. A column's largest number has `digits` significant digits, or all its whole ones.

    Past `max_rows` the middle rows are left out, and a last line says so.
    """
    table = as_arrow(table)
    hidden = 0 if max_rows is None else max(table.num_rows - max_rows, 0)
    head = (table.num_rows - hidden + 1) // 2
    shown = pa.concat_tables([table.slice(0, head), table.slice(head + hidden)])
    columns = []
    for name, column in zip(shown.column_names, shown.columns, strict=True):
        cells = [printable(name), *format_column(name, column.to_pylist(), digits)]
        if hidden:
            cells.insert(head + 1, "…")
        columns.append(aligned(cells, to_right=is_number(column.type)))
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if hidden:
        lines.append(f"({hidden:,} of {table.num_rows:,} rows are not shown)")
    return "\n".join(lines)
