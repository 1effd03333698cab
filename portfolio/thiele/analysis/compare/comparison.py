"""Reconciling two sets of results, policy by policy."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from thiele.analysis.compare.matching import partners
from thiele.analysis.compare.result_sets import ResultSet, read_result_sets
from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.analysis.output.text_tables import format_table
from thiele.errors import InputError, Problem, printable
from thiele.runs.record import PLACES
from thiele.runs.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED = 10
_ALL = slice(None)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Comparison:
    """How B differs from A. The counts are of rows, and a difference is B less A."""

    tolerance: float
    matched: int
    differing: int  # among the matched
    only_in_a: int
    only_in_b: int
    totals: DataFrame
    largest: DataFrame
    lacking: DataFrame  # the first few rows that each side has alone
    notes: tuple[str, ...]

    @property
    def equal(self) -> bool:
        return not (self.differing or self.only_in_a or self.only_in_b)

    def _main_totals(self) -> DataFrame:
        """Every column of the first scenario, but of the others only the reserve."""
        totals = self.totals
        if not (self.only_in_a or self.only_in_b):
            totals = totals.drop(columns="of_which_unmatched")
        if "scenario" in totals and (is_reserve := totals["column"] == "reserve").any():
            return totals[is_reserve | (totals["scenario"] == totals["scenario"].iloc[0])]
        return totals

    def __repr__(self) -> str:
        verdict = (
            f"{'Equal' if self.equal else 'Different'} at a tolerance of {self.tolerance:g}. "
            f"Rows matched: {self.matched:,}; differing: {self.differing:,}; "
            f"only in A: {self.only_in_a:,}; only in B: {self.only_in_b:,}."
        )
        tables = {
            "Totals (difference is b - a)": self._main_totals(),
            "Largest differences": self.largest,
            "First rows that one side lacks": self.lacking,
        }
        shown = [
            f"{title}\n{format_table(rows, max_rows=100, digits=8)}"
            for title, rows in tables.items()
            if len(rows)
        ]
        return "\n\n".join([verdict, *shown, "\n".join(map(printable, self.notes))]).rstrip()


@dataclass(frozen=True, slots=True)
class _Pairs:
    """The matched rows of two sides, and the difference that each is allowed."""

    a: ResultSet
    b: ResultSet
    in_a: np.ndarray
    in_b: np.ndarray
    tolerance: float
    allowed: np.ndarray

    def values(self, column: str, pairs: np.ndarray | slice = _ALL) -> tuple[np.ndarray, np.ndarray]:
        return self.a.columns[column][self.in_a[pairs]], self.b.columns[column][self.in_b[pairs]]

    def beyond(self, column: str) -> np.ndarray:
        """Which pairs differ in this column. An empty cell equals only an empty one."""
        a, b = self.values(column)
        # A count is no amount: beside large amounts, a whole policy would be within the tolerance.
        allowed = self.tolerance * np.abs(a) if column == "count" else self.allowed
        return (np.abs(b - a) > allowed) | (np.isnan(a) != np.isnan(b))


def compare(
    a: object, b: object, *, tolerance: float = 1e-9, out: str | os.PathLike[str] | None = None
) -> Comparison:
    """Match two sets of results on policy_id and compare the numeric columns that both have.

    Each is a run (its folder or its Result), a CSV, Parquet or Excel file, a DataFrame or an Arrow table.
    `tolerance` is relative to a row's largest amount. `out` gets every row that differs or lacks a partner.
    """
    if not isinstance(tolerance, int | float | np.number) or not 0 <= tolerance < math.inf:
        cause = f"the tolerance is {tolerance!r}, but must be a number of 0 or more"
        raise InputError(Problem(cause=cause, fix="Give a share of each row's largest amount, such as 1e-6"))
    if out is not None:
        check_suffix(out)
        check_not_input(out, a, b, *_run_files(a), *_run_files(b))
    left, right, notes = read_result_sets(a, b)
    partner = partners(left.ids, right.ids, left.scenarios, right.scenarios)
    in_a = np.flatnonzero(partner >= 0)
    in_b = partner[in_a]
    pairs = _Pairs(left, right, in_a, in_b, tolerance, tolerance * np.fmax(left.size[in_a], right.size[in_b]))
    only_a = np.flatnonzero(partner < 0)
    only_b = np.flatnonzero(np.bincount(in_b, minlength=len(right.ids)) == 0)
    if not len(in_a):
        notes.append("No policy_id is on both sides. Ids are matched as written, so 007 is not 7.")
    elif all(np.isnan(values).all() for column in left.columns for values in pairs.values(column)):
        cause = f"nothing can be compared: the matched rows are empty in {', '.join(left.columns)}"
        raise InputError(Problem(cause=cause, fix="Give both sides a column of numbers under one name"))

    beyond = {column: pairs.beyond(column) for column in left.columns}
    differing = np.flatnonzero(np.logical_or.reduce(list(beyond.values())))
    if out is not None:
        write_table(_differences(pairs, differing, only_a, only_b), out)
    lacking = [
        _labelled(left, only_a[:_LISTED], only_in="A"),
        _labelled(right, only_b[:_LISTED], only_in="B"),
    ]
    return Comparison(
        tolerance=tolerance,
        matched=len(in_a),
        differing=len(differing),
        only_in_a=len(only_a),
        only_in_b=len(only_b),
        totals=_totals(pairs, beyond, only_a, only_b),
        largest=_largest(pairs, beyond),
        lacking=pa.concat_tables(lacking).to_pandas(),
        notes=tuple(notes),
    )


def _run_files(given: object) -> list[Path]:
    folder = given.folder if isinstance(given, Result) else given
    return [Path(folder, name) for name in PLACES.values()] if isinstance(folder, str | os.PathLike) else []


def _labelled(side: ResultSet, rows: np.ndarray, **columns: str | np.ndarray) -> pa.Table:
    """These rows' scenarios and ids, with more columns. Text is repeated, and NaN is empty."""
    named = side.scenario_names
    scenario = {"scenario": pa.array(named).take(side.scenarios[rows])} if len(named) > 1 else {}
    more = {
        name: pa.repeat(values, len(rows)) if isinstance(values, str) else pa.array(values, from_pandas=True)
        for name, values in columns.items()
    }
    return pa.table({**scenario, "policy_id": side.ids.take(rows).cast(pa.string()), **more})


def _totals(
    pairs: _Pairs, beyond: dict[str, np.ndarray], only_a: np.ndarray, only_b: np.ndarray
) -> DataFrame:
    import pandas as pd

    a, b, names = pairs.a, pairs.b, pairs.a.scenario_names

    def total(side: ResultSet, column: str, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        return np.bincount(side.scenarios[rows], np.nan_to_num(side.columns[column][rows]), len(names))

    def totals(column: str) -> DataFrame:
        left, right = (np.nan_to_num(values) for values in pairs.values(column))
        # Summing the rows' differences keeps the digits that subtracting two large totals would lose.
        matched = np.bincount(a.scenarios[pairs.in_a], right - left, len(names))
        unmatched = total(b, column, only_b) - total(a, column, only_a)
        return pd.DataFrame(
            {
                "scenario": names,
                "column": column,
                "a": total(a, column),
                "b": total(b, column),
                "difference": matched + unmatched,
                "of_which_unmatched": unmatched,
                "rows_differing": np.bincount(a.scenarios[pairs.in_a[beyond[column]]], minlength=len(names)),
            }
        )

    table = pd.concat(map(totals, beyond)).sort_index(kind="stable").reset_index(drop=True)
    return table if len(names) > 1 else table.drop(columns="scenario")


def _largest(pairs: _Pairs, beyond: dict[str, np.ndarray]) -> DataFrame:
    tables, gaps = [], []
    for column, differs in beyond.items():
        chosen = np.flatnonzero(differs)
        a, b = pairs.values(column, chosen)
        gap = np.abs(np.nan_to_num(b) - np.nan_to_num(a))
        top = np.sort(np.argpartition(-gap, _LISTED)[:_LISTED]) if len(gap) > _LISTED else _ALL
        rows, a, b = pairs.in_a[chosen[top]], a[top], b[top]
        tables.append(_labelled(pairs.a, rows, column=column, a=a, b=b, difference=b - a))
        gaps.append(gap[top])
    order = np.argsort(-np.concatenate(gaps), kind="stable")
    return pa.concat_tables(tables).take(order[:_LISTED]).to_pandas()


def _differences(pairs: _Pairs, differing: np.ndarray, only_a: np.ndarray, only_b: np.ndarray) -> pa.Table:
    def rows(status: str, in_a: np.ndarray | None, in_b: np.ndarray | None) -> pa.Table:
        side, own = (pairs.b, only_b) if in_a is None else (pairs.a, in_a)
        absent = np.full(len(own), np.nan)
        figures: dict[str, np.ndarray] = {}
        for column in side.columns:
            a = absent if in_a is None else pairs.a.columns[column][in_a]
            b = absent if in_b is None else pairs.b.columns[column][in_b]
            figures |= {f"{column}_a": a, f"{column}_b": b, f"{column}_difference": b - a}
        return _labelled(side, own, status=status, **figures)

    return pa.concat_tables(
        [
            rows("differs", pairs.in_a[differing], pairs.in_b[differing]),
            rows("only in A", only_a, None),
            rows("only in B", None, only_b),
        ]
    )
