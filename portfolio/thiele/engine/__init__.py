"""Turns a model into programs for the lane machine, and values batches of policies with them."""

from thiele.engine.compiler.launch import Cancelled, load_kernels
from thiele.engine.faults import row_problem
from thiele.engine.plan import Plan, make_plan
from thiele.engine.projection import require_room, row_positions, row_starts
from thiele.engine.request import Request
from thiele.engine.tracing import matrices, trace
from thiele.engine.valuing import Summary, Valued, value_batch

__all__ = [
    "Cancelled",
    "Plan",
    "Request",
    "Summary",
    "Valued",
    "load_kernels",
    "make_plan",
    "matrices",
    "require_room",
    "row_positions",
    "row_problem",
    "row_starts",
    "trace",
    "value_batch",
]
