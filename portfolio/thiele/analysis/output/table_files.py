"""A table as a CSV, Parquet or Excel file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from thiele.analysis.output.arrow_tables import as_arrow
from thiele.analysis.output.destination import check_destination, replacing
from thiele.analysis.output.workbook import check_fits_excel, write_excel

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")


def check_suffix(path: str | os.PathLike[str], also: Sequence[str] = ()) -> None:
    """Refuse a name that `write_table` cannot write, unless its suffix is one of `also`."""
    check_destination(path, (*TABLE_SUFFIXES, *also))


def write_table(table: pa.Table | DataFrame, path: str | os.PathLike[str]) -> None:
    """Write CSV, Parquet or Excel, as the suffix says. A failure leaves any earlier file as it was."""
    check_suffix(path)
    table = as_arrow(table)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        check_fits_excel(table, str(path))
    with replacing(path) as partial:
        {".csv": _write_csv, ".parquet": _write_parquet, ".xlsx": write_excel}[suffix](table, partial)


def _write_parquet(table: pa.Table, path: Path) -> None:
    import pyarrow.parquet as pq

    pq.write_table(table, path, use_dictionary=False)


def _write_csv(table: pa.Table, path: Path) -> None:
    from pyarrow import csv

    names = _without_formulas(pa.array(table.column_names, pa.string())).to_pylist()
    columns = [_without_formulas(c) if pa.types.is_string(c.type) else c for c in table.columns]
    csv.write_csv(pa.table(columns, names=names), path)


def _without_formulas(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet would calculate. A signed number is harmless."""
    risky = pc.match_substring_regex(text, r"^(\s*[=+\-@]|[\t\r])")
    risky = pc.and_not(risky, pc.match_substring_regex(text, r"^[+\-][0-9.]*$"))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
