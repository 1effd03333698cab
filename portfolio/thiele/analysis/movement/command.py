"""`thiele.movement`: checks its arguments, works out the steps and writes them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from thiele.analysis.movement.amounts import Movement
from thiele.analysis.movement.bases import Bases
from thiele.analysis.movement.books import Book
from thiele.analysis.movement.page import write_waterfall
from thiele.analysis.movement.period import Dates, read_period
from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.pages import PAGE_SUFFIXES
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.engine import load_kernels
from thiele.model import Model, load
from thiele.runs.options import Names, read_names, read_threads
from thiele.runs.progress import Progress


def movement(
    old_model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    old_policies: Any,
    new_model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    new_policies: Any,
    *,
    dates: Dates = None,
    steps: Names = (),
    out: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Explain the change in the base reserve between two dates, as an `amount` by `product` and `step`.

    `dates` is a pair, in place of the models' own. `steps` lists the changed names to take first.
    """
    before, after, cores = load(old_model), load(new_model), read_threads(threads)
    period, first = read_period(dates, before, after), read_names("steps", steps)
    old = Book("old", before, old_policies, period.old, cores)
    new = Book("new", after, new_policies, period.new, cores)
    if out is not None:
        check_suffix(out, PAGE_SUFFIXES)
        tables = (table for model in (before, after) for table in model.tables.values())
        sources = [
            *(file.path for file in (*old.files, *new.files)),
            *(n for t in tables for n, _ in t.files),
        ]
        check_not_input(out, *sources)
    with Progress(quiet) as progress:
        bases = Bases(before, after, old.columns, new.columns, first)
        analysis = Movement(before, after, bases, period)
        old.divide()
        new.divide(analysis.needs_of_new)
        for text in (*old.remarks(), *new.remarks(), *bases.notes):
            progress.say(text)
        if not period.months:
            progress.say(f"Warning: both dates are {period.new}, so no time passes between the two books.")
        load_kernels(progress.compiling)
        amounts = analysis.amounts(old, new, progress)

    labels = pd.MultiIndex.from_product([analysis.products, list(amounts)], names=["product", "step"])
    table = labels.to_frame(index=False)
    table["amount"] = np.column_stack(list(amounts.values())).ravel() + 0.0  # adding 0 turns -0 into 0
    table.attrs["dates"] = period.old.isoformat(), period.new.isoformat()
    if out is not None and Path(out).suffix.lower() in PAGE_SUFFIXES:
        write_waterfall(table, out, before.file, after.file)
    elif out is not None:
        write_table(table, out)
    return table
