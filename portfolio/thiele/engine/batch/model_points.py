"""Model points: policies that differ only in the sizes of their amounts take the passes once for all.

This is exact. A policy's result has the same bits whether or not it has a like.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thiele.engine.batch.ordering import FEWEST_SORTED, arrange
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, Source
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.policy import Start
from thiele.engine.programs.scaling import OfPoint, Stages, Total
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.grouping import distinct_rows, renumber, sums_by_group
from thiele_kernels.runtime.launch import Outcome
from thiele_kernels.runtime.operands import Arguments, Column, Phases

_MOST_DISTINCT = 0.5  # of the policies; with more, merging costs more than it saves
_SAMPLE = 16  # one in so many policies is looked at first
_MOST_DISTINCT_IN_SAMPLE = 0.955  # what random policies give where half of the whole are distinct

Units = Mapping[Hashable, Column]  # the passes' outputs, as the scaling reads them


@dataclass(frozen=True, slots=True)
class ModelPoints:
    members: np.ndarray  # positions in the batch
    order: np.ndarray  # the member that stands for each point, in the order of valuation
    of_member: np.ndarray  # each member's point
    phases: Phases | None = None
    has_whole_ages: bool = False

    @property
    def are_merged(self) -> bool:
        return len(self.order) < len(self.members)

    @staticmethod
    def apart(members: np.ndarray) -> "ModelPoints":
        return ModelPoints(members, members, np.arange(len(members), dtype=np.int32))

    @staticmethod
    def of(
        columns: PolicyColumns,
        members: np.ndarray,
        instance: Instance,
        start: Start,
        inputs: Sequence[Source | Computed] | None,
        groups: np.ndarray | None = None,
    ) -> "ModelPoints":
        """Policies are merged where they agree in the `inputs` and their group. With None, none are."""
        distinct = None
        if inputs is not None and len(members) >= FEWEST_SORTED:
            compared = [
                *(columns[name] for name in inputs),
                *([] if groups is None else [groups.astype(float)]),
            ]
            distinct = _distinct(compared, members)
        candidates = columns.index(members) if distinct is None else distinct[0]
        ordering = arrange(columns, candidates, instance, start)
        order = ordering.order if candidates is None else candidates.take(ordering.order)
        of_member = ordering.places if distinct is None else renumber(distinct[1], ordering.places)
        return ModelPoints(members, order, of_member, ordering.phases, ordering.has_whole_ages)

    def fitting(self, columns: PolicyColumns, basis: Basis) -> Basis:
        """The basis, with what is known of these policies."""
        return columns.binding.built(_with_whole_ages, basis) if self.has_whole_ages else basis

    def value(
        self, columns: PolicyColumns, stages: Stages, arguments: Arguments, **options: Any
    ) -> tuple[Units, Outcome]:
        """Take each point through the passes. One that a stop at a fault leaves out has a status of 0."""
        totals: dict[Hashable, Column] = {}
        if stages.weights is not None:
            weights = {name: Column(np.empty(len(self.members))) for name in stages.weights.outputs}
            columns.launch(stages.weights, columns.index(self.members), weights, arguments)
            for name, (values, _) in weights.items():
                totals[Total(name)] = Column(sums_by_group(self.of_member, values, len(self.order)))
        read = [name.output for name in stages.scaling.columns if isinstance(name, OfPoint)]
        # A point's outputs lie side by side, since the scaling reads the points in no order.
        names = list(dict.fromkeys([Port.STATUS, *read]))
        table = np.empty((len(self.order), len(names)))
        into = {name: Column(table[:, k]) for k, name in enumerate(names)}
        outcome = columns.launch(
            stages.passes, self.order, into, arguments, totals, phases=self.phases, **options
        )
        for rows in outcome.unreached:
            table[rows.start : rows.stop] = 0
        return {OfPoint(name): Column(values, self.of_member) for name, (values, _) in into.items()}, outcome

    def failed(self, units: Units) -> np.ndarray:
        """The members whose points have a fault."""
        return self.members[np.isnan(units[OfPoint(Port.STATUS)].values)[self.of_member]]


def _with_whole_ages(basis: Basis) -> Basis:
    return replace(basis, has_whole_ages=True)


def _distinct(compared: Sequence[np.ndarray], members: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    sample, most = members[: len(members) // _SAMPLE], int(len(members) * _MOST_DISTINCT)
    if len(sample) >= 2 * FEWEST_SORTED:
        if (found := distinct_rows(compared, sample, int(len(sample) * _MOST_DISTINCT_IN_SAMPLE))) is None:
            return None
        # Few points are found quicker in a small hash table.
        if 4 * len(found[0]) < len(sample) and (found := distinct_rows(compared, members, len(sample) // 2)):
            return found
    return distinct_rows(compared, members, most)
