"""The folder that a run writes to, and the renames that replace an earlier run.

A run is built in DIR/.unfinished/run-<token>. When it is whole, that folder is renamed `ready`. The earlier
run then moves out, run.json first; `ready` is renamed `arriving`; and the new run moves in, run.json last.
Whoever finds `ready` or `arriving` after a crash carries on from there.
"""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from thiele.errors import InputError, Problem
from thiele.runs import disk
from thiele.runs.manifest import is_listed, is_model_unedited
from thiele.runs.record import MODEL, PLACES, RECORD, UNFINISHED, Record, outputs_of, read_record
from thiele.runs.workspace import ARRIVING, BUILDING, EARLIER, LOCK, READY, foreign_files, remove_own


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

        lock = FileLock(self._work / LOCK, blocking=False)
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
            self._require_own()
            self._move_in()
            yield

    def _clear_up(self, made: list[Path]) -> None:
        """Leave no trace, unless there is a run to resume or a file of the user's."""
        with suppress(OSError):
            if self._unfinished():
                return
            for leftover in self._work.iterdir():
                if disk.SCRATCH.fullmatch(leftover.name):
                    remove_own(leftover)
            lock = self._work / LOCK
            if os.name == "posix" and not lock.stat().st_size:  # Windows cannot remove a file that is open
                lock.unlink()
            for folder in (self._work, *made):
                folder.rmdir()

    def _unfinished(self) -> list[Path]:
        """The runs that are being built or moved in."""
        paths = self._work.iterdir()
        return [path for path in paths if BUILDING.fullmatch(path.name) or path.name in (READY, ARRIVING)]

    def _require_own(self) -> None:
        """Those folders are moved and deleted, so they must hold nothing of the user's."""
        for folder in self._unfinished():
            for path in foreign_files(folder) if folder.is_dir() else [folder]:
                raise self._in_the_way(path.relative_to(self.path).as_posix())

    def _in_the_way(self, name: str) -> InputError:
        cause = f"{name} is in the way of the results, and is not from an earlier run"
        return self.refusal(cause, "Move it, or use another folder")

    def earlier(self) -> Record | None:
        """The complete run that is there now."""
        return read_record(self.path) if os.path.lexists(self.path / RECORD) else None

    def interrupted(self) -> Path | None:
        return next((path for path in self._unfinished() if BUILDING.fullmatch(path.name)), None)

    def require_room(self, outputs: list[str], model: bytes) -> None:
        """Refuse to delete, or to stand beside under a result's name, anything that no run wrote.

        `model` is the new run's model.toml.
        """
        earlier = self.earlier()
        replaced = _names(outputs_of(earlier)) if earlier else []
        for name in _names(outputs):
            if name not in replaced and os.path.lexists(self.path / name):
                raise self._in_the_way(name)
        if earlier is None:
            return
        for name in replaced:
            for part in (self.path / name).iterdir() if (self.path / name).is_dir() else ():
                if not is_listed(earlier, f"{name}/{part.name}"):
                    raise self._in_the_way(f"{name}/{part.name}")
        copy = self.path / MODEL
        if copy.is_file() and not is_model_unedited(self.path, earlier) and copy.read_bytes() != model:
            cause = f"{MODEL} has been edited since the earlier run wrote it, and would be replaced"
            raise self.refusal(cause, "Move it, or use another folder")

    def start(self) -> Path:
        """An empty folder to build a run in. Its name is new, so no worker of an old run can write to it."""
        self.discard()
        building = self._work / f"run-{uuid.uuid4().hex}"
        building.mkdir()
        return building

    def discard(self) -> None:
        if building := self.interrupted():
            self._require_own()
            remove_own(building.replace(disk.scratch_name(self._work)))

    def publish(self, building: Path) -> None:
        self._require_own()
        disk.sync_folder(building)
        building.replace(self._work / READY)
        disk.sync_folder(self._work)
        self._move_in()

    def _move_in(self) -> None:
        ready, arriving = self._work / READY, self._work / ARRIVING
        if ready.exists():
            if not (ready / EARLIER / RECORD).exists():  # a file may have been saved here during the run
                self.require_room(outputs_of(read_record(ready)), (ready / MODEL).read_bytes())
            self._move_out(ready / EARLIER)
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
