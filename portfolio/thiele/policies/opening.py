"""From a path, a pattern or a table to the files of a portfolio."""

import glob
import os
import re
import sys
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files import excel
from thiele.files.text import read_bytes
from thiele.policies.csv_file import CsvPolicies
from thiele.policies.in_memory import FramePolicies, TablePolicies, WorkbookPolicies
from thiele.policies.parquet import ParquetPolicies
from thiele.policies.partitions import partition_keys
from thiele.policies.policy_file import PolicyFile
from thiele.policies.settings import ReadOptions

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_SHEET_SUFFIXES = (".csv", ".tsv", *excel.SUFFIXES)
_WILDCARD = re.compile(r"[*?[]")


def open_policies(source: Any, options: ReadOptions) -> list[PolicyFile]:
    """The files at a path, in a folder or of a glob, in name order; or a DataFrame or an Arrow table."""
    if isinstance(source, str | os.PathLike):
        root, paths = _find(os.fspath(source))
        return [_open(path, partition_keys(path, root), options) for path in paths]
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return [FramePolicies(source, options)]
    if isinstance(source, pa.Table | pa.RecordBatch):
        table = source if isinstance(source, pa.Table) else pa.Table.from_batches([source])
        return [TablePolicies(table, options)]
    cause = f"policies cannot be read from a {type(source).__name__}"
    raise InputError(Problem(cause=cause, fix="Pass a path, a pandas DataFrame or an Arrow table"))


def _open(path: Path, keys: dict[str, str], options: ReadOptions) -> PolicyFile:
    if _is_parquet(path):
        return ParquetPolicies(path, keys, options)
    return (WorkbookPolicies if excel.is_workbook(path) else CsvPolicies)(path, keys, options)


def _is_parquet(path: Path) -> bool:
    return read_bytes(path, 4) == b"PAR1" or path.suffix.lower() in _PARQUET_SUFFIXES


def _find(source: str) -> tuple[Path, list[Path]]:
    """The files that a source names, and the folder that holds them all."""
    given = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises for an unknown user)
    if not source:
        raise InputError(Problem(cause="the path of the policies is empty", fix="Name a file or a folder"))
    if os.path.isdir(given):  # noqa: PTH112 (Path's own raises for a name that is too long)
        root, paths = given, _policy_files(list(_walk(given)), source)
    elif os.path.lexists(given) or not _WILDCARD.search(source) or "\0" in source:
        return given.parent, [given]
    else:
        root = Path(*takewhile(lambda part: not _WILDCARD.search(part), given.parts))
        paths = _matches(given, root)
    if not paths:
        cause = "there is no Parquet, CSV or Excel file here"
        raise InputError(Problem(file=source, cause=cause, fix="Check the path"))
    return root, sorted(paths, key=lambda path: path.parts)


def _matches(pattern: Path, root: Path) -> list[Path]:
    found: set[Path] = set()
    for match in map(Path, glob.iglob(str(pattern), recursive=True)):  # noqa: PTH207 (may be absolute)
        if not any(map(_is_hidden, match.parts[len(root.parts) :])):
            found.update(_walk(match) if match.is_dir() else [match])
    if pattern.suffix and not _WILDCARD.search(pattern.suffix):
        named = {path for path in found if path.suffix == pattern.suffix}
        return [*named, *_policy_files(list(found - named), str(pattern))]
    return _policy_files(list(found), str(pattern))


def _is_hidden(name: str) -> bool:
    """Markers and unfinished work, such as _SUCCESS, and the lock file of an open workbook."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _walk(root: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> NoReturn:
        cause = f"the folder cannot be read ({error.strerror})"
        raise InputError(Problem(file=str(error.filename), cause=cause, fix="Check its permissions"))

    seen = set()
    for folder, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        if "_delta_log" in folders:
            cause = "this is a Delta table, whose files include deleted rows"
            raise InputError(Problem(file=folder, cause=cause, fix="Export its current version to Parquet"))
        if (real := Path(folder).resolve()) in seen:  # through a link
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (Path(folder, name) for name in files if not _is_hidden(name))


def _policy_files(paths: list[Path], source: str) -> list[Path]:
    """Those of a folder's files that hold policies. Hive gives its Parquet files no suffix."""
    sheets = [path for path in paths if path.suffix.lower() in _SHEET_SUFFIXES]
    parquet = [
        path
        for path in paths
        if path.suffix.lower() in _PARQUET_SUFFIXES or (not path.suffix and _is_parquet(path))
    ]
    if parquet and sheets:
        cause = f"there are Parquet files here, and also {min(sheets).name}"
        fix = f"Say which hold the policies with a pattern, such as '**/*{parquet[0].suffix}'"
        raise InputError(Problem(file=source, cause=cause, fix=fix))
    return parquet or sheets
