"""A table that is written in the model, as a list for each column."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from thiele.files.column_cells import Cells
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.table import shown
from thiele.rates.table_options import LAYOUT, Options, is_number


def read_inline(lists: Mapping[str, Sequence[object]], options: Options, place: Place) -> RawTable:
    options.refuse(place, "an inline table", "sheet", "part", "decimal", *LAYOUT)
    if len({len(cells) for cells in lists.values()}) > 1:
        lengths = ", ".join(f"{title} has {len(cells)}" for title, cells in lists.items())
        raise place.error(f"the lists differ in length: {lengths}", "Give each list one entry a row")
    columns = [_inline_column(title, cells, place) for title, cells in lists.items()]
    if "value" in lists and not options.across:
        options = replace(options, value="value")
    return RawTable(place, columns, range(1, len(columns[0].cells) + 1), options)


def _inline_column(title: str, cells: Sequence[object], place: Place) -> Column:
    entries: list[float | str] = []
    for row, cell in enumerate(cells, start=1):
        if isinstance(cell, float | str):
            entries.append(cell)
        elif isinstance(cell, int) and is_number(cell):
            entries.append(float(cell))
        else:
            raise place.error("the entry is neither a number nor text", "Correct it", row, title)
    if any(isinstance(entry, str) for entry in entries):
        written = [entry if isinstance(entry, str) else shown(entry) for entry in entries]
        return Column.of(title, Cells.of_text(written), is_typed=True)
    return Column.of(title, Cells(np.array(entries, dtype=np.float64)))
