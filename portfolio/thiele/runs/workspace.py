"""DIR/.unfinished, where runs are built. A run's own files are told by name, and no other is deleted."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from thiele.runs.checkpoint import IDENTITY, PROGRESS
from thiele.runs.disk import SCRATCH
from thiele.runs.manifest import PART
from thiele.runs.record import MODEL, PLACES, RECORD

LOCK = "lock"
BUILDING = re.compile(r"run-[0-9a-f]{32}")
READY, ARRIVING = "ready", "arriving"
EARLIER = "earlier"  # within those two: the run that is being replaced

_OWN_NAMES = {IDENTITY, PROGRESS, MODEL, RECORD, EARLIER, *PLACES, *PLACES.values()}


def _is_own(name: str) -> bool:
    return name in _OWN_NAMES or bool(PART.fullmatch(name) or SCRATCH.fullmatch(name))


def _is_folder(entry: os.DirEntry[str]) -> bool:
    return entry.is_dir(follow_symlinks=False)


def foreign_files(folder: Path) -> Iterator[Path]:
    """Whatever lies within a run's folder that no run wrote."""
    for entry in list(os.scandir(folder)):
        if not _is_own(entry.name):
            yield Path(entry)
        elif _is_folder(entry):
            yield from foreign_files(Path(entry))


def remove_own(folder: Path) -> None:
    """Delete a run's folder, as far as it holds only what a run wrote."""
    with suppress(OSError):
        for entry in list(os.scandir(folder)):
            if not _is_own(entry.name):
                continue
            if _is_folder(entry):
                remove_own(Path(entry))
            else:
                Path(entry).unlink(missing_ok=True)
        folder.rmdir()
