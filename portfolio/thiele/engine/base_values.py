"""One batch on the base assumptions, policy by policy, for work that goes on from each one's result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from thiele.engine.batch.overruns import overruns
from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.faults.bad_rows import SKIP_ADVICE
from thiele.engine.formulas.inputs import Computed
from thiele.engine.outputs.projection import row_starts
from thiele.engine.plan.plan import Plan
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.discrete import accounts
from thiele.engine.programs.per_policy import value_of
from thiele.engine.valuation import Valuation
from thiele.errors import InputError
from thiele.files.arrays import to_numpy
from thiele.policies import Batch
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.runtime.operands import Control


@dataclass(frozen=True, slots=True)
class BaseValues:
    _valuation: Valuation
    reserve: np.ndarray
    count: np.ndarray

    @property
    def product(self) -> np.ndarray:
        """Positions in the model's products."""
        return to_numpy(self._valuation.products.indices)

    @property
    def premium(self) -> np.ndarray:
        """As the file gives it or solved, and before any assumption of that name."""
        return self._valuation.columns[Computed.PREMIUM]

    def status(self) -> PolicyStatus:
        valuation = self._valuation
        return PolicyStatus.of(valuation.columns, valuation.members, valuation.bases(0))

    def warnings(self) -> list[str]:
        return overruns(self._valuation.columns, self._valuation.members)

    def time_in_state(self) -> np.ndarray:
        """In months, and 0 in a state that has no clock."""
        valuation, months = self._valuation, np.zeros(len(self.count))
        for k, instance in valuation.bases(0).items():
            if instance.template.product.clocks:
                routine = valuation.binding.built(value_of, instance.template.time_in_state)
                valuation.columns.fill(routine, valuation.members[k], {"value": months}, instance.arguments)
        return months

    def accounts_after(self, months: int, simulation: int) -> np.ndarray:
        """By their number in the policy's product, and then by policy. Any that it lacks are 0."""
        valuation, size = self._valuation, len(self.count)
        values = np.zeros((max(len(product.accounts) for product in valuation.plan.model.products), size))
        for k, routine in self._account_routines(months).items():
            columns = valuation.columns.having(Computed.SIMULATION, np.full(size, float(simulation)))
            into = dict(zip(range(len(routine.outputs)), values, strict=False))
            columns.fill(routine, valuation.members[k], into, valuation.bases(0)[k].arguments)
        return values

    def has_simulated_accounts(self, months: int) -> np.ndarray:
        found = np.zeros(len(self.count), bool)
        for k, routine in self._account_routines(months).items():
            found[self._valuation.members[k]] = routine.simulation_column is not None
        return found

    def _account_routines(self, months: int) -> dict[int, Routine]:
        built, bases = self._valuation.binding.built, self._valuation.bases(0)
        return {
            k: built(accounts.projected, instance.template, months)
            for k, instance in bases.items()
            if instance.template.accounts
        }

    def first_rows(self, count: int) -> Mapping[str, np.ndarray]:
        """Of the projection: by column, then product and row. They are 0 past a product's last row."""
        valuation, plan = self._valuation, self._valuation.plan
        assert valuation.projection is not None
        cells, lengths = valuation.projection.finished()
        products = to_numpy(pc.index_in(valuation.groups.keys["product"], valuation.products.dictionary))
        rows = np.zeros((len(plan.model.products), count, len(plan.projection_columns)))
        for product, start, length in zip(products, row_starts(lengths)[0], lengths[0], strict=True):
            rows[product, :length] = cells[start : start + min(length, count)]
        return {name: rows[:, :, k] for k, name in enumerate(plan.projection_columns)}


def base_values(
    plan: Plan,
    batch: Batch,
    control: Control,
    premium: np.ndarray | None = None,
    time_in_state: np.ndarray | None = None,
    simulation: np.ndarray | None = None,
) -> BaseValues:
    """With `premium`, none is read or solved. Aged rows need `time_in_state`.

    With `simulation` a reserve is that one's, and not the mean. A bad row cannot be skipped.
    """
    columns = PolicyColumns(plan.bind(batch.columns, batch.file), batch, control)
    given = {
        Computed.PREMIUM: premium,
        Computed.TIME_IN_STATE: time_in_state,
        Computed.SIMULATION: simulation,
    }
    for name, own in given.items():
        columns = columns if own is None else columns.having(name, own)
    try:
        valuation = Valuation(plan, columns)
        (values,) = valuation.scenarios(lambda scenario, name: np.zeros(batch.size))
        if valuation.bad:
            valuation.bad.raise_first()
    except InputError as error:
        fixes = (problem.fix.removesuffix(SKIP_ADVICE).removesuffix(".") for problem in error.problems)
        raise InputError(
            *(replace(p, fix=fix) for p, fix in zip(error.problems, fixes, strict=True))
        ) from None
    return BaseValues(valuation, values.figures["reserve"], values.figures["count"])
