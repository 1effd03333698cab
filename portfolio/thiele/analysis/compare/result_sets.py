"""The two sets of results that are compared: their ids, their scenarios and the numbers that both have."""

import os
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from thiele.analysis.strict_reader import Source, numbers, refuse, words
from thiele.errors import InputError, Problem
from thiele.files.numbers import to_numbers
from thiele.names import folded
from thiele.policies import Batch, Needs
from thiele.policies.headers import ID
from thiele.runs.record import PLACES, RECORD, UNFINISHED, require_every_row
from thiele.runs.result import Result, read

_SCENARIO, _BASE = "scenario", "base"
_LABELS = (ID, _SCENARIO, "product")
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True, slots=True)
class ResultSet:
    """Parallel arrays. Both sides have the same type of id, scenario names and columns."""

    ids: pa.ChunkedArray
    scenarios: np.ndarray  # indices into scenario_names
    columns: dict[str, np.ndarray]
    size: np.ndarray  # each row's largest amount, also among those that the other side lacks
    scenario_names: tuple[str, ...] = (_BASE,)

    def only(self, scenario: int) -> "ResultSet":
        rows = np.flatnonzero(self.scenarios == scenario)
        columns = {name: values[rows] for name, values in self.columns.items()}
        return ResultSet(self.ids.take(rows), np.zeros(len(rows), np.int32), columns, self.size[rows])


def read_result_sets(a: object, b: object) -> tuple[ResultSet, ResultSet, list[str]]:
    """Both sides, and notes on whatever is left out of the comparison."""
    (first, first_run), (second, second_run) = _open(a, "A"), _open(b, "B")
    sources, runs = (first, second), (first_run, second_run)
    compared = _numeric_columns(sources, runs)
    scenarios: dict[str, str] = {}  # as written, by their folded names
    sides = [_read(source, compared, scenarios) for source in sources]
    notes = []
    for label, source, run, side in zip("AB", sources, runs, sides, strict=True):
        if run is not None:
            require_every_row(run.run, len(side.ids), source.name)
        if others := [name for name in source.columns if name not in (*compared, *_LABELS)]:
            notes.append(f"Columns of {label} that are not compared: {', '.join(others)}.")

    named = [i for i, source in enumerate(sources) if _SCENARIO in source.columns]
    if len(named) == 2:
        sides = [replace(side, scenario_names=tuple(scenarios.values())) for side in sides]
    elif len(scenarios) > 1:
        (i,) = named
        if _BASE not in scenarios:
            cause = "there are several scenarios and no base, but the other side has no scenario column"
            raise InputError(Problem(file=sources[i].name, cause=cause, fix="Add one to the other side"))
        notes.append(f"Only the scenario 'base' of {'AB'[i]} is compared, as the other side names none.")
        sides[i] = sides[i].only(list(scenarios).index(_BASE))
    if sides[0].ids.type != sides[1].ids.type:
        sides = [replace(side, ids=side.ids.cast(pa.string())) for side in sides]
    return sides[0], sides[1], notes


def _open(given: object, name: str) -> tuple[Source, Result | None]:
    marks = RECORD, UNFINISHED, PLACES["policies"]
    if isinstance(given, str | os.PathLike) and any(os.path.exists(Path(given, m)) for m in marks):  # noqa: PTH110
        given = read(given)
    if not isinstance(given, Result):
        return Source.open(given, name), None
    if given.folder is not None and given.has("policies"):  # read part by part, to hold less in memory
        return Source.open(given.folder / PLACES["policies"], name), given
    return Source.open(given.arrow("policies"), name), given


def _is_amount(column: str) -> bool:
    return column in ("premium", "reserve") or column.startswith(("pv_", "reserve_"))


def _numeric_columns(sources: tuple[Source, ...], runs: tuple[Result | None, ...]) -> list[str]:
    """The shared columns that either side shows to be numbers. What a run holds as text is a code."""
    first, second = (source.columns for source in sources)
    shared = [name for name in first if name in second and name not in _LABELS]
    unknown = [name for name in shared if not _is_amount(name)]
    needs = Needs(words=frozenset([ID, *unknown]))
    samples = [next(source.batches(needs)) for source in sources] if unknown else []
    text = []
    for name in unknown:
        seen = [_holds_numbers(sample, name) for sample in samples]
        is_code = any(run and sample.is_text(name) for run, sample in zip(runs, samples, strict=True))
        if is_code or (False in seen and True not in seen):
            text.append(name)
    if not (compared := [name for name in shared if name not in text]):
        lists = f"A has {', '.join(first[:20])}; B has {', '.join(second[:20])}"
        fix = "Give the same figure the same header on both sides"
        raise InputError(Problem(cause=f"the two sides share no numeric column ({lists})", fix=fix))
    return compared


def _holds_numbers(batch: Batch, column: str) -> bool | None:
    """Whether most of a column's first cells are numbers. None if they are all empty."""
    sample = batch.select(np.flatnonzero(~batch.empty(column))[:_SAMPLE_ROWS])
    if not sample.size:
        return None
    if not sample.is_text(column):
        return not np.isnan(sample.numbers(column)).all()
    readings = np.fmin(*(to_numbers(sample.cells(column), mark) for mark in ".,"))
    return bool(np.isnan(readings).mean() <= 0.5)


def _read(source: Source, compared: list[str], scenarios: dict[str, str]) -> ResultSet:
    """Read one side, adding any new scenarios to those already seen."""
    amounts = {name for name in source.columns if _is_amount(name) or name in compared} - {"count"}
    labels = {ID} | ({_SCENARIO} & set(source.columns))
    ids, codes, sizes, columns = [], [], [], defaultdict(list)
    for batch in source.batches(Needs(numbers=frozenset({*compared, *amounts}), words=frozenset(labels))):
        ids.append(_ids(batch))
        codes.append(_scenarios(batch, scenarios) if _SCENARIO in labels else np.zeros(batch.size, np.int32))
        sizes.append(size := np.zeros(batch.size))
        for name in amounts:
            np.fmax(size, np.abs(batch.numbers(name)), out=size)
        for name in compared:
            columns[name].append(numbers(batch, name).copy())  # a copy lets go of Arrow's buffers
    if len({part.type for part in ids}) > 1:
        ids = [part.cast(pa.string()) for part in ids]
    joined = {name: np.concatenate(columns.pop(name)) for name in compared}
    return ResultSet(pa.chunked_array(ids), np.concatenate(codes), joined, np.concatenate(sizes))


def _ids(batch: Batch) -> pa.Array:
    """Integers, which match much faster, where that changes no id's spelling. Otherwise text."""
    if (cells := batch.cells(ID)).type == pa.int64() and not cells.null_count:
        return cells
    text = words(batch, ID)
    is_plain = pc.all(pc.match_substring_regex(text, r"^(0|[1-9][0-9]{0,17})$")).as_py()
    return text.cast(pa.int64()) if is_plain else text


def _scenarios(batch: Batch, known: dict[str, str]) -> np.ndarray:
    codes, names = batch.words(_SCENARIO)
    refuse(batch, codes < 0, _SCENARIO, "the cell is empty", "Name the scenario, such as base")
    for name in names:
        known.setdefault(folded(name), name.strip())
    place = {name: i for i, name in enumerate(known)}
    return np.array([place[folded(name)] for name in names], np.int32)[codes]
