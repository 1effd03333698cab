"""Which files a path, a folder or a pattern stands for. None that may hold policies is passed over."""

import glob
import os
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NoReturn

from thiele.errors import InputError, Problem
from thiele.files import excel
from thiele.files.text import read_bytes
from thiele.policies.lake_tables import LakeCheck

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_PARQUET_CODECS = (".parquet.gzip", ".parquet.gz", ".parquet.snappy", ".parquet.zstd")  # as people name them
_TEXT_SUFFIXES = (".csv", ".tsv", ".rpt")
_SHEET_SUFFIXES = (*_TEXT_SUFFIXES, *(f"{suffix}.gz" for suffix in _TEXT_SUFFIXES), *excel.SUFFIXES)
_NO_DATA = re.compile(
    r"""
    .*\.(md|rst|pdf|docx?|odt|rtf|pptx?|png|jpe?g|gif|svg)  # documents and pictures
    | .*\.(py|pyc|ipynb|r|rmd|rproj|sql|sas|sh|bat|ps1|toml|ya?ml|ini|cfg|lnk)  # programs and settings
    | .*\.(log|crc|md5|sha1|sha256|sha512|sig)
    | (read_?me|licen[cs]e|notes?|changelog|manifest|schema|metadata|(md5|sha\d+)sums)(\.(txt|json|html))?
    | thumbs\.db
    """,
    re.IGNORECASE | re.VERBOSE,
)
_WILDCARD = re.compile(r"[*?[]")


def is_parquet(path: Path) -> bool:
    return read_bytes(path, 4) == b"PAR1" or path.suffix.lower() in _PARQUET_SUFFIXES


def find_files(source: str) -> tuple[Path, list[Path]]:
    """The files that a source names, and the folder that holds them all."""
    given = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises for an unknown user)
    if not source:
        raise InputError(Problem(cause="the path of the policies is empty", fix="Name a file or a folder"))
    lakes = LakeCheck()
    if os.path.isdir(given):  # noqa: PTH112 (Path's own raises for a name that is too long)
        root, paths = given, _policy_files(list(_walk(given, lakes)), source)
    elif os.path.lexists(given) or not _WILDCARD.search(source) or "\0" in source:
        root, paths = given.parent, [given]
    else:
        root = Path(*takewhile(lambda part: not _WILDCARD.search(part), given.parts))
        paths = _matches(given, root, lakes)
    if not paths:
        cause = "there is no Parquet, CSV or Excel file here"
        raise InputError(Problem(file=source, cause=cause, fix="Check the path"))
    for path in filter(is_parquet, paths):
        lakes.require_outside(path)
    _require_one_copy(paths)
    return root, sorted(paths, key=lambda path: path.parts)


def _matches(pattern: Path, root: Path, lakes: LakeCheck) -> list[Path]:
    found: set[Path] = set()
    for match in map(Path, glob.iglob(str(pattern), recursive=True)):  # noqa: PTH207 (may be absolute)
        if not any(map(_is_hidden, match.parts[len(root.parts) :])):
            if match.suffix.lower() not in _SHEET_SUFFIXES:
                lakes.require_outside(match)
            found.update(_walk(match, lakes) if match.is_dir() else [match])
    if pattern.suffix and not _WILDCARD.search(pattern.suffix):
        named = {path for path in found if path.suffix == pattern.suffix}
        return [*named, *_policy_files(list(found - named), str(pattern))]
    return _policy_files(list(found), str(pattern))


def _is_hidden(name: str) -> bool:
    """Markers and unfinished work, such as _SUCCESS, and the lock file of an open workbook."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _walk(root: Path, lakes: LakeCheck) -> Iterator[Path]:
    def refuse(error: OSError) -> NoReturn:
        cause = f"the folder cannot be read ({error.strerror})"
        raise InputError(Problem(file=str(error.filename), cause=cause, fix="Check its permissions"))

    seen = set()
    for folder, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        lakes.require_outside(Path(folder))
        if (real := Path(folder).resolve()) in seen:  # through a link
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (Path(folder, name) for name in files if not _is_hidden(name))


def _policy_files(paths: list[Path], source: str) -> list[Path]:
    """Those of a folder's files that hold policies. Any other that could hold some is refused."""
    sheets, parquet, unread = [], [], []
    for path in sorted(paths):
        name = path.name.lower()
        may_be_parquet = name.endswith((*_PARQUET_SUFFIXES, *_PARQUET_CODECS)) or not path.suffix  # Hive's
        if name.endswith(_SHEET_SUFFIXES):
            sheets.append(path)
        elif may_be_parquet and is_parquet(path):
            parquet.append(path)
        elif not _NO_DATA.fullmatch(name) and read_bytes(path, 1):
            unread.append(path)
    if unread:
        cause = "this file may hold policies, but its name does not end in .csv, .csv.gz, .xlsx or .parquet"
        fix = (
            "If it does, rename or convert it. If not, move it, start its name with _, "
            "or choose the files with a pattern, such as 'folder/*.csv'"
        )
        raise InputError(*(Problem(file=str(path), cause=cause, fix=fix) for path in unread))
    if parquet and sheets:
        cause = f"there are Parquet files here, and also {sheets[0].name}"
        fix = f"Say which hold the policies with a pattern, such as '**/*{parquet[0].suffix}'"
        raise InputError(Problem(file=source, cause=cause, fix=fix))
    return parquet or sheets


def _require_one_copy(paths: list[Path]) -> None:
    unpacked = set(paths)
    for path in paths:
        if path.suffix.lower() == ".gz" and path.with_suffix("") in unpacked:
            cause = f"{path.stem} is beside it, so the same policies would be counted twice"
            fix = "Remove one of them, or rename one if they differ"
            raise InputError(Problem(file=str(path), cause=cause, fix=fix))
