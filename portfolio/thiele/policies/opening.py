"""From a path, a pattern or a table to the files of a portfolio."""

import os
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa

from thiele.errors import InputError, Problem
from thiele.files import excel
from thiele.policies.csv_file import CsvPolicies
from thiele.policies.folders import find_files, is_parquet
from thiele.policies.in_memory import FramePolicies, TablePolicies, WorkbookPolicies
from thiele.policies.parquet import ParquetPolicies
from thiele.policies.partitions import partition_keys
from thiele.policies.policy_file import PolicyFile
from thiele.policies.settings import ReadOptions


def open_policies(source: Any, options: ReadOptions) -> list[PolicyFile]:
    """The files at a path, in a folder or of a glob, in name order; or a DataFrame or an Arrow table."""
    if isinstance(source, str | os.PathLike):
        root, paths = find_files(os.fspath(source))
        return [_open(path, partition_keys(path, root), options) for path in paths]
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return [FramePolicies(source, options)]
    return [TablePolicies(source if isinstance(source, pa.Table) else _as_table(source), options)]


def _as_table(source: Any) -> pa.Table:
    """Whatever streams its rows to Arrow, as a record batch or a Polars DataFrame does."""
    cause = f"policies cannot be read from a {type(source).__name__}"
    if hasattr(source, "__arrow_c_stream__"):
        try:
            return pa.RecordBatchReader.from_stream(source).read_all()
        except pa.ArrowException as error:
            cause += f" that Arrow cannot take as a table ({str(error)[:200]})"
    raise InputError(Problem(cause=cause, fix="Pass a path, a pandas DataFrame or an Arrow table"))


def _open(path: Path, keys: dict[str, str], options: ReadOptions) -> PolicyFile:
    if is_parquet(path):
        return ParquetPolicies(path, keys, options)
    return (WorkbookPolicies if excel.is_workbook(path) else CsvPolicies)(path, keys, options)
