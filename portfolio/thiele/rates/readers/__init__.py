"""One reader a format. A file's format is told from its content."""

import os
import re
from dataclasses import replace
from pathlib import Path

from thiele.files.excel import is_workbook
from thiele.files.text import read_bytes, read_start, sha256
from thiele.rates.file_cache import FileCache
from thiele.rates.place import Place
from thiele.rates.raw_table import RawTable
from thiele.rates.readers import catalogue, eiopa, hmd, parquet_table, soa, soa_csv, spreadsheet_table, xtbml
from thiele.rates.table_options import LAYOUT, Options

_START_BYTES = 4096
_NAMED = re.compile(r"\s*(bundled|soa):\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)


def read_file(
    source: str, options: Options, folder: Path, model: Place, cache: FileCache
) -> tuple[RawTable, tuple[str, str]]:
    """The columns of a path, "bundled:NAME" or "soa:NUMBER", with the file's name and SHA-256."""
    notes: tuple[str, ...] = ()
    if match := _NAMED.fullmatch(source):
        scheme, name = match[1].lower(), match[2].lower()
        label = f"{scheme}:{name}"
        path, notes = (
            catalogue.bundled(name, model) if scheme == "bundled" else (catalogue.soa(name, model), ())
        )
    else:
        path = folder / source.replace("\\", "/")  # as a model written on Windows has it
        label = str(path)
    raw = _read(path, options, Place(label, model.key), cache)
    return replace(raw, notes=notes + raw.notes), (label, cache.once(sha256, path))


def full_path(source: str, folder: Path) -> str:
    if _NAMED.fullmatch(source) or "\0" in source:
        return source
    return Path(os.path.realpath(folder / source.replace("\\", "/"))).as_posix()


def _read(path: Path, options: Options, place: Place, cache: FileCache) -> RawTable:
    if is_workbook(path):
        options.refuse(place, "a workbook, whose sheet is chosen with sheet", "part")
        options.refuse(place, "a workbook", "separator")
        return (eiopa.read if eiopa.is_curves(path) else spreadsheet_table.read)(path, options, place, cache)
    text = read_start(path, _START_BYTES)[0].lstrip()
    if text:  # an empty file is refused as such
        options.refuse(place, "a file that is not a workbook", "sheet")
    if text.startswith("<") and not text.startswith("<="):
        return soa.raw_table(xtbml.read(path, place), options, place)
    if soa_csv.is_export(text):
        return soa.raw_table(soa_csv.read(path, place), options, place)
    options.refuse(place, "a file that holds one table", "part")
    if read_bytes(path, 4) == b"PAR1":
        return parquet_table.read(path, options, place, cache)
    if hmd.is_life_table(text) and all(getattr(options, name) is None for name in LAYOUT):
        return hmd.read(path, options, place)
    return spreadsheet_table.read(path, options, place, cache)
