"""Reading a file's bytes, and telling how its text is encoded."""

import codecs
import gzip
import hashlib
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from thiele import limits
from thiele.errors import InputError, Problem

WINDOWS = "cp1252"
GZIP = b"\x1f\x8b"

# Windows reads the five bytes that its code page leaves undefined as the control characters of that number.
_WINDOWS_CHARACTERS = "".join(bytes([byte]).decode(WINDOWS, "ignore") or chr(byte) for byte in range(256))
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16's mark, with which it starts
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@contextmanager
def opened(path: str | Path) -> Iterator[BinaryIO]:
    """An open file. A failure to open or to read it is an InputError."""

    def refusal(cause: str, fix: str) -> InputError:
        return InputError(Problem(file=str(path), cause=cause, fix=fix))

    if "\0" in str(path):
        raise refusal("there is no such file", "Check the path")
    try:
        mode = Path(path).stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise refusal(f"this is {kind}, not a file", "Give the path of a saved file")
        with Path(path).open("rb") as file:
            yield file
    except (FileNotFoundError, NotADirectoryError):
        raise refusal("there is no such file", "Check the path") from None
    except OSError as error:
        fix = "Check its permissions, and that no other program has locked it"
        raise refusal(f"the file cannot be read ({error.strerror or error})", fix) from None


def read_bytes(path: str | Path, limit: int = -1) -> bytes:
    """The whole file, or its first `limit` bytes."""
    with opened(path) as file:
        return file.read(limit)


@contextmanager
def unpacked(path: str | Path) -> Iterator[BinaryIO]:
    """An open file, or the content of one that gzip has packed."""
    is_packed = read_bytes(path, len(GZIP)) == GZIP
    with opened(path) as file:
        try:
            yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_packed else file
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            cause = f"the gzip file is damaged or cut short ({error})"
            raise InputError(Problem(file=str(path), cause=cause, fix="Copy or export it again")) from None


def sha256(path: str | Path) -> str:
    digest = hashlib.sha256()
    with opened(path) as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def detect_encoding(start: bytes, *, complete: bool = True) -> tuple[str, int]:
    """The encoding of a file that starts with these bytes, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            mislabelled = encoding == "utf-8" and not is_utf8(start, complete=complete)
            return WINDOWS if mislabelled else encoding, len(mark)
    # Digits, separators and Latin letters have a zero high byte in UTF-16.
    sample = start[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and max(even, odd) > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be", 0
    return "utf-8" if is_utf8(start, complete=complete) else WINDOWS, 0


def is_utf8(data: bytes, *, complete: bool = True) -> bool:
    try:
        codecs.utf_8_decode(data, "strict", complete)
    except UnicodeDecodeError:
        return False
    return True


def decode_as(data: bytes, encoding: str) -> str:
    if encoding == WINDOWS:
        return codecs.charmap_decode(data, "strict", _WINDOWS_CHARACTERS)[0]
    return data.decode(encoding, "replace")


def decode(data: bytes) -> str:
    """Text in UTF-8 or UTF-16, with or without a byte-order mark, or else in Windows-1252."""
    encoding, mark = detect_encoding(data)
    return decode_as(data[mark:], encoding)


def read_text(path: str | Path) -> str:
    """The whole text of a file, unpacked."""
    with unpacked(path) as file:
        is_too_large = file.seek(limits.UNPACKED_BYTES) == limits.UNPACKED_BYTES and file.read(1)
        if not is_too_large:
            file.seek(0)
            return decode(file.read())
    cause = f"the file is larger than the limit of {limits.UNPACKED_BYTES / 1e9:g} GB for its format"
    raise InputError(Problem(file=str(path), cause=cause, fix="Save the table as CSV or Parquet"))


def read_start(path: str | Path, limit: int) -> tuple[str, str]:
    """The text in a file's first `limit` bytes, unpacked, and the encoding that they show."""
    with unpacked(path) as file:
        data = file.read(limit)
    encoding, mark = detect_encoding(data, complete=len(data) < limit)
    return decode_as(data[mark:], encoding), encoding


def utf8_blocks(path: str | Path, encoding: str, size: int) -> Iterator[bytes]:
    """A file's text as UTF-8, unpacked and with no byte-order mark. A block may end within a character."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    with unpacked(path) as file:
        file.seek(detect_encoding(file.read(4))[1])
        while block := file.read(size):
            if encoding == "utf-8":
                yield block
            else:
                yield (decode_as(block, WINDOWS) if encoding == WINDOWS else decoder.decode(block)).encode()
        if cut_short := decoder.decode(b"", final=True):
            yield cut_short.encode()
