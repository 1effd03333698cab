"""What the parts of a Society of Actuaries table mean, whether it came as XTbML or as CSV."""

import re
from dataclasses import dataclass, replace

import numpy as np

from thiele.files.column_cells import Cells
from thiele.files.numbers import infer_decimal, parse_numbers
from thiele.names import header
from thiele.rates.keys_and_values import Reading
from thiele.rates.place import Place
from thiele.rates.raw_table import Column, RawTable
from thiele.rates.rows import Rows, holds_text
from thiele.rates.table import shown
from thiele.rates.table_options import LAYOUT, Options

Cell = tuple[tuple[str, ...], str, int]  # its keys, its text, and its line or 0

_AXES = {"duration": "policy_year", "duation": "policy_year", "years": "year"}  # as the files spell them
_MORTALITY = re.compile(r"mortality|cso|life|adb", re.IGNORECASE)
_BY_BIRTH_YEAR = re.compile(r"generation table|cohort", re.IGNORECASE)
_SELECT = ("age", "policy_year")
_SHOWN_PARTS = 6


@dataclass(frozen=True, slots=True)
class Part:
    """One table of a file, as written. The declared ranges are left out because many are wrong."""

    description: str
    scaling: str
    axes: list[str]
    cells: list[Cell]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(_AXES.get(header(axis), header(axis)) for axis in self.axes)


@dataclass(frozen=True, slots=True, kw_only=True)
class Document:
    name: str
    content: str
    reference: str
    comments: str
    parts: list[Part]


def raw_table(document: Document, options: Options, place: Place) -> RawTable:
    options.refuse(place, "an SOA table", "across", "value", *LAYOUT)
    parts = document.parts
    if not parts:
        raise place.error("the file holds no table", "Download it again")
    if options.part is not None and options.part > len(parts):
        raise place.error(f"there is no part {options.part}", f"Choose from: {_listed(parts)}")
    if options.part is None and len(parts) > 1 and not _is_select_and_ultimate(parts):
        raise place.error(
            f"the file holds {len(parts)} tables, which are not one select and one ultimate table",
            f"Choose one with part = N: {_listed(parts)}",
        )
    cells = [cell for part in parts for _, cell, _ in part.cells]
    decimal = options.decimal or infer_decimal(cells, place.file)
    tables = [_rows(part, place, decimal) for part in parts]
    chosen = range(len(parts)) if options.part is None else [options.part - 1]
    if _MORTALITY.search(document.content):
        for index in chosen:
            _refuse_abridged(tables[index], tables[index + 1 :])

    rows, select_rows = tables[chosen[0]], options.select_rows
    if len(chosen) == 2:
        select_rows = _keying(parts, rows, options)
        rows = _with_ultimate(rows, tables[1], select_rows)
    elif tuple(rows.keys) == _SELECT:
        rows, select_rows = _select_alone(rows, _keying(parts, rows, options), options.extend), None
    elif "year" in rows.keys:
        rows = _with_year_named(rows, document)
    columns = [_column(name, cells) for name, cells in (*rows.keys.items(), ("value", rows.values))]
    options = replace(options, select_rows=select_rows, value="value")
    return RawTable(
        place, columns, rows.lines, options, notes=_notes(document, [parts[i] for i in chosen], rows)
    )


def _column(name: str, cells: np.ndarray) -> Column:
    return Column.of_text(name, cells.tolist()) if holds_text(cells) else Column.of(name, Cells(cells))


def _rows(part: Part, place: Place, decimal: str) -> Rows:
    if part.scaling and parse_numbers([part.scaling], decimal)[0] != 0:
        raise place.error(
            f"the scaling factor is {part.scaling}, and the format does not say which way it applies",
            "Set it to 0 in the file, and give the table a scale",
        )
    depths = {len(keys) for keys, _, _ in part.cells}
    names = part.names[: max(depths, default=0)]
    # The British files declare a duration for parts that have none.
    absent = part.names[len(names) :]
    if depths != {len(names)} or len(set(names) - {""}) < len(names) or absent not in ((), ("policy_year",)):
        raise place.error(
            "a table in the file is empty, or its cells do not match its axes", "Download it again"
        )
    keys, texts, lines = zip(*part.cells, strict=True)
    reading = Reading(place, np.array(lines), decimal)
    columns = {
        name: reading.keys(Column.of_text(name, [key[i] for key in keys])).by_row()
        for i, name in enumerate(names)
    }
    if "policy_year" in columns and columns["policy_year"].min() == 0:
        columns["policy_year"] = columns["policy_year"] + 1
    return Rows(place, columns, reading.values(Column.of_text("value", texts)), np.array(lines))


def _is_select_and_ultimate(parts: list[Part]) -> bool:
    if len(parts) != 2:
        return False
    select, ultimate = parts
    if select.names == _SELECT == ultimate.names:
        return len({keys[1:] for keys, _, _ in ultimate.cells}) == 1
    if select.names == ("age",) == ultimate.names:  # a select period of one year
        return "select age" in select.description.lower() and "ultimate age" in ultimate.description.lower()
    return select.names == _SELECT and ultimate.names == ("age",)


def _keying(parts: list[Part], select: Rows, options: Options) -> str:
    """Whether select rows are by entry age or by attained age. After one select year the two agree."""
    is_british = _is_select_and_ultimate(parts) and parts[1].names == _SELECT
    if options.select_rows is None and is_british and np.max(select.keys.get("policy_year", 1)) > 1:
        raise select.place.error(
            "the file does not say whether its select rows are by entry age (as in AMC00) "
            "or by attained age (as in AM92)",
            'Check against the printed table, then add select_rows = "entry_age" or select_rows = "age"',
        )
    return options.select_rows or "entry_age"


def _refuse_abridged(rows: Rows, later: list[Rows]) -> None:
    """An abridged table may be cut into parts by age, so a part of single ages can end on a wider band."""
    if "age" not in rows.keys:
        return
    ages = np.unique(rows.keys["age"])
    if later and list(later[0].keys) == list(rows.keys):
        following = np.unique(later[0].keys["age"])
        if following[0] > ages[-1] and (np.diff(following) > 1).any():
            ages = np.append(ages, following[0])
    if len(wide := np.flatnonzero(np.diff(ages) > 1)):
        raise rows.place.error(
            f"this mortality table's ages step from {shown(ages[wide[0]])} to {shown(ages[wide[0] + 1])}, "
            "so its rates may cover several years or stand for the middle of a band",
            "Use a table by single ages, or write the annual rates to a CSV file",
        )


def _with_ultimate(select: Rows, ultimate: Rows, select_rows: str) -> Rows:
    """The select rows, with the ultimate rates as one more policy year, keyed in the same way."""
    ages, years = select.keys["age"], select.keys.get("policy_year", np.ones(len(select.values)))
    if (np.diff(np.unique(ages)) > 1).any():
        raise select.place.error(
            "the select ages step by more than 1, and the file does not give their bands",
            "Read the select rates with part = 1 and the ultimate rates with part = 2",
        )
    by_entry_age = select_rows == "entry_age"
    ultimate_ages, period = ultimate.keys["age"], years.max()
    if ((ages + by_entry_age * (years - 1) > ultimate_ages.max()) & ~np.isnan(select.values)).any():
        raise select.place.error(
            f"the select rates run past the last ultimate age, {shown(ultimate_ages.max())}, "
            "so the ultimate rows may not be by attained age",
            "Check against the printed table, and read each with part = 1 and part = 2",
        )
    select = replace(select, keys={"age": ages, "policy_year": years})
    keys = {
        "age": ultimate_ages - by_entry_age * period,
        "policy_year": np.full(len(ultimate_ages), period + 1),
    }
    return select.plus(replace(ultimate, keys=keys))


def _select_alone(rows: Rows, select_rows: str, extend: bool) -> Rows:
    """Without ultimate rates the table ends with its select period, so an empty year follows it."""
    years = rows.keys["policy_year"]
    rows = replace(rows, keys={select_rows: rows.keys["age"], "policy_year": years})
    if extend:
        return rows
    last = rows.take(years == years.max())
    keys = {**last.keys, "policy_year": last.keys["policy_year"] + 1}
    return rows.plus(replace(last, keys=keys, values=np.full(len(last.values), np.nan)))


def _with_year_named(rows: Rows, document: Document) -> Rows:
    """A key called year is looked up by the calendar, which is wrong for years of birth or of a claim."""
    name = "birth_year" if _BY_BIRTH_YEAR.search(document.name) else "year"
    name = "claim_year" if rows.keys["year"].max() < 1000 else name
    return replace(rows, keys={name if key == "year" else key: column for key, column in rows.keys.items()})


def _listed(parts: list[Part]) -> str:
    """The parts by what tells their descriptions apart, which is at the end."""
    listed = [
        f"{number} by {' and '.join(part.axes)} (…{part.description[-90:]})"
        for number, part in enumerate(parts[:_SHOWN_PARTS], start=1)
    ]
    return "; ".join(listed) + (f"; and so on to {len(parts)}" if len(parts) > _SHOWN_PARTS else "")


def _notes(document: Document, parts: list[Part], rows: Rows) -> tuple[str, ...]:
    notes = [f"{document.name} ({document.content})", *(part.description for part in parts)]
    notes += [document.reference and f"Origin: {document.reference}", document.comments]
    for name, column in rows.keys.items():
        if name.endswith("age") and not holds_text(column) and (np.diff(np.unique(column)) > 1).any():
            notes.append("Each age is read as the first of its band, though the file may mean the middle.")
    return tuple(filter(None, notes))
