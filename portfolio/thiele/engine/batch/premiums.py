"""Each policy's premium, as the file gives it or solved, and its net premiums."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from thiele.engine.batch.model_points import ModelPoints, Units
from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.batch.secant import NEAR_ZERO, positive_roots
from thiele.engine.faults import diagnosis
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.formulas.inputs import Computed, inputs
from thiele.engine.formulas.notes import literal
from thiele.engine.plan.sharing import Bases, Instance
from thiele.engine.policy_columns import Members, PolicyColumns, restricted
from thiele.engine.programs.policy import Start
from thiele.engine.programs.premium_equation import Equation, equation, unit_inputs
from thiele.engine.programs.results import NET_PREMIUMS
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.grouping import total
from thiele_kernels.runtime.operands import Column

_UNSOLVABLE = "Check that there are premiums and benefits, and that refunds do not use up the premiums"


def _needs_premium(family: Bases[Instance]) -> bool:
    bases = family.scenarios[0].written.values()
    formulas = [
        node for b in bases for node in (*b.nodes(), *(value.any_form() for value in b.asked.values()))
    ]
    return family.is_priced or Computed.PREMIUM in inputs(formulas)


def with_premiums(columns: PolicyColumns, bad: BadRows, members: Members) -> tuple[PolicyColumns, int]:
    """Also says how many were solved."""
    if columns.has(Computed.PREMIUM):  # held from another valuation
        return columns, 0
    binding, families = columns.binding, columns.binding.families
    members = {k: positions for k, positions in members.items() if binding.built(_needs_premium, families[k])}
    if (given := binding.premium) is None:
        premiums = np.zeros(columns.size)
    else:
        premiums = columns.evaluate(given)
        if np.isfinite(total(premiums)) or not (is_missing := ~np.isfinite(premiums)).any():
            return columns.having(Computed.PREMIUM, premiums), 0
        empty, unreadable = columns.empty_and_unreadable(given)
        for positions in restricted(members, is_missing & (unreadable | ~empty)).values():
            bad.add(positions, partial(diagnosis.of_formula, columns, formula=given))
        premiums, members = np.where(is_missing, 0.0, premiums), restricted(members, is_missing)
    columns, solved = columns.having(Computed.PREMIUM, premiums), 0
    for k, positions in bad.sound({k: at for k, at in members.items() if families[k].is_priced}).items():
        if binding.model.missing_premium == "error":
            cause = 'there is no premium, and the model has missing_premium = "error"'
            bad.refuse(positions, cause, "Fill it in, or remove that setting to have it solved", "premium")
        else:
            solved += _Solver(columns, bad, families[k].pricing, "issue", Computed.PREMIUM).solve(positions)
    return columns, solved


def with_net_premiums(
    columns: PolicyColumns, bad: BadRows, members: Members, bases: Mapping[int, Instance], measure: str
) -> PolicyColumns:
    columns = columns.having(NET_PREMIUMS[measure], np.zeros(columns.size))
    flows = {k: bases[k].template.product.cashflows for k in members}
    members = {k: at for k, at in bad.sound(members).items() if any(f.kind == "premium" for f in flows[k])}
    if measure == "fpt":
        members = restricted(members, PolicyStatus.of(columns, members, bases).is_in_force_after(12))
    start: Start = "issue" if measure == "net" else "first anniversary"
    for k, positions in members.items():
        _Solver(columns, bad, bases[k], start, NET_PREMIUMS[measure]).solve(positions)
    return columns


@dataclass(frozen=True, slots=True)
class _Solver:
    """It tries values, and leaves the roots, in the column `unknown`."""

    columns: PolicyColumns
    bad: BadRows
    instance: Instance
    start: Start
    unknown: Computed

    def solve(self, members: np.ndarray) -> int:
        """Says how many of one family's members got a root."""
        columns, built, template = self.columns, self.columns.binding.built, self.instance.template
        if template.is_simulated and self._depends_on_simulation():
            cause = "there is no premium, and one cannot be solved on a basis that depends on simulation"
            fix = "Give the premium, or under [pricing] set an interest and whatever else is simulated"
            self.bad.refuse(members[self._is_unexpired(members)], cause, fix, "premium")
            return 0
        common = built(unit_inputs, template, self.start, self.unknown)
        points = ModelPoints.of(columns, members, self.instance, self.start, common)
        posed = built(equation, points.fitting(columns, template), self.start, self.unknown)
        units = None if common is None else self._units(posed, points)

        roots, at = columns[self.unknown], slice(None) if len(members) == columns.size else members
        if posed.is_affine:
            assert units is not None
            status = np.empty(columns.size)
            into = {"root": roots, Port.STATUS: status}
            if columns.fill(posed.stages.scaling, members, into, self.instance.arguments, units).has_faults:
                roots[at] += 0 * status[at]
        else:
            roots[at] = self._iterate(posed, members, units)
        found = roots[at]
        is_good = ((found > 0) if self.unknown is Computed.PREMIUM else (found >= 0)) & (found < np.inf)
        if not is_good.all():
            self._explain(posed, members, np.flatnonzero(~is_good), units)
        return int(np.count_nonzero(is_good))

    def _depends_on_simulation(self) -> bool:
        posed = self.columns.binding.built(equation, self.instance.template, self.start, self.unknown)
        return posed.stages.passes.simulation_column is not None

    def _units(self, posed: Equation, points: ModelPoints) -> Units:
        """A fault counts only later, as the policy may have expired. But many could be slow to fail."""
        value = partial(points.value, self.columns, posed.stages, self.instance.arguments)
        units, outcome = value(stop_at_fault=not self.bad.skip)
        if outcome.is_complete:
            return units
        failed = points.failed(units)
        self._diagnose(posed, failed[self._is_unexpired(failed)])
        if self.bad:
            self.bad.raise_first()
        return value()[0]

    def _trial(
        self, posed: Equation, members: np.ndarray, rows: np.ndarray, units: Units | None
    ) -> dict[Any, np.ndarray]:
        """The scaling's outputs for these rows of the members."""
        positions, arguments = members[rows], self.instance.arguments
        if units is None:
            units, _ = ModelPoints.apart(positions).value(self.columns, posed.stages, arguments)
        else:
            units = {
                name: Column(values, index[rows])
                for name, (values, index) in units.items()
                if index is not None
            }
        into = {name: Column(np.empty(len(rows))) for name in posed.stages.scaling.outputs}
        self.columns.launch(posed.stages.scaling, positions, into, arguments, units)
        return {name: column.values for name, column in into.items()}

    def _iterate(self, posed: Equation, members: np.ndarray, units: Units | None) -> np.ndarray:
        basis, has_no_income = self.instance.template, np.zeros(len(members), bool)

        def gaps(rows: np.ndarray, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            self.columns[self.unknown][members[rows]] = trials
            found = self._trial(posed, members, rows, units)
            has_no_income[rows] = (found["income"] == 0) & ~np.isnan(found[Port.STATUS])
            return found["gap"] + 0 * found[Port.STATUS], found["size"]

        is_exact = basis.product.step_months or units is not None
        aim, enough = (1e-14, 1e-10) if is_exact else (basis.tolerance / 1000, basis.tolerance)
        roots = positive_roots(gaps, len(members), aim, enough)
        if self.unknown is not Computed.PREMIUM:  # where no premium falls due, there is none to solve
            roots[np.isnan(roots) & has_no_income] = 0
        return roots

    def _explain(self, posed: Equation, members: np.ndarray, rows: np.ndarray, units: Units | None) -> None:
        """An expired policy needs no premium, so it gets 0. For any other it is a fault."""
        roots = self.columns[self.unknown]
        roots[members[rows]] = 0
        rows = rows[self._is_unexpired(members[rows])]
        roots[positions := members[rows]] = NEAR_ZERO
        self._diagnose(posed, positions[np.isnan(self._trial(posed, members, rows, units)[Port.STATUS])])
        what = "premium" if self.unknown is Computed.PREMIUM else "net premium"
        cause = (
            f"no positive {what} makes the reserve 0 at {'issue' if self.start == 'issue' else 'duration 1'}"
        )
        for basis, own in self.columns.as_written(self.instance, positions):
            self.bad.refuse(
                own, cause + literal(f" ({basis.scenario})" * bool(basis.scenario)), _UNSOLVABLE, "premium"
            )

    def _is_unexpired(self, positions: np.ndarray) -> np.ndarray:
        status = PolicyStatus.of(self.columns, {0: positions}, {0: self.instance})
        return ~(status.duration > status.end)[positions]

    def _diagnose(self, posed: Equation, positions: np.ndarray) -> None:
        self.bad.diagnose(
            self.columns, positions, diagnosis.Failure(self.instance, self.start, posed.stages.passes)
        )
