"""The files that a run wrote, with their sizes and checksums: whether they are all still as they were."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypedDict

import pyarrow as pa

from thiele.errors import InputError
from thiele.runs import disk
from thiele.runs.record import MODEL, PLACES, Record, outputs_of, require_every_row

PART = re.compile(r"part-\d+\.parquet")


class Entry(TypedDict):
    bytes: int
    crc32: int


Manifest = dict[str, Entry]  # by the file's path within the run, with forward slashes


def entry_of(path: Path) -> Entry:
    return {"bytes": path.stat().st_size, "crc32": disk.checksum(path)}


def is_intact(path: Path, entry: Entry) -> bool:
    try:
        return entry_of(path) == entry
    except OSError:
        return False


def require_present(folder: Path, manifest: Mapping[str, Entry]) -> None:
    """Only the sizes are compared, since reading every part again would slow every run."""
    for name, entry in manifest.items():
        path = folder / name
        if not path.is_file() or path.stat().st_size != entry["bytes"]:
            raise OSError(f"{name} was removed or changed while the run was writing its results")


def is_listed(record: Record, name: str) -> bool:
    """Whether the run wrote this file in one of its folders. The first runs kept no manifest."""
    return name in record["files"] if "files" in record else bool(PART.fullmatch(Path(name).name))


def is_model_unedited(folder: Path, record: Record) -> bool:
    if "files" in record:
        return is_intact(folder / MODEL, record["files"][MODEL])
    digest = hashlib.sha256((folder / MODEL).read_bytes()).hexdigest()
    return any(item["role"] == "model" and item["sha256"] == digest for item in record["inputs"])


def damaged_files(folder: Path, record: Record) -> Iterator[str]:
    """What a complete run has lost. An edited model.toml is its user's affair."""
    if not (folder / MODEL).exists():
        yield MODEL
    if "files" in record:
        results = {name: entry for name, entry in record["files"].items() if name != MODEL}
        yield from (name for name, entry in results.items() if not is_intact(folder / name, entry))
    else:
        yield from (PLACES[name] for name in outputs_of(record) if not _opens(folder, name, record))


def _opens(folder: Path, output: str, record: Record) -> bool:
    import pyarrow.parquet as pq

    path = folder / PLACES[output]
    files = list(path.glob("part-*.parquet")) if path.is_dir() else [path]
    try:
        rows = sum(pq.read_metadata(file).num_rows for file in files)
        if output == "policies":
            require_every_row(record, rows, str(path))
    except (OSError, pa.ArrowException, InputError):
        return False
    return bool(files)
