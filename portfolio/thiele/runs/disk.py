"""Writing so that a crash leaves the whole of a file or none of it."""

import errno
import os
import re
import sys
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SCRATCH = re.compile(r"\.[0-9a-f]{32}")


def scratch_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}"


def settle(scratch: Path, path: Path) -> None:
    """Give a finished file its name, once its bytes are on the disk."""
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    scratch.replace(path)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    scratch = scratch_name(path.parent)
    try:
        yield scratch
        settle(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with writing(path) as scratch:
        scratch.write_bytes(content)


def sync_folder(folder: Path) -> None:
    """Put the folder's names on the disk."""
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def checksum(path: Path) -> int:
    total, block = 0, memoryview(bytearray(1 << 19))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(block):
            total = zlib.crc32(block[:size], total)
    return total
