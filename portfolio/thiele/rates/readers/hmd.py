"""Life tables of the Human Mortality Database: a title, then columns aligned with spaces."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from thiele.files.text import read_text
from thiele.names import header
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.table_options import Options

_HEADER = re.compile(r"[ \t]*Year[ \t]+Age[ \t]+mx[ \t]+qx\b", re.IGNORECASE)
_AGE_RANGE = re.compile(r"\d+-\d+")


def is_life_table(start: str) -> bool:
    return any(map(_HEADER.match, start.splitlines()))


def read(path: Path, options: Options, place: Place) -> RawTable:
    lines = re.split(r"\r\n?|\n", read_text(path).rstrip("\x1a"))
    top = next((i for i, line in enumerate(lines) if _HEADER.match(line)), None)
    if top is None:
        raise place.error("the life table's header is damaged", "Download it again")
    titles = lines[top].split()
    rows = {number: line.split() for number, line in enumerate(lines[top + 1 :], top + 2) if line.strip()}
    for number, cells in rows.items():
        if len(cells) != len(titles):
            cause = f"the row has {len(cells)} values, but the header has {len(titles)}"
            raise place.error(cause, "Write a missing value as a full stop, and remove any notes", number)
        if _AGE_RANGE.fullmatch(cells[1]):
            cause = f"the table is abridged: its rate for ages {cells[1]} is not an annual one"
            raise place.error(cause, "Use the file by single ages (1x1)", number)
    columns = [Column.of_text(title, [cells[i] for cells in rows.values()]) for i, title in enumerate(titles)]
    # Left as a key, the year would be looked up by the calendar, and give the latest table without a word.
    years = list(dict.fromkeys(cells[0] for cells in rows.values()))
    if len(years) > 1 and "year" not in map(header, [*(options.where or ()), *(options.keys or ())]):
        raise place.error(
            f"the file holds a table for each year from {years[0]} to {years[-1]}",
            f"Choose one, such as where = {{ year = {years[0] if years[0].isdigit() else repr(years[0])} }}",
        )
    title = " ".join(" ".join(lines[:top]).split())
    options = replace(options, keys=options.keys or (titles[1],))
    return RawTable(place, columns, np.array(list(rows)), options, notes=(title,) if title else ())
