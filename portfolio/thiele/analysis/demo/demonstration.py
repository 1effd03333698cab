"""A valuation with nothing to prepare: a generated book of the office example."""

import os
import tempfile
from pathlib import Path

from thiele.analysis.demo.inputs import write_demo_inputs
from thiele.analysis.report import report
from thiele.errors import InputError, Problem
from thiele.runs.record import RECORD, REPORT, read_record
from thiele.runs.result import Result
from thiele.runs.value import value


def demo(policies: int = 1_000_000, out: str | os.PathLike[str] | None = None) -> Result:
    """Generate a seeded book, value it and write its report, all in `out` or else a new temporary folder.

    An earlier demo in the folder is replaced, and no other run is.
    """
    folder = Path(tempfile.mkdtemp(prefix="thiele-demo-") if out is None else out)
    had_book = any(folder.glob("demo-*.parquet"))
    model, book = write_demo_inputs(folder, policies)
    if (folder / RECORD).exists():
        if Path(read_record(folder)["inputs"][-1]["path"]).name != book.name:
            cause = "the folder holds a run that is not a demo"
            raise InputError(Problem(file=str(folder), cause=cause, fix="Use another folder"))
        (folder / REPORT).unlink(missing_ok=True)
    result = value(model, book, folder, overwrite=had_book)
    report(result, folder / REPORT)
    return result
