"""The retrospective reserve."""

import numpy as np

from thiele.engine.batch.ordering import arrange
from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.faults.diagnosis import Failure
from thiele.engine.policy_columns import Members, PolicyColumns, restricted
from thiele.engine.programs.passes import retrospective
from thiele.engine.programs.policy import diagram_of
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.operands import Column


def funds(columns: PolicyColumns, bad: BadRows, members: Members) -> np.ndarray:
    """One policy's: 0 outside its term, and NaN outside the first state."""
    members, families = bad.sound(members), columns.binding.families
    today = PolicyStatus.of(columns, members, {k: families[k].scenarios[0] for k in members})
    fund, status = np.where(today.state == 0, 0.0, np.nan), np.zeros(columns.size)
    for k, positions in members.items():
        product = families[k].pricing.template.product
        # The survivors would differ in their time in the state, and so in their funds.
        if 0 in product.clocks and diagram_of(product).entries(0):
            fund[positions] = np.nan
    for k, positions in restricted(members, (fund == 0) & today.is_in_force_after(0)).items():
        pricing = families[k].pricing
        routine = columns.binding.built(retrospective, pricing.template)
        ordering = arrange(columns, positions, pricing, "issue")
        order = positions[ordering.order]
        into = {"fund": Column(fund, order), Port.STATUS: Column(status, order)}
        outcome = columns.launch(
            routine, order, into, pricing.arguments, phases=ordering.phases, stop_at_fault=not bad.skip
        )
        if outcome.has_faults:
            bad.diagnose(columns, positions[np.isnan(status[positions])], Failure(pricing, "issue", routine))
        if not outcome.is_complete:
            bad.raise_first()
    return fund
