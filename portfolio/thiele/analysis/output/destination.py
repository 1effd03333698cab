"""The file that a command writes: checked before the work, and replaced whole or not at all."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from thiele.errors import InputError, Problem
from thiele.files.text import read_bytes
from thiele.runs.disk import writing


def check_destination(path: str | os.PathLike[str], suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        cause = "the name does not end in a format that can be written"
        raise InputError(Problem(file=str(path), cause=cause, fix=f"End it in {' or '.join(suffixes)}"))
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(Problem(file=str(path), cause="this is a folder", fix="Give the name of a file"))


def check_not_input(path: str | os.PathLike[str], *inputs: object) -> None:
    """Refuse to write a result over a file that it is made from."""
    for source in inputs:
        if isinstance(source, str | os.PathLike) and os.path.realpath(source) == os.path.realpath(path):
            raise InputError(Problem(file=str(path), cause="this is an input", fix="Write to another name"))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a hidden name to write to, which becomes `path` only if the writing succeeds."""
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with writing(target) as partial:
            yield partial
    except OSError as error:
        cause = f"the file cannot be written ({os.strerror(error.errno) if error.errno else error})"
        fix = "Close it if it is open, or write to another place"
        raise InputError(Problem(file=str(path), cause=cause, fix=fix)) from error


def create_files(contents: Mapping[Path, bytes]) -> None:
    """Write the files that are absent, unless any that is present holds something else."""
    absent = [path for path in contents if not os.path.lexists(path)]
    for path, content in contents.items():
        if path not in absent and read_bytes(path, len(content) + 1) != content:
            raise in_the_way(path)
    for path in absent:
        with replacing(path) as partial:
            partial.write_bytes(contents[path])


def in_the_way(path: Path) -> InputError:
    cause = "another file of this name is already there"
    return InputError(Problem(file=str(path), cause=cause, fix="Move it, or choose another folder"))
