"""Some policies of one file. A column is converted when it is first asked for, so in the worker's thread."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy
from thiele.policies import conversion as convert
from thiele.policies.chunks import Broken, Rows
from thiele.policies.settings import Spelling

T = TypeVar("T")


@contextmanager
def refusing_damage(file: str, column: str | None = None) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, MemoryError):
            raise
        cause = f"the data cannot be read, and may be damaged or cut short ({str(error).strip()[:200]})"
        raise InputError(Problem(file=file, column=column, cause=cause, fix="Export it again")) from None


def row_numbers(rows: Rows) -> np.ndarray:
    lines = rows.lines
    return np.arange(lines.start, lines.stop, dtype=np.int64) if isinstance(lines, range) else lines


def numbers(rows: Rows, column: str, array: pa.Array, decimal: str) -> np.ndarray:
    values = convert.numbers(array, decimal)
    if decimal != "." and column in rows.pointed:
        return np.where(rows.pointed[column], convert.numbers(array, "."), values)
    return values


class Batch:
    """`size` policies, of which the first is number `first` in the portfolio, counting from 0.

    The arrays are shared between callers, who must not change them.
    """

    def __init__(
        self,
        file: str,
        columns: tuple[str, ...],
        size: int,
        first: int,
        load: Callable[[], Rows],
        spelling: Spelling,
        positions: np.ndarray | None = None,
    ) -> None:
        self.file = file
        self.columns = columns
        self.size = size
        self.first = first
        self._load = load
        self._loaded: Rows | None = None
        self._spelling = spelling
        self._positions = positions
        self._converted: dict[tuple[str, str], Any] = {}

    def row_numbers(self) -> np.ndarray:
        """The line that an editor shows; in Parquet or in memory, the row from 1."""
        return row_numbers(self._rows())

    def positions(self) -> np.ndarray:
        """Each row's index in the whole portfolio."""
        if self._positions is None:
            return np.arange(self.first, self.first + self.size, dtype=np.int64)
        return self._positions

    def numbers(self, column: str) -> np.ndarray:
        """Contiguous float64, with NaN for an empty or unreadable cell."""
        read = partial(numbers, self._rows(), column, decimal=self._spelling.decimal)
        return self._once("numbers", column, read)

    def dates(self, column: str) -> np.ndarray:
        """Days since 1970-01-01 as float64, with NaN for an empty or unreadable cell."""
        zone = self._spelling.time_zones.get(column)
        return self._once("dates", column, partial(convert.dates, spelling=self._spelling, time_zone=zone))

    def words(self, column: str) -> tuple[np.ndarray, list[str]]:
        """int32 codes into the distinct words as written, with -1 for an empty or blank cell."""
        return self._once("words", column, convert.words)

    def cells(self, column: str) -> pa.Array:
        """The column in its stored type, but with text and UUIDs as plain string, and floats as float64."""
        return self._once("cells", column, convert.cells)

    def empty(self, column: str) -> np.ndarray:
        return self._once("empty", column, convert.empty)

    def is_text(self, column: str) -> bool:
        return convert.is_text(self._rows().arrays[column].type)

    def broken(self) -> list[Broken]:
        """The positions in this batch of rows that can be no policy, with the cause and the fix."""
        return self._rows().broken

    def select(self, positions: np.ndarray) -> "Batch":
        """The rows at these positions, which keep their row numbers and their places in the portfolio."""
        rows, chosen = self._rows(), np.asarray(positions, np.int64)
        broken = [(np.flatnonzero(np.isin(chosen, at)), cause, fix) for at, cause, fix in rows.broken]
        selected = Rows(
            {column: self._array(column).take(from_numpy(chosen)) for column in rows.arrays},
            self.row_numbers()[chosen],
            [fault for fault in broken if len(fault[0])],
            {column: flags[chosen] for column, flags in rows.pointed.items()},
        )
        places = self.positions()[chosen]
        return Batch(
            self.file, self.columns, len(chosen), self.first, lambda: selected, self._spelling, places
        )

    def with_columns(self, arrays: Mapping[str, pa.Array]) -> "Batch":
        rows = replace(self._rows(), arrays={**self._rows().arrays, **arrays})
        columns = (*self.columns, *arrays)
        return Batch(self.file, columns, self.size, self.first, lambda: rows, self._spelling, self._positions)

    def _rows(self) -> Rows:
        if self._loaded is None:
            self._loaded = self._load()
        return self._loaded

    def _array(self, column: str) -> pa.Array:
        if ("array", column) not in self._converted:
            with refusing_damage(self.file, column):
                self._converted["array", column] = convert.gathered(self._rows().arrays[column])
        return self._converted["array", column]

    def _once(self, form: str, column: str, conversion: Callable[[pa.Array], T]) -> T:
        if (form, column) not in self._converted:
            with refusing_damage(self.file, column):
                self._converted[form, column] = conversion(self._array(column))
        return self._converted[form, column]
