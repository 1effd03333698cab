"""Model points in every simulation.

No weight depends on the simulation. So a policy's mean is its weights times the means of its units, and a
group's sum in one simulation is that of its points' units times their policies' weights and counts.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thiele.engine.batch.model_points import ModelPoints
from thiele.engine.formulas.basis import Basis
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.discrete.step import first_step
from thiele.engine.programs.earlier_passes import steps_on_any_basis
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.scaling import Stages
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.runtime.grouping import sums_by_group
from thiele_kernels.runtime.operands import Column
from thiele_kernels.runtime.simulations import GroupSums, Share, Simulations


class SimulationSums:
    """One scenario's sums by group, column and simulation. The first column is the reserve."""

    def __init__(self, groups: int, columns: Sequence[str], count: int) -> None:
        self.cells, self.columns = np.zeros((groups, len(columns), count)), columns
        self.is_simulated = np.zeros(groups, bool)

    def add_reserves(self, groups: np.ndarray, basis: Basis) -> None:
        """Of the groups whose present values a simulated launch has added up."""
        groups = np.unique(groups)
        self.is_simulated[groups] = True
        for flow in (flow for flow in basis.product.cashflows if flow.sign):
            self.cells[groups, 0] += flow.sign * self.cells[groups, self.columns.index(f"pv_{flow.name}")]

    def completed(self, totals: np.ndarray) -> np.ndarray:
        """The other groups have their totals, which are by group and column, in every simulation."""
        self.cells[~self.is_simulated] = totals[~self.is_simulated, :, np.newaxis]
        return self.cells


class Simulated(NamedTuple):
    points: ModelPoints  # in the order that the launch needs
    simulations: Simulations


def simulated(
    columns: PolicyColumns,
    points: ModelPoints,
    instance: Instance,
    stages: Stages,
    groups: np.ndarray,
    sums: SimulationSums,
) -> Simulated:
    """`groups` has each policy's, and no point may have policies of two."""
    points, steps_to_fill = _by_phase(columns, points, instance, groups)
    assert stages.shares is not None
    weights = {unit: Column(np.empty(len(points.members))) for unit in stages.shares.outputs}
    columns.launch(stages.shares, columns.index(points.members), weights, instance.arguments)
    shares: dict[Hashable, Share] = {
        unit: Share(
            sums.columns.index(f"pv_{stages.flows[unit]}"),
            sums_by_group(points.of_member, values, len(points.order)),
        )
        for unit, (values, _) in weights.items()
    }
    group_sums = GroupSums(sums.cells, groups[points.order], shares)
    return Simulated(points, Simulations(sums.cells.shape[2], steps_to_fill, group_sums))


def _timing(basis: Basis) -> Routine:
    policy = Policy(ProgramBuilder(), basis)
    if not policy.step:
        return policy.builder.finish({"phase": policy.graph.zero, "steps": policy.graph.zero})
    return policy.builder.finish(
        {"phase": first_step(policy).elapsed, "steps": steps_on_any_basis(policy).otherwise(0)}
    )


def _by_phase(
    columns: PolicyColumns, points: ModelPoints, instance: Instance, groups: np.ndarray
) -> tuple[ModelPoints, np.ndarray]:
    """The points sorted by phase and then group, and the steps that the first of each phase is to fill."""
    count = len(points.order)
    phases, steps = np.empty(count), np.empty(count)
    routine = columns.binding.built(_timing, instance.template)
    columns.launch(
        routine, points.order, {"phase": Column(phases), "steps": Column(steps)}, instance.arguments
    )
    order, places = np.lexsort((groups[points.order], phases)), np.empty(count, np.int32)
    places[order] = np.arange(count)
    firsts = np.flatnonzero(np.diff(phases[order], prepend=np.nan) != 0)
    steps_to_fill = np.zeros(count)
    steps_to_fill[firsts] = np.maximum.reduceat(steps[order], firsts) + 1
    arranged = replace(points, order=points.order[order], of_member=places[points.of_member], phases=None)
    return arranged, steps_to_fill
