"""Keeping the chunks' results in memory, in the form that a DataFrame takes without another copy."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa

from thiele.engine import Control, Plan, Summary, value_batch
from thiele.files.arrays import from_numpy, to_numpy
from thiele.policies import Batch
from thiele.runs.column_types import joined
from thiele.runs.result import REJECTED

_HUGE_PAGE = 1 << 21  # bytes

Held = Mapping[str, Sequence[pa.Table]]  # one chunk's tables, by output


class MemoryJob:
    """Values chunks, and copies their numbers into columns of `rows` policies. With 0 rows it copies none."""

    def __init__(self, plan: Plan, outputs: Sequence[str], rows: int) -> None:
        self._plan = plan
        self._outputs = outputs
        self._rows = rows
        self._columns: dict[str, np.ndarray] = {}
        self._scattered: set[str] = set()

    def __call__(
        self, index: int, batch: Batch, control: Control, core: AbstractContextManager[object]
    ) -> tuple[Summary, Held]:
        with core:
            policies = _Placed(self, batch.first) if "policies" in self._outputs else None
            valued = value_batch(self._plan, batch, control, policies)
            held: dict[str, list[pa.Table]] = {"policies": policies.tables} if policies else {}
            if "paths" in self._outputs:
                held["paths"] = [_decoded(table) for table in valued.paths()]
            if valued.rejected is not None:
                held["rejected"] = [valued.rejected.select(REJECTED.names).cast(REJECTED)]
            return valued.summary, held

    def room(self, scenario: int, name: str, first: int, size: int) -> np.ndarray:
        return (
            self._room(name, np.dtype(float), scenario * self._rows + first, size)
            if self._rows
            else np.empty(size)
        )

    def placed(self, table: pa.Table, scenario: int, first: int) -> pa.Table:
        columns = {"scenario": _repeated(self._plan.scenarios[scenario], len(table))}
        for name, column in zip(table.column_names, table.columns, strict=True):
            placed = self._place(name, column, scenario * self._rows + first)
            if placed is None:
                self._scattered.add(name)
            columns[name] = _text(column) if placed is None else placed
        return pa.table(columns)

    def _place(self, name: str, column: pa.ChunkedArray, start: int) -> pa.Array | None:
        if not self._rows or column.type not in (pa.float64(), pa.int64()) or column.null_count:
            return None
        values = to_numpy(column)
        place = self._room(name, values.dtype, start, len(values))
        if place.dtype != values.dtype:
            return None
        if not np.may_share_memory(place, values):
            place[:] = values
        return from_numpy(place)

    def _room(self, name: str, dtype: np.dtype, start: int, size: int) -> np.ndarray:
        if name not in self._columns:  # setdefault, since another thread may be here too
            self._columns.setdefault(name, _on_huge_pages(self._rows * len(self._plan.scenarios), dtype))
        return self._columns[name][start : start + size]

    def gathered(self, chunks: Sequence[Held]) -> dict[str, pa.Table]:
        """Every chunk's tables as one for each output."""
        found = {
            name: [table for held in chunks for table in held.get(name, ())] for name in ("paths", "rejected")
        }
        tables = {name: joined(parts) for name, parts in found.items() if parts}
        if "paths" in self._outputs:
            tables.setdefault("paths", no_paths())
        if "policies" in self._outputs:
            by_scenario: Iterable[Sequence[pa.Table]] = zip(
                *(held["policies"] for held in chunks), strict=True
            )
            policies = joined([table for scenario in by_scenario for table in scenario])
            columns = map(self._unsplit, policies.column_names, policies.columns)
            tables["policies"] = pa.table(list(columns), names=policies.column_names)
        return tables

    def _unsplit(self, name: str, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
        """The one array that holds the column, unless rows were rejected or some are held elsewhere."""
        if name in self._columns and name not in self._scattered and len(column) == len(self._columns[name]):
            return from_numpy(self._columns[name])
        return column


@dataclass
class _Placed:
    """One chunk's results by policy."""

    job: MemoryJob
    first: int
    tables: list[pa.Table] = field(default_factory=list)

    def start(self, groups: pa.Table) -> None:
        self.tables = []

    def room(self, scenario: int, name: str, size: int) -> np.ndarray:
        return self.job.room(scenario, name, self.first, size)

    def add(self, scenario: int, table: pa.Table) -> None:
        self.tables.append(self.job.placed(table, scenario, self.first))


def _on_huge_pages(count: int, dtype: np.dtype) -> np.ndarray:
    """An empty array. Its ends would otherwise lie on small pages, whose faults are slow."""
    if (size := count * dtype.itemsize) < _HUGE_PAGE:
        return np.empty(count, dtype)
    room = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    skip = -room.ctypes.data % _HUGE_PAGE
    return room[skip : skip + size].view(dtype)


def no_paths() -> pa.Table:
    text, number = pa.string(), pa.float64()
    kinds = {"scenario": text, "policy_id": pa.null(), "t": number, "state": text}
    return pa.Table.from_batches([], pa.schema(kinds | {"probability": number, "reserve": number}))


def _decoded(table: pa.Table) -> pa.Table:
    return pa.table(list(map(_text, table.columns)), names=table.column_names)


def _text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text as pandas stores it. Other columns are unchanged."""
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array(map(_spelled, column.chunks), pa.large_string())
    return column.cast(pa.large_string()) if pa.types.is_string(column.type) else column


def _spelled(coded: pa.DictionaryArray) -> pa.Array:
    if len(coded) and not coded.null_count:
        codes = to_numpy(coded.indices)
        if codes.min() == codes.max():
            return _repeated(coded.dictionary[int(codes[0])].as_py(), len(coded))
    return coded.dictionary.cast(pa.large_string()).take(coded.indices)


def _repeated(word: str, count: int) -> pa.Array:
    """Chunks share one such array, so a column of one word takes neither time nor room."""
    return _run_of(word, 1 << (count - 1).bit_length()).slice(0, count)


@lru_cache(maxsize=8)
def _run_of(word: str, count: int) -> pa.Array:
    spelling = word.encode()
    offsets = np.arange(count + 1, dtype=np.int64) * len(spelling)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(spelling * count)]
    return pa.Array.from_buffers(pa.large_string(), count, buffers)
