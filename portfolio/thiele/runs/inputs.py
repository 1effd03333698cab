"""What a run was made from, and whether that has changed."""

import hashlib
import os
import platform
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files.text import sha256
from thiele.model import Model
from thiele.policies import PolicyFile
from thiele.runs.portfolio import Task
from thiele.runs.record import Record

_WITHOUT_EFFECT = ("threads", "cluster")  # on the results
_FLAGS = {"measures": "with", "on_error": "on-error"}
_ROLES = {
    "model": "the model",
    "include": "the included file",
    "table": "the table",
    "policies": "the policy file",
}
_LISTS = {"include": "included", "policies": "policy"}


@cache
def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("thiele", "numba", "numpy", "pyarrow")}
    return {**packages, "python": platform.python_version()}


def stamp(path: Path | None) -> list[int] | None:
    """A file's size and time of change, which stand in for its SHA-256 until that is known."""
    try:
        status = path.stat() if path else None
    except OSError:
        return None
    return status and [status.st_size, status.st_mtime_ns]


class Inputs:
    """The model's files, its tables and the policies. Policy files are hashed beside the valuation."""

    def __init__(self, model: Model, files: Sequence[PolicyFile]) -> None:
        tables = dict.fromkeys(file for table in model.tables.values() for file in table.files)
        tables |= dict.fromkeys(model.capital.files if model.capital else ())
        (_, own_digest), *included = model.digests
        self._fixed = [
            {"role": "model", "path": model.file, "sha256": own_digest},
            *({"role": "include", "path": name, "sha256": digest} for name, digest in included),
            *({"role": "table", "path": name, "sha256": digest} for name, digest in tables),
        ]
        self._files = files
        self._stamps = [stamp(file.path) for file in files]
        self._digests: list[str | None] = [None] * len(files)
        self._failure: InputError | None = None
        self._abandoned = False
        self._hashing = threading.Thread(target=self._hash_files, daemon=True)

    def __enter__(self) -> "Inputs":
        self._hashing.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._abandoned = True

    def _hash_files(self) -> None:
        try:
            for i, file in enumerate(self._files):
                if file.path is not None and not self._abandoned:
                    self._digests[i] = sha256(file.path)
        except InputError as error:
            self._failure = error

    def hash_in_memory(self, tasks: Sequence[Task]) -> None:
        """Policies in memory have no file, so the columns that the run reads are hashed instead."""
        if self._files[0].path is None:
            digest = hashlib.sha256(repr(self._files[0].columns).encode())
            for chunk in (chunk for task in tasks for chunk in task.piece.span.read()):
                table, stream = pa.table(chunk.load().arrays), pa.BufferOutputStream()
                with pa.ipc.new_stream(stream, table.schema) as writer:
                    writer.write_table(table)
                digest.update(stream.getvalue())
            self._digests[0] = digest.hexdigest()

    def so_far(self) -> list[dict[str, Any]]:
        described = zip(self._files, self._digests, self._stamps, strict=True)
        return self._fixed + [
            {"role": "policies", "path": file.name, "sha256": digest, "stamp": marks}
            for file, digest, marks in described
        ]

    def hashed(self) -> list[dict[str, Any]]:
        """Wait for every digest, and make sure that each is of the file that was read."""
        self._hashing.join()
        if self._failure:
            raise self._failure
        for file, before in zip(self._files, self._stamps, strict=True):
            if stamp(file.path) != before:
                cause = "the file changed during the run"
                raise InputError(Problem(file=file.name, cause=cause, fix="Run again once it is complete"))
        return self.so_far()

    def as_recorded(self) -> list[dict[str, Any]]:
        return [{key: item[key] for key in ("role", "path", "sha256")} for item in self.hashed()]


def changes(before: Record, now: Record) -> Iterator[str]:
    """Each difference between two runs' versions, options and inputs that could change their results."""
    for name, number in now["versions"].items():
        if (earlier := before["versions"].get(name)) != number:
            yield f"the version of {name} was {earlier} and is now {number}"
    for name, setting in now["options"].items():
        if name not in _WITHOUT_EFFECT and (earlier := before["options"].get(name)) != setting:
            yield f"the option --{_FLAGS.get(name, name)} was {earlier!r} and is now {setting!r}"
    for role, what in _ROLES.items():
        old, new = ([item for item in run["inputs"] if item["role"] == role] for run in (before, now))
        # A policy file's path matters, since a partition folder's name is data.
        if len(old) != len(new) or (role == "policies" and _places(old) != _places(new)):
            yield f"the list of {_LISTS.get(role, role)} files has changed"
            continue
        for was, item in zip(old, new, strict=True):
            key = "sha256" if was["sha256"] else "stamp"
            if was.get(key) != item.get(key):
                yield f"{what} {item['path']} has changed"


def _places(items: list[dict[str, Any]]) -> list[str]:
    return [os.path.realpath(item["path"]) for item in items]
