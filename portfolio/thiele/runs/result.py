"""The results of a run, in memory or in a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem, printable
from thiele.files.calendar_range import within_calendar
from thiele.formatting import format_column
from thiele.runs.record import PLACES, RECORD, UNFINISHED, Record, outputs_of, read_record, require_every_row

if TYPE_CHECKING:
    from pandas import DataFrame

REJECTED = pa.schema(
    {"file": pa.string(), "row": pa.int64(), **dict.fromkeys(("policy_id", "column", "reason"), pa.string())}
)
_SHOWN_ROWS = 40


class Result:
    """A run's results as DataFrames, each built when it is first used.

    `run` is run.json as a dict. `folder` is where the results are, or None if they are in memory.
    """

    def __init__(self, run: Record, folder: Path | None, tables: Mapping[str, pa.Table]) -> None:
        self.run = run
        self.folder = folder
        self._tables = tables

    @cached_property
    def policies(self) -> DataFrame:
        """One row for each scenario and policy."""
        return self._frame("policies")

    @cached_property
    def totals(self) -> DataFrame:
        """One row for each scenario and group."""
        return self._frame("totals")

    @cached_property
    def projection(self) -> DataFrame:
        """One row for each scenario, group and date."""
        return self._frame("projection")

    @cached_property
    def paths(self) -> DataFrame:
        """One row for each scenario, policy, date and state."""
        return self._frame("paths")

    @cached_property
    def capital(self) -> DataFrame:
        """The charges and their total: one row, or with a cost of capital one for each year."""
        return self._frame("capital")

    @cached_property
    def simulations(self) -> DataFrame:
        """One row for each scenario, group and simulation."""
        return self._frame("simulations")

    @cached_property
    def rejected(self) -> DataFrame:
        """One row for each row of the input that could not be valued."""
        return self._frame("rejected")

    def has(self, name: str) -> bool:
        """Whether this result, such as "projection", can be read."""
        return name in self._tables or name in (*outputs_of(self.run), "rejected")

    def arrow(self, name: str) -> pa.Table:
        """A result as an Arrow table."""
        if name in self._tables:
            return self._tables[name]
        if self.folder is not None and name in outputs_of(self.run):
            return self._stored(name, self.folder / PLACES[name])
        if name == "rejected":
            return pa.Table.from_batches([], REJECTED)
        place = None if self.folder is None else str(self.folder)
        fix = f"Add {name} to its outputs"
        if name == "simulations":
            fix = "Set simulations = N at the top of the model"
        if name == "capital":
            fix = "Give the model a [capital] section, and value every scenario that its risks name"
        raise InputError(Problem(file=place, cause=f"the run has no {name}", fix=fix))

    def _frame(self, name: str) -> DataFrame:
        import pandas as pd

        table = self.arrow(name)
        return pd.DataFrame(
            dict(zip(table.column_names, map(_values, table.columns), strict=True)), copy=False
        )

    def _stored(self, name: str, path: Path) -> pa.Table:
        import pyarrow.parquet as pq

        fix = "Value the policies again"
        if self.folder is not None and read_record(self.folder) != self.run:
            cause = "another run has replaced this one since it was opened"
            raise InputError(Problem(file=str(self.folder), cause=cause, fix="Read it again"))
        try:
            files = sorted(path.glob("part-*.parquet")) if path.is_dir() else [path]
            parts = [pq.ParquetFile(file).read() for file in files]
            table = pa.concat_tables(parts)
        except (OSError, pa.ArrowException) as error:
            cause = f"the results are missing or damaged ({error})"
            raise InputError(Problem(file=str(path), cause=cause, fix=fix)) from None
        if name != "policies":
            for listed in self.run.get("files", ()):
                if listed.startswith(f"{path.name}/") and path.parent / listed not in files:
                    raise InputError(
                        Problem(file=str(path.parent / listed), cause="the part is missing", fix=fix)
                    )
            return table
        require_every_row(self.run, len(table), str(path))
        scenarios = len(self.run["options"]["scenarios"])
        sized = [(part, len(part) // scenarios) for part in parts]  # a part holds each scenario in turn
        return pa.concat_tables(part.slice(i * size, size) for i in range(scenarios) for part, size in sized)

    def _heading(self) -> str:
        rows = ", ".join(f"{count:,} {name}" for name, count in self.run["rows"].items())
        return printable(f"Thiele run{f' in {self.folder}' if self.folder else ''}. Rows: {rows}.")

    def __repr__(self) -> str:
        if not self.has("totals"):
            return self._heading()
        text = self.totals.to_string(index=False, max_rows=_SHOWN_ROWS, float_format=_amount, na_rep="")
        return "\n".join([self._heading(), *map(printable, text.split("\n"))])

    def _repr_html_(self) -> str:
        heading = f"<p>{escape(self._heading())}</p>"
        if not self.has("totals"):
            return heading
        return heading + self.totals.to_html(
            index=False, max_rows=_SHOWN_ROWS, float_format=_amount, na_rep=""
        )


def _values(column: pa.ChunkedArray) -> Any:
    """A column for a DataFrame that can be edited. Numbers that are already in one array are not copied."""
    import pandas as pd

    if pa.types.is_integer(column.type) and column.null_count:  # floats would round a long id
        return column.cast(pa.int64(), safe=False).to_pandas(types_mapper=lambda _: pd.Int64Dtype()).array
    if column.type not in (pa.float64(), pa.int64()):
        return within_calendar(column).to_pandas().array
    if column.num_chunks == 1 and len(column) and not column.null_count:
        array = column.chunk(0)
        values = np.frombuffer(array.buffers()[1], str(array.type), len(array), array.offset * 8)
    else:
        values = column.to_numpy()
    return values if values.flags.writeable else values.copy()


def _amount(value: float) -> str:
    return format_column("", [value], decimals=2 if abs(value) >= 100 else None)[0]


def read(folder: str | os.PathLike[str]) -> Result:
    """Open the results that `value` wrote to a folder. An incomplete run is refused."""
    path = Path(os.path.expanduser(folder))  # noqa: PTH111 (Path's own may raise)
    if os.path.exists(path / RECORD):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return Result(read_record(path), path.absolute(), {})
    if not os.path.isdir(path):  # noqa: PTH112
        cause, fix = "there is no such folder", "Give the folder that thiele value wrote to"
    elif (path / UNFINISHED).exists():
        cause, fix = "the run is incomplete", "Finish it by repeating its command with --resume"
    else:
        cause, fix = f"the folder holds no complete run, as it has no {RECORD}", "Check the path"
    raise InputError(Problem(file=str(folder), cause=cause, fix=fix))
