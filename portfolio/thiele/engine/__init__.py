"""Turns a model into programs for the kernels, and values batches of policies with them."""

from thiele.engine.base_values import BaseValues, base_values
from thiele.engine.batch.unreached_states import Start, unreached_states
from thiele.engine.batch_results import Summary, Valued, value_batch
from thiele.engine.faults.bad_rows import row_problem
from thiele.engine.formulas.usage import Usage
from thiele.engine.kernels import load_kernels
from thiele.engine.one_policy.matrices import matrices
from thiele.engine.one_policy.trace import trace
from thiele.engine.outputs.projection import require_room, row_positions, row_starts
from thiele.engine.plan.plan import Plan, make_plan
from thiele.engine.plan.request import Request
from thiele_kernels.runtime.operands import Cancelled, Control

__all__ = [
    "BaseValues",
    "Cancelled",
    "Control",
    "Plan",
    "Request",
    "Start",
    "Summary",
    "Usage",
    "Valued",
    "base_values",
    "load_kernels",
    "make_plan",
    "matrices",
    "require_room",
    "row_positions",
    "row_problem",
    "row_starts",
    "trace",
    "unreached_states",
    "value_batch",
]
