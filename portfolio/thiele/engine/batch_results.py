"""Values one batch of policies in every scenario, as a pure function of the plan and the batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np
import pyarrow as pa

from thiele.engine.batch.overruns import overruns
from thiele.engine.batch.unreached_states import Start, starting_states
from thiele.engine.outputs.asked_columns import asked_column
from thiele.engine.outputs.paths import paths
from thiele.engine.plan.plan import Plan
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.valuation import ScenarioValues, Valuation
from thiele.files.arrays import from_numpy
from thiele.policies import Batch
from thiele_kernels.runtime.operands import Control


class PolicyResults(Protocol):
    """Takes the policies' results a scenario at a time, so that memory does not grow with the scenarios."""

    def start(self, groups: pa.Table) -> None:
        """Forget any results so far. `groups` has the keys of those to come."""

    def room(self, scenario: int, name: str, size: int) -> np.ndarray | None:
        """Room in which to work out a column. Without it, a table is valid only during `add`."""

    def add(self, scenario: int, table: pa.Table) -> None: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """A batch's sums. `std` is a variance here, and NaN stands for an empty total."""

    keys: pa.Table  # of each group
    totals: np.ndarray  # (scenario, group, cell); see `Plan.total_cells`
    projection: np.ndarray | None  # (row, column): the rows of each scenario and group in turn
    lengths: np.ndarray  # (scenario, group): the rows of its projection
    read: int
    valued: int
    expired: int
    rejected: int
    solved: int
    notes: tuple[str, ...] = ()  # about how it was valued, for the user
    warnings: tuple[str, ...] = ()  # that depend on the policies
    starts: tuple[Start, ...] = ()


@dataclass(frozen=True, slots=True)
class Valued:
    summary: Summary
    rejected: pa.Table | None
    paths: Callable[[], Iterator[pa.Table]]


def value_batch(
    plan: Plan, batch: Batch, control: Control | None = None, results: PolicyResults | None = None
) -> Valued:
    binding, rejected, notes = plan.bind(batch.columns, batch.file), None, dict[str, None]()
    control = replace(control or Control(), note=notes.setdefault)
    valuation = Valuation(plan, PolicyColumns(binding, batch, control))
    summary = _summary(valuation, results)
    if summary is None and plan.request.skip:
        # Faults have spoilt the sums, and a policy's result does not depend on the others, so start again.
        rejected, sound = valuation.bad.table(), batch.select(np.flatnonzero(~valuation.bad.is_bad))
        valuation = Valuation(plan, PolicyColumns(binding, sound, control))
        summary = _summary(valuation, results)
    if summary is None:
        valuation.bad.raise_first()
    summary = replace(summary, read=batch.size, rejected=batch.size - summary.read, notes=tuple(notes))

    def every_path() -> Iterator[pa.Table]:
        for scenario, name in enumerate(plan.scenarios):
            yield from paths(
                valuation.columns,
                valuation.members,
                valuation.bases(scenario),
                name,
                plan.request.every_months,
            )

    return Valued(summary, rejected, every_path)


def _summary(valuation: Valuation, results: PolicyResults | None) -> Summary | None:
    """None if some row is bad. Every scenario is valued all the same, to find the others."""
    plan, groups, size = valuation.plan, valuation.groups, valuation.columns.size
    reused = cache(lambda name: np.empty(size))

    def room(scenario: int, name: str) -> np.ndarray:
        given = results.room(scenario, name, size) if results else None
        return reused(name) if given is None else given

    if results:
        results.start(groups.keys)
    totals, expired = np.empty((len(plan.scenarios), len(groups.keys), plan.total_cells)), 0
    totals[:, :, 0] = groups.sizes()
    labels = cache(lambda: {"policy_id": valuation.columns.ids(), "product": valuation.products})
    for scenario, values in enumerate(valuation.scenarios(room)):
        if valuation.bad:
            continue
        for k, name in enumerate(plan.total_columns[1:], 1):
            totals[scenario, :, k] = groups.sums(values.figures[name])
        if values.simulations:
            places = [plan.total_columns.index(name) for name in values.simulations.columns]
            by_simulation = totals[scenario, :, len(plan.total_columns) :]
            by_simulation[:] = values.simulations.completed(totals[scenario][:, places]).reshape(
                by_simulation.shape
            )
        expired = expired if scenario else int(values.is_expired.sum())
        if results:
            results.add(scenario, _table(valuation, scenario, labels(), values))
    if valuation.bad:
        return None
    cells, lengths = (
        valuation.projection.finished() if valuation.projection else (None, np.zeros(totals.shape[:2], int))
    )
    return Summary(
        keys=groups.keys,
        totals=totals,
        projection=cells,
        lengths=lengths,
        read=size,
        valued=size - expired,
        expired=expired,
        rejected=0,
        solved=valuation.solved,
        warnings=tuple(overruns(valuation.columns, valuation.members)),
        starts=tuple(starting_states(valuation.columns, valuation.members)),
    )


def _table(
    valuation: Valuation, scenario: int, labels: dict[str, pa.Array], values: ScenarioValues
) -> pa.Table:
    names, bases = valuation.plan.columns, valuation.bases(scenario)
    table = labels | {name: column for name, column in valuation.by.items() if name not in labels}
    for name in names.per_policy:
        column = np.sqrt(values.figures[name]) if name == "std" else values.figures[name]
        table[name] = from_numpy(column, np.isnan(column) if name == "reserve_retrospective" else None)
    kept = {
        name: asked_column(valuation.columns, valuation.members, bases, name, False) for name in names.kept
    }
    return pa.table(table | kept)
