"""Compiled code on disk. A cache that is damaged, full or read-only costs time and nothing else."""

import getpass
import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite

MOST_BYTES = 100_000_000
_PACKAGE = Path(__file__).parent.parent
_CHECKSUM_BYTES = 32


def read(key: str) -> bytes | None:
    name = _name(key)
    for folder in _folders():
        with suppress(OSError):
            path = folder / name
            if not path.is_file() or path.stat().st_size > MOST_BYTES:
                continue
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, code):
                with suppress(OSError):
                    path.touch()  # the code that was used longest ago goes first
                return code
    return None


def write(key: str, code: bytes) -> None:
    """Other processes see the whole file or none. One that a crash leaves short fails its checksum."""
    if not is_writable():
        return
    folder, name = _folders()[-1], _name(key)
    scratch = folder / f"{secrets.token_hex(8)}.part"
    try:
        scratch.write_bytes(_checksum(name, code) + code)
        scratch.replace(folder / name)
        _prune(folder)
    except OSError:
        with suppress(OSError):
            scratch.unlink()


def is_writable() -> bool:
    return any(map(_can_write, _folders()[-1:]))


def _name(key: str) -> str:
    return hashlib.sha256(f"{_version()} {key}".encode()).hexdigest()[:40] + ".code"


def _checksum(name: str, code: bytes) -> bytes:
    """It covers the name, so that no file can pass for another."""
    return hashlib.sha256(name.encode() + code).digest()


@cache
def _version() -> str:
    digest = hashlib.sha256(llvmlite.__version__.encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _folders() -> list[Path]:
    """Those to read, which end with the first that can be written."""
    folders = []
    for folder in _candidates():
        folders.append(folder)
        if _can_write(folder):
            break
    return folders


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "thiele"
    yield _PACKAGE / "__pycache__" / "compiled"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "thiele"
    with suppress(OSError, KeyError):
        private = Path(tempfile.gettempdir()) / f"thiele-{getpass.getuser()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # Cached code is executed, so a folder that someone else made in a shared place will not do.
        if not hasattr(os, "getuid") or private.lstat().st_uid == os.getuid():
            yield private


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _prune(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.iterdir() if path.suffix in (".code", ".part")]
    kept = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        kept += status.st_size
        if kept > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
