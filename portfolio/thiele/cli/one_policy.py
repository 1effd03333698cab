"""What the commands print of one policy: its steps, and its transition matrices."""

import shutil
import textwrap
from collections.abc import Sequence

import pandas as pd
import typer

from thiele.analysis.explain.as_text import format_policy, one_line
from thiele.cli.terminal_tables import Column, print_note, print_table
from thiele.errors import printable
from thiele.formatting import format_column

_OF_THE_RESULT = ("in_", "cf_", "pv_", "reserve_")


def print_steps(steps: pd.DataFrame, max_rows: int | None) -> None:
    """The facts and the table that `explain` gives, in as many panels as the terminal needs."""
    zeros = [name for name in steps if name.startswith(_OF_THE_RESULT) and (steps[name] == 0).all()]
    shown = steps.iloc[:max_rows].drop(columns=zeros)
    facts, cells = format_policy(steps.attrs["facts"], {name: shown[name].tolist() for name in shown.columns})
    typer.secho("SHA-256 of the inputs", bold=True)
    _print_pairs([(item["path"], item["sha256"]) for item in steps.attrs["inputs"]])
    typer.secho("\nFormulas", bold=True)
    _print_pairs([(key, one_line(text)) for key, text in steps.attrs["formulas"]])
    typer.secho("\nPolicy", bold=True)
    _print_pairs(list(facts.items()))
    print_table("Steps", [Column(name, cells[name], "label" if name == "t" else "text") for name in cells])
    if zeros:
        print_note(f"Always 0: {', '.join(zeros)}.")
    if len(shown) < len(steps):
        print(f"The first {len(shown)} of {len(steps):,} steps.")


def _print_pairs(pairs: Sequence[tuple[str, str]]) -> None:
    """A value that does not fit beside its name goes under it."""
    width, room = max((len(name) for name, _ in pairs), default=0), shutil.get_terminal_size().columns
    for name, text in ((printable(name), printable(text)) for name, text in pairs):
        if len(line := f"{name:{width}}  {text}") <= room:
            print(line)
        else:
            lines = textwrap.wrap(text, max(room - 4, 1), break_long_words=False, break_on_hyphens=False)
            print(name, *lines, sep="\n    ")


def print_matrices(table: pd.DataFrame) -> None:
    """One matrix under another, with a column for each state that is entered."""
    states = list(table["to"].unique())
    rows = table.iloc[:: len(states)]
    years = rows["years"].astype(str).where(rows["from"] == states[0], "")
    columns = [Column("years", years.tolist(), "label"), Column("from", rows["from"].tolist(), "label")]
    for place, state in enumerate(states):
        cells = table["probability"].iloc[place :: len(states)]
        columns.append(Column(state, format_column("probability", cells.tolist(), decimals=7), "text"))
    print_table("Probability of being in each state", columns)
