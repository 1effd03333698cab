"""Writing the chunks' results as Parquet parts. A chunk may be written twice, with the same bytes."""

import base64
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from thiele.engine import Cancelled, Plan, Summary, value_batch
from thiele.policies import Batch
from thiele.runs import disk
from thiele.runs.column_types import common_schema, converted, with_scenario
from thiele.runs.memory import no_paths
from thiele.runs.record import PLACES
from thiele.runs.result import REJECTED

Written = Mapping[str, Sequence[int]]  # one chunk's parts, by output: checksums of the bytes and the types


def part_path(folder: Path, output: str, index: int) -> Path:
    return folder / output / f"part-{index:08d}.parquet"


@dataclass(frozen=True)
class PartsJob:
    """Values chunks and writes their parts into `folder`."""

    plan: Plan
    outputs: Sequence[str]
    folder: Path

    def __call__(
        self, index: int, batch: Batch, cancelled: Callable[[], bool], core: AbstractContextManager[object]
    ) -> tuple[Summary, Written]:
        written = {}
        with ExitStack() as unsettled, core:  # the core is given up before the wait for the disk
            valued = value_batch(self.plan, batch, cancelled)
            tables: dict[str, Iterable[pa.Table]] = {}
            if "policies" in self.outputs:
                tables["policies"] = [with_scenario(valued.policies, self.plan.scenarios)]
            if "paths" in self.outputs:
                tables["paths"] = _until(cancelled, valued.paths())
            if valued.rejected is not None:
                tables["rejected"] = [valued.rejected.select(REJECTED.names).cast(REJECTED)]
            for output, slices in tables.items():
                for first in (slices := iter(slices)):
                    scratch = unsettled.enter_context(disk.writing(part_path(self.folder, output, index)))
                    write_parquet(scratch, first.schema, chain([first], slices))
                    written[output] = disk.checksum(scratch), zlib.crc32(str(first.schema.types).encode())
            summary = valued.summary
            del valued, tables
        return summary, written


def _until(cancelled: Callable[[], bool], tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    for table in tables:
        if cancelled():
            raise Cancelled
        yield table


def write_parquet(path: Path, schema: pa.Schema, tables: Iterable[pa.Table], *, small: bool = False) -> None:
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
        for table in tables:
            writer.write_table(table)
        if any(pa.types.is_timestamp(kind) and kind.tz for kind in schema.types):
            # Parquet itself knows only UTC. Readers take the zone from Arrow's schema.
            plain = pa.schema(f.with_type(f.type.value_type) if f.name in coded else f for f in schema)
            writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(plain.serialize())})


def write_whole(path: Path, table: pa.Table) -> None:
    with disk.writing(path) as scratch:
        write_parquet(scratch, table.schema, [table])


def is_intact(folder: Path, index: int, written: Written) -> bool:
    try:
        return all(disk.checksum(part_path(folder, name, index)) == sums[0] for name, sums in written.items())
    except OSError:
        return False


def finish_parts(folder: Path, outputs: Sequence[str], chunks: Sequence[Written]) -> None:
    """Make each output's parts one dataset, and the rejected rows one file."""
    for output in outputs:
        paths = [part_path(folder, output, i) for i, written in enumerate(chunks) if output in written]
        if output == "rejected":
            with disk.writing(folder / PLACES[output]) as scratch:
                write_parquet(scratch, REJECTED, chain.from_iterable(map(_row_groups, paths)), small=True)
            continue
        for stray in set((folder / output).iterdir()).difference(paths):  # left by a writer that was killed
            stray.unlink(missing_ok=True)
        if not paths:
            write_whole(part_path(folder, output, 0), no_paths())
        elif len({written[output][1] for written in chunks if output in written}) > 1:
            _give_one_schema(paths)
        disk.sync_folder(folder / output)


def _give_one_schema(paths: list[Path]) -> None:
    schema = common_schema({pq.read_schema(path) for path in paths})
    for path in paths:
        if pq.read_schema(path) != schema:
            with disk.writing(path) as scratch:
                write_parquet(scratch, schema, (converted(table, schema) for table in _row_groups(path)))


def _row_groups(path: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        yield from map(file.read_row_group, range(file.num_row_groups))
