"""run.json: what ties a folder of results to its inputs. A run is complete when it has one."""

import json
from pathlib import Path
from typing import Any

from thiele.errors import InputError, Problem
from thiele.files.text import read_bytes

FORMAT = 1
RECORD = "run.json"
MODEL = "model.toml"
REPORT = "report.html"  # no part of a run, but often beside one
UNFINISHED = ".unfinished"  # the folder that holds a run until it is complete
PLACES = {
    "policies": "policies",
    "paths": "paths",
    "rejected": "rejected.parquet",
    "projection": "projection.parquet",
    "totals": "totals.parquet",
    "capital": "capital.parquet",
    "simulations": "simulations.parquet",
}

Record = dict[str, Any]


def outputs_of(record: Record) -> list[str]:
    """The results that a run wrote."""
    options = record["options"]
    return [*options["outputs"], *(["rejected"] if options["on_error"] == "skip" else [])]


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    try:
        record = json.loads(read_bytes(path))
        number = record["format"]
        if type(number) is int and number > FORMAT:
            cause = f"the run has format {number}, and this version of Thiele reads format {FORMAT}"
            raise InputError(Problem(file=str(folder), cause=cause, fix="Upgrade Thiele"))
        if number == FORMAT and set(outputs_of(record)) <= set(PLACES) and _is_whole(record):
            return record
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    cause = "the file is damaged, or was not written by Thiele"
    raise InputError(
        Problem(file=str(path), cause=cause, fix="Value the policies again, into another folder")
    )


def _is_whole(record: Record) -> bool:
    counts = [record["rows"][name] for name in ("read", "valued", "expired", "rejected")]
    lists = [record["options"]["scenarios"], record["inputs"], record["defaults"], record["warnings"]]
    return (
        all(type(count) is int for count in (*counts, record["premiums_solved"]))
        and all(isinstance(item, list) for item in lists)
        and isinstance(record["versions"], dict)
        and ("files" not in record or (isinstance(record["files"], dict) and MODEL in record["files"]))
    )


def require_every_row(record: Record, found: int, file: str) -> None:
    rows = record["rows"]
    if found != (written := (rows["valued"] + rows["expired"]) * len(record["options"]["scenarios"])):
        cause = f"the parts hold {found:,} rows, but the run wrote {written:,}"
        raise InputError(Problem(file=file, cause=cause, fix="Value the policies again"))
