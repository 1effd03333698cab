"""Writing the chunks' results as Parquet parts. A chunk may be written twice, with the same bytes."""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from thiele.engine import Cancelled, Control, Plan, Summary, value_batch
from thiele.files.arrays import from_numpy, texts
from thiele.policies import Batch
from thiele.runs import disk
from thiele.runs.column_types import common_schema, converted
from thiele.runs.group_keys import irregular_columns, normalised
from thiele.runs.manifest import PART, Entry, Manifest, entry_of, is_intact, require_present
from thiele.runs.memory import no_paths
from thiele.runs.record import PLACES
from thiele.runs.result import REJECTED


class Part(TypedDict):
    file: Entry
    types: int  # a checksum of its columns' types


Written = Mapping[str, Part]  # one chunk's parts, by output


def _part_name(output: str, index: int) -> str:
    return f"{output}/part-{index:08d}.parquet"


@dataclass(frozen=True)
class PartsJob:
    """Values chunks and writes their parts into `folder`."""

    plan: Plan
    outputs: Sequence[str]
    folder: Path

    def __call__(
        self, index: int, batch: Batch, control: Control, core: AbstractContextManager[object]
    ) -> tuple[Summary, Written]:
        written: dict[str, Part] = {}
        with ExitStack() as unsettled, core:  # the core is given up before the wait for the disk

            def scratch_for(output: str) -> Path:
                return unsettled.enter_context(disk.writing(self.folder / _part_name(output, index)))

            if "policies" in self.outputs:
                with closing(_PoliciesPart(scratch_for("policies"), self.plan.scenarios)) as policies:
                    valued = value_batch(self.plan, batch, control, policies)
                written["policies"] = _part(policies.path, policies.schema)
            else:
                valued = value_batch(self.plan, batch, control)
            tables: dict[str, Iterable[pa.Table]] = {}
            if "paths" in self.outputs:
                tables["paths"] = _until(control.cancelled, valued.paths())
            if valued.rejected is not None:
                tables["rejected"] = [valued.rejected.select(REJECTED.names).cast(REJECTED)]
            for output, slices in tables.items():
                for first in (slices := iter(slices)):
                    write_parquet(scratch := scratch_for(output), first.schema, chain([first], slices))
                    written[output] = _part(scratch, first.schema)
            summary = valued.summary
            del valued, tables
        return summary, written


def _part(path: Path, schema: pa.Schema) -> Part:
    return {"file": entry_of(path), "types": zlib.crc32(str(schema.types).encode())}


class _PoliciesPart:
    """Writes each scenario's results as they come, with the scenario's name as the first column."""

    def __init__(self, path: Path, scenarios: Sequence[str]) -> None:
        self.path, self._names = path, texts(scenarios)
        self.schema = pa.schema([])
        self._irregular: list[str] = []
        self._open = ExitStack()

    def start(self, groups: pa.Table) -> None:
        self.close()
        self._irregular = irregular_columns(groups)

    def room(self, scenario: int, name: str, size: int) -> None:
        return None

    def add(self, scenario: int, table: pa.Table) -> None:
        codes = from_numpy(np.zeros(len(table), np.int8))
        names = pa.DictionaryArray.from_arrays(
            codes, self._names.take(from_numpy(np.array([scenario]))), safe=False
        )
        table = normalised(table.add_column(0, "scenario", names), self._irregular)
        if scenario == 0:
            self.schema = table.schema
            self._writer = self._open.enter_context(_parquet_writer(self.path, table.schema))
        self._writer.write_table(table)

    def close(self) -> None:
        self._open.close()


def _until(cancelled: Callable[[], bool], tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        if cancelled():
            raise Cancelled
        yield table


def write_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table], *, small: bool = False) -> None:
    with _parquet_writer(path, schema, small) as writer:
        for table in tables:
            writer.write_table(table)


@contextmanager
def _parquet_writer(path: Path, schema: pa.Schema, small: bool = False) -> Iterator[pq.ParquetWriter]:
    """Amounts hardly compress, and doing so would double the cost. `small` is for repetitive text."""
    coded = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    with (
        pa.OSFile(str(path), "wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            use_dictionary=coded,
            compression="snappy" if small else "none",
            write_statistics=False,
            write_batch_size=1 << 14,
            store_schema=False,  # so that coded text is plain text to its readers
        ) as writer,
    ):
        yield writer
        if any(pa.types.is_timestamp(kind) and kind.tz for kind in schema.types):
            # Parquet itself knows only UTC. Readers take the zone from Arrow's schema.
            plain = pa.schema(f.with_type(f.type.value_type) if f.name in coded else f for f in schema)
            writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(plain.serialize())})


def write_whole(path: Path, table: pa.Table) -> None:
    with disk.writing(path) as scratch:
        write_parquet(scratch, table.schema, [table])


def are_intact(folder: Path, index: int, written: Written) -> bool:
    return all(
        is_intact(folder / _part_name(output, index), part["file"]) for output, part in written.items()
    )


def finish_parts(folder: Path, output: str, chunks: Sequence[Written]) -> Manifest:
    """Make an output's parts one dataset, or the rejected rows one file."""
    parts = {_part_name(output, i): written[output] for i, written in enumerate(chunks) if output in written}
    manifest = {name: part["file"] for name, part in parts.items()}
    require_present(folder, manifest)
    paths = [folder / name for name in parts]
    if output == "rejected":
        with disk.writing(folder / PLACES[output]) as scratch:
            write_parquet(scratch, REJECTED, chain.from_iterable(map(_row_groups, paths)), small=True)
        return {PLACES[output]: entry_of(folder / PLACES[output])}
    for stray in set((folder / output).iterdir()).difference(paths):
        # Left by a writer that was killed, or by an earlier release whose chunks were smaller.
        if disk.SCRATCH.fullmatch(stray.name) or PART.fullmatch(stray.name):
            stray.unlink(missing_ok=True)
    if not parts:
        name = _part_name(output, 0)
        write_whole(folder / name, no_paths())
        manifest[name] = entry_of(folder / name)
    elif len({part["types"] for part in parts.values()}) > 1:
        _give_one_schema(paths)
        manifest = {name: entry_of(folder / name) for name in parts}
    disk.sync_folder(folder / output)
    return manifest


def _give_one_schema(paths: list[Path]) -> None:
    def cells(name: str) -> Iterator[pa.ChunkedArray]:
        return (table[name] for path in paths for table in _row_groups(path, [name]))

    schema = common_schema({pq.read_schema(path) for path in paths}, cells)
    for path in paths:
        if pq.read_schema(path) != schema:
            with disk.writing(path) as scratch:
                write_parquet(scratch, schema, (converted(table, schema) for table in _row_groups(path)))


def _row_groups(path: Path, columns: list[str] | None = None) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, columns)
