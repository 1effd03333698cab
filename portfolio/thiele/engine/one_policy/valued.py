"""The one policy of a batch, valued as a portfolio's would be."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed
from thiele.engine.plan.plan import Plan
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.valuation import Valuation
from thiele.policies import Batch
from thiele_kernels.runtime.operands import Control

ONLY = np.zeros(1, np.int32)


@dataclass(frozen=True, slots=True)
class ValuedPolicy:
    columns: PolicyColumns
    instance: Instance
    basis: Basis  # as it is written
    figures: Mapping[str, float]
    pricing: Basis | None  # if its premium was solved
    duration: float  # months since issue, as is the end
    end: float
    state: int

    def bases(self) -> list[Basis]:
        """All that its results rest on."""
        return [*self.basis.and_others(), *(self.pricing.and_others() if self.pricing else ())]


def valued(plan: Plan, batch: Batch) -> ValuedPolicy:
    """In the last of the plan's scenarios."""
    columns = PolicyColumns(plan.bind(batch.columns, batch.file), batch, Control())
    valuation = Valuation(
        plan, columns.having(Computed.SIMULATION, np.full(1, plan.request.simulation, float))
    )
    *_, values = valuation.scenarios(lambda scenario, name: np.zeros(1))
    if valuation.bad:
        valuation.bad.raise_first(can_skip=False)
    columns, bases = valuation.columns, valuation.bases(len(plan.scenarios) - 1)
    (instance,), today = bases.values(), PolicyStatus.of(columns, valuation.members, bases)
    ((basis, _),) = columns.as_written(instance, ONLY)
    (family,) = bases
    ((pricing, _),) = columns.as_written(columns.binding.families[family].pricing, ONLY)
    figures = {name: float(column[0]) for name, column in values.figures.items()}
    return ValuedPolicy(
        columns,
        instance,
        basis,
        figures,
        pricing if valuation.solved else None,
        today.duration[0],
        today.end[0],
        int(today.state[0]),
    )
