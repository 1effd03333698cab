"""One reader a format. A file's format is told from its content."""

import re
from dataclasses import replace
from pathlib import Path

from thiele.files.excel import is_workbook
from thiele.files.text import decode, read_bytes, sha256
from thiele.rates.frame import Frame
from thiele.rates.options import Options
from thiele.rates.readers import eiopa, hmd, named, plain, soa, soa_csv, xtbml
from thiele.rates.rows import Place

_START_BYTES = 4096
_NAMED = re.compile(r"\s*(bundled|soa):\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)


def read_file(source: str, options: Options, folder: Path, model: Place) -> tuple[Frame, tuple[str, str]]:
    """The columns of a path, "bundled:NAME" or "soa:NUMBER", with the file's name and SHA-256."""
    notes: tuple[str, ...] = ()
    if match := _NAMED.fullmatch(source):
        scheme, name = match[1].lower(), match[2].lower()
        label = f"{scheme}:{name}"
        path, notes = named.bundled(name, model) if scheme == "bundled" else (named.soa(name, model), ())
    else:
        path = folder / source.replace("\\", "/")  # as a model written on Windows has it
        label = str(path)
    frame = _read(path, options, Place(label, model.key))
    return replace(frame, notes=notes + frame.notes), (label, sha256(path))


def _read(path: Path, options: Options, place: Place) -> Frame:
    if is_workbook(path):
        options.refuse(place, "a workbook, whose sheet is chosen with sheet", "part")
        return (eiopa.read if eiopa.is_curves(path) else plain.read_spreadsheet)(path, options, place)
    options.refuse(place, "a file that is not a workbook", "sheet")
    start = read_bytes(path, _START_BYTES)
    text = decode(start).lstrip()
    if text.startswith("<"):
        return soa.frame(xtbml.read(path, place), options, place)
    if soa_csv.is_export(text):
        return soa.frame(soa_csv.read(path, place), options, place)
    options.refuse(place, "a file that holds one table", "part")
    if start.startswith(b"PAR1"):
        return plain.read_parquet(path, options, place)
    return (hmd.read if hmd.is_life_table(text) else plain.read_spreadsheet)(path, options, place)
