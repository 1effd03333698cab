"""The folder that a run writes to, and the renames that replace an earlier run.

A run is built in DIR/.unfinished/run-<token>. When it is whole, that folder is renamed `ready`. The earlier
run then moves out, run.json first; `ready` is renamed `arriving`; and the new run moves in, run.json last.
Whoever finds `ready` or `arriving` after a crash carries on from there.
"""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from thiele.errors import InputError, Problem
from thiele.runs import disk
from thiele.runs.record import MODEL, PLACES, RECORD, UNFINISHED, Record, outputs_of, read_record

_PART = re.compile(r"part-\d+\.parquet")
_LOCK = "lock"


def _names(outputs: list[str]) -> list[str]:
    return [MODEL, *(PLACES[output] for output in outputs)]


class RunFolder:
    """DIR, held by one run."""

    def __init__(self, given: str | os.PathLike[str]) -> None:
        self.name = os.fspath(given)
        if not self.name or "\0" in self.name:
            raise InputError(
                Problem(cause=f"{self.name!r} is not the name of a folder", fix="Check the path")
            )
        self.path = Path(os.path.expanduser(given)).absolute()  # noqa: PTH111 (Path's own may raise)
        self._work = self.path / UNFINISHED

    def refusal(self, cause: str, fix: str) -> InputError:
        return InputError(Problem(file=self.name, cause=cause, fix=fix))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, and finish any move that a crash cut short."""
        from filelock import FileLock, Timeout

        lock = FileLock(self._work / _LOCK, blocking=False)
        try:
            made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            self._work.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            fix = "Wait for it, or use another folder"
            raise self.refusal("another run is writing to this folder", fix) from None
        except OSError as error:
            cause = f"results cannot be written in this folder ({error.strerror or error})"
            raise self.refusal(cause, "Give a folder that you may write to") from None
        with ExitStack() as stack:
            stack.callback(lock.release)
            stack.callback(self._clear_up, made)
            self._move_in()
            yield

    def _clear_up(self, made: list[Path]) -> None:
        """Leave no trace, unless there is a run to resume."""
        with suppress(OSError):
            if not any(any(self._work.glob(name)) for name in ("run-*", "ready", "arriving")):
                for leftover in filter(Path.is_dir, self._work.iterdir()):
                    shutil.rmtree(leftover)
                if os.name == "posix":  # Windows cannot remove a file that is open
                    (self._work / _LOCK).unlink()
                for folder in (self._work, *made):
                    folder.rmdir()

    def earlier(self) -> Record | None:
        """The complete run that is there now."""
        return read_record(self.path) if os.path.lexists(self.path / RECORD) else None

    def interrupted(self) -> Path | None:
        return next(self._work.glob("run-*"), None)

    def require_room(self, outputs: list[str]) -> None:
        """Refuse to delete, or to stand beside under a result's name, anything that no run wrote."""
        earlier = self.earlier()
        replaced = _names(outputs_of(earlier)) if earlier else []
        foreign = [
            name for name in _names(outputs) if name not in replaced and os.path.lexists(self.path / name)
        ]
        for name in replaced:
            if (self.path / name).is_dir():
                parts = (self.path / name).iterdir()
                foreign += [f"{name}/{part.name}" for part in parts if not _PART.fullmatch(part.name)]
        if foreign:
            cause = f"{foreign[0]} is in the way of the results, and is not from an earlier run"
            raise self.refusal(cause, "Move it, or use another folder")

    def start(self) -> Path:
        """An empty folder to build a run in. Its name is new, so no worker of an old run can write to it."""
        self.discard()
        building = self._work / f"run-{uuid.uuid4().hex}"
        building.mkdir()
        return building

    def discard(self) -> None:
        if building := self.interrupted():
            shutil.rmtree(building.replace(disk.scratch_name(self._work)), ignore_errors=True)

    def publish(self, building: Path) -> None:
        disk.sync_folder(building)
        building.replace(self._work / "ready")
        disk.sync_folder(self._work)
        self._move_in()

    def _move_in(self) -> None:
        ready, arriving = self._work / "ready", self._work / "arriving"
        if ready.exists():
            if not (ready / "earlier" / RECORD).exists():  # a file may have been saved here during the run
                self.require_room(outputs_of(read_record(ready)))
            self._move_out(ready / "earlier")
            ready.replace(arriving)
            disk.sync_folder(self._work)
        if (arriving / RECORD).exists():
            for name in _names(outputs_of(read_record(arriving))):
                if (arriving / name).exists():
                    (arriving / name).replace(self.path / name)
            disk.sync_folder(self.path)
            (arriving / RECORD).replace(self.path / RECORD)
            disk.sync_folder(self.path)
        if arriving.exists():
            arriving.replace(disk.scratch_name(self._work))

    def _move_out(self, aside: Path) -> None:
        aside.mkdir(exist_ok=True)
        if (self.path / RECORD).exists():
            (self.path / RECORD).replace(aside / RECORD)
            disk.sync_folder(self.path)
        if (aside / RECORD).exists():
            for name in _names(outputs_of(read_record(aside))):
                if os.path.lexists(self.path / name):
                    (self.path / name).replace(aside / name)
            disk.sync_folder(self.path)
