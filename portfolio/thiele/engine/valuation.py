"""One batch's values, a scenario at a time."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.engine.batch.model_points import ModelPoints
from thiele.engine.batch.policy_status import months_left
from thiele.engine.batch.premiums import with_net_premiums, with_premiums
from thiele.engine.batch.products import read_products
from thiele.engine.batch.retrospective import funds
from thiele.engine.batch.simulations import SimulationSums, simulated
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.faults.diagnosis import Failure
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, Source
from thiele.engine.outputs.asked_columns import asked_column, summand
from thiele.engine.outputs.groups import grouped
from thiele.engine.outputs.projection import Projection, require_room
from thiele.engine.plan.plan import Plan
from thiele.engine.plan.sharing import Bases, Instance
from thiele.engine.plan.simulations import require_fixed_scaling, require_measures
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.results import NET_PREMIUMS, unit_inputs, valuation
from thiele.files.arrays import from_numpy, texts
from thiele_kernels.compiler.graph import postorder
from thiele_kernels.compiler.statements import Port
from thiele_kernels.compiler.tables import TableParameter

Room = Callable[[int, str], np.ndarray]  # in which to work out a scenario's column


@dataclass(frozen=True, slots=True)
class ScenarioValues:
    """By column, a number for each policy. `std` is still a variance."""

    figures: Mapping[str, np.ndarray]
    is_expired: np.ndarray  # 1 or 0
    simulations: SimulationSums | None


def _unit_inputs(family: Bases[Instance], measures: tuple[str, ...]) -> list[Source | Computed] | None:
    """Of all scenarios together."""
    found: dict[Source | Computed, None] = {}
    for template in dict.fromkeys(instance.template for instance in family.scenarios):
        if (inputs := unit_inputs(template, measures)) is None:
            return None
        found |= dict.fromkeys(inputs)
    return list(found)


def _timing(template: Basis) -> tuple[Hashable, bool]:
    """What the order of valuation depends on, and whether that holds a parameter."""
    formulas = template.term, template.duration, *template.ages()
    has_parameter = any(
        n.op == "parameter" or isinstance(n.data, TableParameter) for n in postorder(formulas)
    )
    return formulas, has_parameter


class Valuation:
    """Making it finds the products, premiums and groups. Rows with faults collect in `bad`."""

    def __init__(self, plan: Plan, columns: PolicyColumns) -> None:
        self.plan, self.request, self.binding = plan, plan.request, columns.binding
        self.bad = BadRows(columns, plan.request.skip)
        numbers, present, self.members = read_products(columns, self.bad)
        require_measures((self.binding.families[k] for k in self.members), self.request.measures)
        self.columns, self.solved = with_premiums(columns, self.bad, self.members)
        names = texts([product.name for product in plan.model.products])
        self.products = pa.DictionaryArray.from_arrays(from_numpy(numbers), names, safe=False)
        self.by = {
            name: asked_column(self.columns, self.members, self.bases(0), name, True)
            for name in self.request.by
        }
        self.groups = grouped(self.products, present, self.by)
        if plan.model.simulations:
            rows = len(plan.scenarios) * len(self.groups.keys) * plan.model.simulations
            require_room("simulations", rows, len(plan.columns.by_simulation))
        self._points: dict[tuple[int, Hashable], ModelPoints] = {}
        self.projection = Projection(plan, self.groups, self._longest()) if self.request.projection else None

    def bases(self, scenario: int) -> dict[int, Instance]:
        return {k: self.binding.families[k].scenarios[scenario] for k in self.members}

    def scenarios(self, room: Room) -> Iterator[ScenarioValues]:
        """Each scenario's values in turn. The next may be worked out in the same room."""
        request, status, fund = self.request, np.empty(self.columns.size), None
        base_reserve = np.empty(0)
        for scenario in range(len(self.plan.scenarios)):
            columns, bases = self.columns, self.bases(scenario)
            figures = {name: room(scenario, name) for name in self.plan.columns.per_policy}
            for measure in filter(NET_PREMIUMS.__contains__, request.measures):
                columns = with_net_premiums(columns, self.bad, self.members, bases, measure)
            sums = None
            if count := self.plan.model.simulations:
                sums = SimulationSums(len(self.groups.keys), self.plan.columns.by_simulation, count)
            for k in self.members:
                self._value(columns, scenario, k, {**figures, Port.STATUS: status}, sums)
            if "net" in request.measures:
                figures["net_premium"] = columns[Computed.NET_PREMIUM]
            for name in request.sum:
                figures[f"sum_{name}"] = (
                    summand(columns, self.bad, self.members, bases, name) * figures["count"]
                )
            if "retrospective" in request.measures:
                fund = funds(self.columns, self.bad, self.members) if fund is None else fund
                figures["reserve_retrospective"] = fund * figures["count"] + 0.0
            if "loss" in figures:
                base_reserve = base_reserve if scenario else figures["reserve"].copy()
                np.maximum(figures["reserve"] - base_reserve, 0, out=figures["loss"])
            yield ScenarioValues(figures, status, sums)

    def _timing(self, instance: Instance) -> Hashable:
        """Few scenarios change it."""
        formulas, has_parameter = self.binding.built(_timing, instance.template)
        return formulas, instance.arguments if has_parameter else None

    def _longest(self) -> np.ndarray:
        found: dict[Hashable, np.ndarray] = {}
        timings = [tuple(map(self._timing, self.bases(k).values())) for k in range(len(self.plan.scenarios))]
        for scenario, timing in enumerate(timings):
            if timing not in found:
                found[timing] = self.groups.largest(
                    months_left(self.columns, self.members, self.bases(scenario))
                )
        return np.array([found[timing] for timing in timings])

    def _model_points(self, k: int, instance: Instance) -> ModelPoints:
        """Those of the family's last timing are kept."""
        if (key := (k, self._timing(instance))) not in self._points:
            inputs = self.binding.built(_unit_inputs, self.binding.families[k], self.request.measures)
            needs_groups = self.projection or self.plan.model.simulations
            groups = self.groups.of_policy if needs_groups and len(self.groups.keys) > 1 else None
            self._points = {old: points for old, points in self._points.items() if old[0] != k}
            self._points[key] = ModelPoints.of(
                self.columns, self.members[k], instance, "valuation", inputs, groups
            )
        return self._points[key]

    def _value(
        self,
        columns: PolicyColumns,
        scenario: int,
        k: int,
        figures: Mapping[Any, np.ndarray],
        sums: SimulationSums | None,
    ) -> None:
        instance, members, projection = (
            self.binding.families[k].scenarios[scenario],
            self.members[k],
            self.projection,
        )
        points = self._model_points(k, instance)
        asked = self.request.measures, self.request.every_months if projection else None
        stages = self.binding.built(
            valuation,
            points.fitting(columns, instance.template),
            *asked,
            bool(projection) and points.are_merged,
        )
        failure = Failure(instance, "valuation", stages.passes, projection.rows if projection else 1)
        simulations, groups = None, self.groups.of_policy
        if sums is not None:
            require_fixed_scaling(self.plan.model, instance, stages.scaling)
            if columns.needs_every_simulation(stages.passes):
                points, simulations = simulated(columns, points, instance, stages, groups, sums)
                simulations = replace(simulations, progress=len(members) / len(self.plan.scenarios))
        units, outcome = points.value(
            columns,
            stages,
            instance.arguments,
            tape_rows=failure.tape_rows,
            sums=projection.sums(scenario, points.order) if projection else None,
            stop_at_fault=not self.bad.skip,
            simulations=simulations,
        )
        if sums is not None and outcome.failed_in is not None:
            sums.add_reserves(groups[points.order], instance.template)
            if outcome.has_faults:
                self._diagnose_simulations(columns, members, outcome.failed_in[points.of_member], failure)
        if not outcome.is_complete:
            self.bad.diagnose(columns, points.failed(units), failure)
            self.bad.raise_first()
        for name in figures.keys() - stages.scaling.outputs:
            figures[name][slice(None) if len(members) == columns.size else members] = 0
        into = {name: figures[name] for name in stages.scaling.outputs}
        if columns.fill(stages.scaling, members, into, instance.arguments, units).has_faults:
            self.bad.diagnose(columns, members[np.isnan(figures[Port.STATUS][members])], failure)

    def _diagnose_simulations(
        self, columns: PolicyColumns, members: np.ndarray, failed_in: np.ndarray, failure: Failure
    ) -> None:
        numbers = np.ones(columns.size)
        numbers[members] = failed_in
        self.bad.diagnose(columns.having(Computed.SIMULATION, numbers), members[failed_in > 0], failure)
        if not self.bad.skip:
            self.bad.raise_first()
