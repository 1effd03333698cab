"""The chunks' summaries, added up by group. They come in chunk order, so every run gives the same bits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.engine import Plan, Start, Summary, require_room, row_positions, row_starts, unreached_states
from thiele.errors import RunError
from thiele.files.arrays import from_numpy, texts
from thiele.names import YEARLY_PROFIT
from thiele.runs.column_types import joined
from thiele.runs.group_keys import distinct, irregular_columns, listing_order, look_alikes, normalised
from thiele.runs.profit import profit_measures
from thiele.runs.simulations import STANDARD_ERROR, standard_error

COUNTS = ("read", "valued", "expired", "rejected", "solved")
_CACHED_CELLS = 1 << 15


class Totals:
    def __init__(self, plan: Plan) -> None:
        self.counts = dict.fromkeys(COUNTS, 0)
        self.irregular: set[str] = set()  # the --by columns whose values had to be normalised
        self.notes: dict[str, None] = {}  # as an ordered set
        self._warnings: dict[str, None] = {}
        self._starts: set[Start] = set()
        self._plan = plan
        self._keys: pa.Table | None = None
        # The first two axes are scenario and group.
        scenarios = len(plan.scenarios)
        self._totals = np.zeros((scenarios, 0, plan.total_cells))
        self._projection = np.zeros(
            (0, len(plan.projection_columns))
        )  # the rows of each scenario and group in turn
        self._lengths = np.zeros((scenarios, 0), np.int64)
        self._waiting: list[Summary] = []

    def add(self, summary: Summary) -> None:
        for name in COUNTS:
            self.counts[name] += int(getattr(summary, name))
        self.notes.update(dict.fromkeys(summary.notes))
        self._warnings.update(dict.fromkeys(summary.warnings))
        self._starts.update(summary.starts)
        if irregular := irregular_columns(summary.keys):
            self.irregular.update(irregular)
            summary = _regrouped(summary, normalised(summary.keys, irregular))
        self._waiting.append(summary)
        # Matching keys takes a pass over all the groups, so a few keys wait until that is worth it.
        if self._keys is None or 2 * sum(len(waiting.keys) for waiting in self._waiting) >= len(self._keys):
            self._settle()

    def _settle(self) -> pa.Table:
        waiting, self._waiting = self._waiting, []
        if self._keys is None:
            self._keys = waiting[0].keys
        if all(summary.keys.equals(self._keys) for summary in waiting):
            places = [np.arange(len(self._keys))] * len(waiting)
        else:
            tables = [self._keys, *(summary.keys for summary in waiting)]
            self._keys, groups = distinct(joined(tables))
            places = np.split(groups, np.cumsum([len(table) for table in tables[:-1]]))[1:]
        rows = len(self._plan.scenarios) * len(self._keys)
        require_room("totals", rows, len(self._plan.total_columns))
        if count := self._plan.model.simulations:
            require_room("simulations", rows * count, len(self._plan.columns.by_simulation))
        self._make_room(len(self._keys), waiting, places)
        starts = row_starts(self._lengths)
        for summary, groups in zip(waiting, places, strict=True):
            self._totals[:, groups] += summary.totals
            if summary.projection is not None:
                _add_rows(
                    self._projection, row_positions(starts[:, groups], summary.lengths), summary.projection
                )
        return self._keys

    def _make_room(self, groups: int, summaries: Sequence[Summary], places: Sequence[np.ndarray]) -> None:
        known = self._lengths.shape[1]
        lengths = np.pad(self._lengths, ((0, 0), (0, groups - known)))
        if groups > known:
            self._totals = np.pad(self._totals, ((0, 0), (0, groups - known), (0, 0)))
        for summary, place in zip(summaries, places, strict=True):
            lengths[:, place] = np.maximum(lengths[:, place], summary.lengths)
        require_room("projection", int(lengths.sum()), self._projection.shape[1])
        if lengths.sum() > len(self._projection):
            larger = np.zeros((lengths.sum(), self._projection.shape[1]))
            larger[row_positions(row_starts(lengths)[:, :known], self._lengths)] = self._projection
            self._projection = larger
        self._lengths = lengths

    def totals(self, products: list[str]) -> pa.Table:
        keys = self._settle()
        order, scenarios = listing_order(keys, products), len(self._plan.scenarios)
        labels = self._labels(keys, np.repeat(np.arange(scenarios), len(order)), np.tile(order, scenarios))
        figures = {}
        for i, name in enumerate(self._plan.total_columns):
            values = self._totals[:, order, i].ravel()
            figures[name] = (
                values.astype(np.int64) if name == "rows" else np.sqrt(values) if name == "std" else values
            )
        if self._plan.model.simulations:
            figures[STANDARD_ERROR] = standard_error(self._by_simulation()[:, order, 0]).ravel()
        figures |= {name: values[:, order].ravel() for name, values in self._profit_measures().items()}
        return pa.table(labels | {name: _nullable(values) for name, values in figures.items()})

    def _profit_measures(self) -> dict[str, np.ndarray]:
        """By scenario and group."""
        plan = self._plan
        if not (plan.model.profit and plan.request.projection):
            return {}
        columns = dict(zip(plan.projection_columns, self._projection.T, strict=True))
        found = profit_measures(
            columns, self._lengths.ravel(), plan.request.every_months, plan.model.profit.hurdle
        )
        return {name: values.reshape(self._lengths.shape) for name, values in found.items()}

    def simulations(self, products: list[str]) -> pa.Table:
        keys = self._settle()
        order, cells = listing_order(keys, products), self._by_simulation()
        scenario, place, simulation = np.indices((len(cells), len(order), cells.shape[3])).reshape(3, -1)
        figures = {
            name: from_numpy(cells[:, order, i].ravel() + 0.0)
            for i, name in enumerate(self._plan.columns.by_simulation)
        }
        labels = self._labels(keys, scenario, order[place])
        return pa.table(labels | {"simulation": from_numpy(simulation + 1)} | figures)

    def base_reserve_by_simulation(self) -> np.ndarray:
        """Of the whole book."""
        self._settle()
        return self._by_simulation()[0, :, 0].sum(axis=0)

    def _by_simulation(self) -> np.ndarray:
        """By scenario, group, column and simulation."""
        plan, cells = self._plan, self._totals[:, :, len(self._plan.total_columns) :]
        return cells.reshape(*cells.shape[:2], len(plan.columns.by_simulation), plan.model.simulations or 0)

    def projection(self, products: list[str], every_months: int) -> pa.Table:
        keys = self._settle()
        order = listing_order(keys, products)
        starts, lengths = row_starts(self._lengths)[:, order], self._lengths[:, order]
        positions, row = row_positions(starts, lengths), row_positions(np.zeros_like(starts), lengths)
        scenario, place = np.divmod(np.repeat(np.arange(lengths.size), lengths.ravel()), max(len(order), 1))
        figures = {
            name: _nullable(self._projection[positions, i])
            for i, name in enumerate(self._plan.projection_columns)
            if name != YEARLY_PROFIT
        }
        labels = self._labels(keys, scenario, order[place])
        return pa.table(labels | {"t": from_numpy(row * every_months / 12)} | figures)

    def by_scenario(self, column: str) -> dict[str, float]:
        """A column of the totals, added over all groups."""
        self._settle()
        sums = map(math.fsum, self._totals[:, :, self._plan.total_columns.index(column)])
        return dict(zip(self._plan.scenarios, sums, strict=True))

    def whole_base_projection(self) -> dict[str, np.ndarray]:
        """By column, added over all groups. It has at least one row."""
        self._settle()
        lengths = self._lengths[0]
        row = row_positions(np.zeros_like(lengths), lengths)
        return {
            name: np.bincount(row, self._projection[: len(row), i], minlength=1)
            for i, name in enumerate(self._plan.projection_columns)
        }

    def warnings(self) -> list[str]:
        unreached = unreached_states(self._plan.model, self._starts)
        return [*unreached, *self._warnings, *look_alikes(self._settle())]

    def require_every_row(self, rows: int) -> None:
        """Each scenario's groups must hold all of the portfolio's `rows` but those that were rejected."""
        self._settle()
        expected = rows - self.counts["rejected"]
        counted = self._totals[:, :, self._plan.total_columns.index("rows")].sum(axis=1)
        for found in (*counted, self.counts["valued"] + self.counts["expired"]):
            if found != expected:
                raise RunError(
                    f"the totals count {found:,.0f} rows, but {rows:,} were read"
                    f" and {self.counts['rejected']:,} rejected."
                    " This is a fault in Thiele, so no results are given"
                )

    def _labels(self, keys: pa.Table, scenario: np.ndarray, group: np.ndarray) -> dict[str, pa.Array]:
        chosen = keys.take(from_numpy(group))
        names = texts(self._plan.scenarios).take(from_numpy(scenario))
        return {"scenario": names, **dict(zip(chosen.column_names, chosen.columns, strict=True))}

    def saved(self) -> dict[str, np.ndarray]:
        keys, stream = self._settle(), pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, keys.schema) as writer:
            writer.write_table(keys)
        return {
            "counts": np.array([self.counts[name] for name in COUNTS]),
            "keys": np.frombuffer(stream.getvalue(), np.uint8),
            "totals": self._totals,
            "projection": self._projection,
            "lengths": self._lengths,
            "warnings": np.array(list(self._warnings), str),
            "starts": np.array(sorted(self._starts), str),
        }

    @classmethod
    def restored(cls, plan: Plan, saved: Mapping[str, np.ndarray]) -> "Totals":
        self = cls(plan)
        self.counts = dict(zip(COUNTS, saved["counts"].tolist(), strict=True))
        self._warnings = dict.fromkeys(np.asarray(saved.get("warnings", ())).tolist())
        self._starts = set(map(tuple, np.asarray(saved.get("starts", ())).tolist()))
        self._keys = pa.ipc.open_stream(saved["keys"].tobytes()).read_all()
        self._totals, self._projection, self._lengths = saved["totals"], saved["projection"], saved["lengths"]
        return self


def _regrouped(summary: Summary, keys: pa.Table) -> Summary:
    """The summary under new keys, with the groups whose keys are now equal added together."""
    keys, groups = distinct(keys)
    scenarios, _, columns = summary.totals.shape
    each_group: Any = (slice(None), groups)
    totals, lengths = np.zeros((scenarios, len(keys), columns)), np.zeros((scenarios, len(keys)), np.int64)
    np.add.at(totals, each_group, summary.totals)
    np.maximum.at(lengths, each_group, summary.lengths)
    projection = None
    if summary.projection is not None:
        projection = np.zeros((lengths.sum(), summary.projection.shape[1]))
        positions = row_positions(row_starts(lengths)[each_group], summary.lengths)
        np.add.at(projection, positions, summary.projection)
    return replace(summary, keys=keys, totals=totals, projection=projection, lengths=lengths)


def _add_rows(sums: np.ndarray, positions: np.ndarray, addend: np.ndarray) -> None:
    """No position may come twice."""
    step = 1 + _CACHED_CELLS // sums.shape[1]  # the gathered copy stays in the processor's cache
    for start in range(0, len(positions), step):
        sums[positions[start : start + step]] += addend[start : start + step]


def _nullable(values: np.ndarray) -> pa.Array:
    return from_numpy(values, np.isnan(values))
