"""The data of a fit: deaths and exposures, or a life table as a cohort."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from thiele import limits
from thiele.analysis.fit.likelihood import Cohort, Counts
from thiele.analysis.tables import load_table, parse_source
from thiele.errors import suggest
from thiele.files.column_cells import line_array
from thiele.files.numbers import parse_numbers
from thiele.names import folded, header
from thiele.rates import FileCache, Key, Table
from thiele.rates.place import Place
from thiele.rates.raw_table import RawTable
from thiele.rates.readers import read_file
from thiele.rates.readers.inline import read_inline
from thiele.rates.rows import Rows
from thiele.rates.selection import select
from thiele.rates.table import LOWEST, TOLERANCE, is_age_key, shown
from thiele.rates.table_options import Options, read_options

COHORT = 100_000
_FIGURES = ("age", "deaths", "transitions", "exposure", "mu", "lower", "upper")


def read_observations(data: Any, where: Mapping[str, Any], ages: tuple[float, float]) -> Counts | Cohort:
    source = _source(data)
    place = Place(str(source["file"]) if isinstance(source, Mapping) and "file" in source else None, None)
    where = {
        header(key): value.item() if isinstance(value, np.generic) else value for key, value in where.items()
    }
    raw = _raw_table(source, place)
    names = [column.name for column in raw.columns] if raw else [""]
    value = header(raw.options.value or "") if raw else ""
    if raw and (not value or value in _FIGURES) and ("exposure" in names or names[-1:] == ["deaths"]):
        return _counts(raw, where, ages)
    table = load_table(source)
    if (value or names[-1]) == "mu":
        if table.slopes is not None:
            raise place.error("intensities cannot be interpolated for a fit", "Remove interpolate")
        table = replace(table, values=-np.expm1(-table.values))
    return _cohort(table, where, ages, place)


def _source(data: Any) -> Any:
    """The data as a model's [tables] would give it. Anything else is left for load_table to refuse."""
    if isinstance(data, pa.Table):
        data = data.to_pandas()
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        data = data.reset_index([name for name in data.index.names if name and name not in data.columns])
        return {
            str(name): (
                cells.astype(float) if cells.dtype.kind in "iuf" else cells.astype("str").fillna("")
            ).tolist()
            for name, cells in data.items()
        }
    source = parse_source(data)
    return {"file": source} if isinstance(source, str) else source


def _raw_table(source: Any, place: Place) -> RawTable | None:
    """The source's own columns, if it is one file or plain lists."""
    if not isinstance(source, Mapping) or not source or "by" in source:
        return None
    if "file" in source:
        return read_file(source["file"], read_options(source, place), Path(), place, FileCache())[0]
    is_inline = all(isinstance(cells, list | tuple) for cells in source.values())
    return read_inline(source, Options(), place) if is_inline else None


def _counts(raw: RawTable, where: Mapping[str, Any], ages: tuple[float, float]) -> Counts:
    names = [column.name for column in raw.columns]
    count = "transitions" if "transitions" in names and "deaths" not in names else "deaths"
    if absent := [name for name in ("age", count, "exposure") if name not in names]:
        raise raw.place.error(f"there is no column {absent[0]!r}", "Give age, deaths and exposure")
    raw.options.refuse(raw.place, "deaths and exposures", "across", "interpolate", "select_rows")
    if raw.options.scale != 1 or raw.options.survivors or raw.options.close:
        raise raw.place.error(
            "scale, survivors and close do not apply to deaths and exposures", "Remove them"
        )
    where = {**(raw.options.where or {}), **where}
    read_options({"where": where}, raw.place)

    def column(name: str) -> Rows:
        options = replace(raw.options, keys=("age",), value=name, where=where)
        return select(replace(raw, options=options)).rows(options)

    deaths, exposure = column(count), column("exposure")
    order = np.argsort(deaths.keys["age"], kind="stable")
    deaths, exposure = deaths.take(order), exposure.take(order)
    _require_one_row_an_age(raw, deaths)
    age = deaths.keys["age"]
    wanted = (age >= ages[0]) & (age <= ages[1])
    for name, bad, cause in (
        ("age", (age < 0) | (age > limits.YEARS), f"the age is outside 0 to {limits.YEARS}"),
        (count, np.isnan(deaths.values), "the cell is empty"),
        ("exposure", np.isnan(exposure.values), "the cell is empty"),
        (count, deaths.values < 0, "the number is negative"),
        ("exposure", exposure.values < 0, "the number is negative"),
        ("exposure", (exposure.values == 0) & (deaths.values > 0), f"there are {count} but no exposure"),
    ):
        if (bad & wanted).any():
            row = int(deaths.lines[(bad & wanted).argmax()])
            raise raw.place.error(cause, "Correct it, or leave the row out with --ages", row, name)
    used = wanted & (exposure.values > 0)
    return Counts(age[used], (age + _widths(age) / 2)[used], exposure.values[used], deaths.values[used])


def _require_one_row_an_age(raw: RawTable, rows: Rows) -> None:
    """Adding rows up would count an exposure twice if they are two causes of leaving it."""
    at = np.searchsorted(line_array(raw.lines), rows.lines)
    repeats = np.flatnonzero(rows.same_as_next(1))
    for column in raw.columns:
        cells = column.cells.to_array()[at]
        if column.name in ("from", "to"):
            varies = len({folded(str(cell)) for cell in cells}) > 1
        else:
            varies = column.name not in (*_FIGURES, "") and (cells[repeats] != cells[repeats + 1]).any()
        if varies:
            raise _choose_one(raw.place, column.name, cells[0])
    if len(repeats):
        cause = f"{rows.label(repeats[0])} comes twice"
        raise rows.error(repeats[0] + 1, cause, "Add its rows together, or remove one")


def _choose_one(place: Place, key: str, example: float | str) -> Exception:
    value = example if isinstance(example, str) else shown(example)
    cause = f"the data has more than one value of {key}, and a law is fitted to one"
    return place.error(cause, f"Choose it with --where {key}={value}, for example")


def _widths(age: np.ndarray) -> np.ndarray:
    """As in a table, a row runs to the next one, but among single ages a gap is a missing age."""
    gaps = np.diff(age)
    single = np.abs(gaps - 1) < TOLERANCE
    if 2 * single.sum() >= len(gaps):
        return np.minimum(np.append(gaps, 1), 1)
    return np.append(gaps, gaps[-1])


def _cohort(table: Table, where: Mapping[str, Any], ages: tuple[float, float], place: Place) -> Cohort:
    names = [key.name for key in table.keys]
    axis = next((key for key in sorted(table.keys, key=lambda key: key.name) if is_age_key(key.name)), None)
    if axis is None:
        raise place.error(f"the table is not keyed by age, but by {', '.join(names)}", "Give a life table")
    others = {key.name: key for key in table.keys if key is not axis}
    if unknown := [name for name in where if name not in others]:
        raise place.error(f"the table has no key {unknown[0]!r} to choose by", suggest(unknown[0], others))
    chosen = {name: _level(key, where.get(name), place) for name, key in others.items()}

    def rates(at: np.ndarray) -> np.ndarray:
        return np.array([table.lookup(**chosen, **{axis.name: age}) for age in at])

    levels = np.asarray(axis.levels)
    levels = levels[levels > LOWEST]
    levels = levels[~np.isnan(rates(levels))]
    if not len(levels) or levels[0] < 0 or levels[-1] > limits.YEARS:
        raise place.error(f"the table has no rates here, or has ages outside 0 to {limits.YEARS}", "Check it")
    age = np.arange(levels[0], levels[-1] + TOLERANCE)
    age = age[(age >= ages[0]) & (age <= ages[1])]
    q = rates(age)
    closing = np.flatnonzero(q != 1).max(initial=-1) + 1
    age, q = age[:closing], q[:closing]
    if len(bad := np.flatnonzero(~((q >= 0) & (q < 1)))):
        rate = "empty" if np.isnan(q[bad[0]]) else shown(q[bad[0]])
        cause = f"the rate is {rate} at age {shown(age[bad[0]])}, but must be below 1 until the table closes"
        raise place.error(cause, "Give annual rates from 0 to 1, or leave this age out with --ages")
    alive = COHORT * np.cumprod(np.append(1, 1 - q))[:-1]
    return Cohort(age, alive, alive * q)


def _level(key: Key, wanted: float | str | None, place: Place) -> float | str:
    if wanted is None:
        if not key.is_text and any(0 < float(level) < 1 for level in key.levels):
            fix = f"""Choose one, as in '{{ file = "…", keys = ["age"], value = "{key.name}" }}'"""
            raise place.error("the table has more than one column of rates", fix)
        if len(key.levels) > 1:
            raise _choose_one(place, key.name, key.levels[0 if key.is_text else -1])
        return key.levels[0]
    value = wanted if key.is_text else float(parse_numbers([str(wanted)])[0])
    at = key.position(value)
    if at is None or (not key.is_text and abs(float(key.levels[at]) - float(value)) > TOLERANCE):
        listed = ", ".join(shown(level) for level in key.levels[-20:])
        raise place.error(f"no row has {key.name} {wanted!r}", f"Use one such as {listed}")
    return value
