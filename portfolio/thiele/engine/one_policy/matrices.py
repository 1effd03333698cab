"""One policy's transition matrices."""

from dataclasses import replace

import numpy as np

from thiele import limits
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.faults.diagnosis import Failure
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed
from thiele.engine.one_policy.valued import valued
from thiele.engine.outputs.own_rows import own_rows
from thiele.engine.plan.plan import Plan
from thiele.engine.plan.sharing import Instance
from thiele.engine.programs.passes import by_state
from thiele.engine.programs.policy import diagram_of
from thiele.engine.programs.projection_rows import Layout
from thiele.errors import InputError, Problem
from thiele.model import Product
from thiele.policies import Batch
from thiele_kernels.runtime.operands import NO_ARGUMENTS


def _chain_alone(basis: Basis) -> Basis:
    """With a state and a term that are given, and no cash flows unless accounts may need them."""
    state, term = map(basis.term.graph.column, (Computed.STATE, Computed.TERM))
    if not basis.accounts:
        basis = replace(basis, product=replace(basis.product, cashflows=()), schedules=())
    own_clock = state.equals(basis.state).pick(basis.time_in_state)
    return replace(basis, state=state, term=term, time_in_state=own_clock, moves={})


def matrices(plan: Plan, batch: Batch, years: int) -> tuple[Product, np.ndarray]:
    """The one policy's probabilities by year, from and to, also past its term. Before issue nothing moves.

    They are NaN from a state that the policy cannot reach, if that state's formulas fail.
    """
    policy = valued(plan, batch)
    product, end = policy.basis.product, policy.duration + 12 * years
    count, step = len(product.states), product.step_months
    if end > 24 * limits.YEARS:
        cause = f"the matrices would pass the limit of {2 * limits.YEARS} years from issue"
        raise InputError(Problem(key="--years", cause=cause, fix="Ask for fewer"))
    term = max(np.ceil(end / step) * step, step) if step else max(end, 1)
    starts = policy.columns.select(np.zeros(count, np.int64))
    starts = starts.having(Computed.STATE, np.arange(count, dtype=float))
    starts = starts.having(Computed.TERM, np.full(count, term, float))
    chain = starts.binding.built(_chain_alone, policy.basis)
    routine = starts.binding.built(by_state, chain, Layout(12, None), False)
    found, has_failed = own_rows(starts, routine, NO_ARGUMENTS, np.arange(count, dtype=np.int32), years + 1)

    reached = np.array(sorted(diagram_of(product).reachable[policy.state]), np.int32)
    if has_failed[reached].any():
        bad, failure = BadRows(starts, skip=False), Failure(Instance.alone(0, chain), "valuation", routine)
        bad.diagnose(starts, reached[has_failed[reached]], failure)
        bad.raise_first(can_skip=False)
    cells = np.stack([found[f"in_{state}"] for state in product.states], axis=2)
    cells[has_failed] = np.nan
    cells[:, policy.duration + 12 * np.arange(years + 1) < 0] = np.eye(count)[:, None]
    return product, cells.transpose(1, 0, 2)[1:]
