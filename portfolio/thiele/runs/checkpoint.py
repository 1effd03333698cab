"""How far a run has come, saved now and then so that it can be resumed."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from thiele.engine import Plan, Summary
from thiele.runs import disk
from thiele.runs.part_files import Written, are_intact
from thiele.runs.record import Record
from thiele.runs.totals import Totals

IDENTITY = "started.json"
PROGRESS = "progress.npz"
_LEAST_SECONDS = 1.0
_WORK_TO_SAVING = 30  # large totals and slow disks are saved less often


def has_progress(folder: Path) -> bool:
    return (folder / PROGRESS).exists()


def read_identity(folder: Path) -> Record | None:
    """The versions, options and inputs of an interrupted run. None if it stopped before it had saved them."""
    try:
        return json.loads((folder / IDENTITY).read_bytes())
    except (FileNotFoundError, ValueError):
        return None


class Checkpoint:
    """The totals of the first chunks, and the checksums of their parts."""

    def __init__(self, folder: Path, plan: Plan, identity: Callable[[], Record]) -> None:
        self.totals = Totals(plan)
        self.chunks: list[Written] = []
        self._folder = folder
        self._plan = plan
        self._identity = identity
        self._saved_identity: Record | None = None
        self._consistent = True
        self._due = 0.0

    def restore(self) -> None:
        """Take up the saved progress. If it is missing or damaged, the run starts again."""
        try:
            with (self._folder / PROGRESS).open("rb") as file, np.load(file) as saved:
                self.totals, self.chunks = (
                    Totals.restored(self._plan, saved),
                    json.loads(saved["parts"].tobytes()),
                )
        except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):
            return

    def remaining(self, chunks: int) -> set[int]:
        damaged = {i for i, written in enumerate(self.chunks) if not are_intact(self._folder, i, written)}
        return damaged.union(range(len(self.chunks), chunks))

    def add(self, index: int, summary: Summary, written: Written) -> None:
        if index < len(self.chunks):  # a damaged part was written again; its totals are already in
            self.chunks[index] = written
            return
        self._consistent = False
        self.totals.add(summary)
        self.chunks.append(written)
        self._consistent = True

    def save_if_due(self) -> None:
        if (began := time.monotonic()) >= self._due:
            self.save()
            ended = time.monotonic()
            self._due = ended + max(_LEAST_SECONDS, _WORK_TO_SAVING * (ended - began))

    def save(self) -> None:
        if (identity := self._identity()) != self._saved_identity:  # digests come in as the run goes
            with disk.writing(self._folder / IDENTITY) as scratch:
                scratch.write_text(json.dumps(identity))
            self._saved_identity = identity
        if self.chunks and self._consistent:  # Ctrl-C can come in the middle of a sum
            self._consistent = False
            arrays = self.totals.saved()
            self._consistent = True
            arrays["parts"] = np.frombuffer(json.dumps(self.chunks).encode(), np.uint8)
            with disk.writing(self._folder / PROGRESS) as scratch, scratch.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)
