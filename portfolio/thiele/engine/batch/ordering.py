"""Puts like policies side by side, so that a block's lanes jump, pay and end on the same steps.

The order changes only the speed: no policy's result depends on its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from thiele.engine.formulas.basis import Basis
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import PolicyColumns
from thiele.engine.programs.discrete.step import first_step
from thiele.engine.programs.earlier_passes import steps_on_any_basis
from thiele.engine.programs.policy import Policy, Start
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port
from thiele_kernels.runtime.operands import Column, Phases
from thiele_kernels.runtime.sorting import CLASSES, RANKS, sort_by_phase
from thiele_kernels.tolerances import SAME_DATE

FEWEST_SORTED = 256  # fewer policies gain less than the sorting kernels take to load
_MOST_YEARS, _MOST_AGE = 160, 200
assert max(12 * 12, _MOST_AGE) * _MOST_YEARS <= RANKS


@dataclass(frozen=True, slots=True)
class Ordering:
    """The kth in order is candidate `order[k]`, and candidate j is in place `places[j]`."""

    order: np.ndarray
    places: np.ndarray
    phases: Phases | None = None
    has_whole_ages: bool = False


def _modulo(x: Node, divisor: float) -> Node:
    return x.fma(1 / divisor, SAME_DATE).floor().fma(-divisor, x)


def _keys(basis: Basis, start: Start) -> Routine:
    """A policy's class of phase and its rank. The status is NaN where an entry age is not whole months."""
    policy = Policy(ProgramBuilder(), basis, start)
    graph, step, begin = policy.graph, policy.step, policy.begin
    years = ((policy.end - begin) * (1 / 12)).floor().min(_MOST_YEARS - 1)
    entries = [policy.adopt(age.args[0]).otherwise(0) for age in basis.ages()]
    age = begin + entries[0] if entries else graph.zero
    if 0 < step < 12:
        anniversary, birthday = _modulo(begin.floor(), 12), _modulo(age.floor(), 12)
        # Down and up in turn, so that a block which straddles two cycles has terms of one length.
        is_odd = birthday.equals(anniversary).pick(_modulo(anniversary, 2), _modulo(birthday, 2))
        rank = anniversary.fma(12, birthday).fma(_MOST_YEARS, is_odd.pick(_MOST_YEARS - 1 - years, years))
    else:
        rank = years.fma(_MOST_AGE, (age * (1 / 12)).floor().min(_MOST_AGE - 1).max(0))
    phase = steps = phase_class = graph.zero
    if step:
        phase, steps = first_step(policy).elapsed, steps_on_any_basis(policy)
        phase_class = ((-phase if start == "valuation" else graph.zero) * ((CLASSES - 2) / step)).floor() + 1
    key = policy.in_term.pick(steps.fma(CLASSES, phase_class).fma(RANKS, rank)).otherwise(0)
    is_fractional = graph.any(entry > entry.floor() for entry in entries)
    return policy.builder.finish({"key": key, "phase": phase, Port.STATUS: is_fractional.pick(graph.nan)})


def arrange(
    columns: PolicyColumns, candidates: np.ndarray | None, instance: Instance, start: Start
) -> Ordering:
    """`candidates` are positions in the batch, or None for all."""
    count = columns.size if candidates is None else len(candidates)
    if count < FEWEST_SORTED:
        unchanged = np.arange(count, dtype=np.int32)
        return Ordering(unchanged, unchanged)
    keys, phases = np.empty(count), np.empty(count)
    routine, into = (
        columns.binding.built(_keys, instance.template, start),
        {"key": Column(keys), "phase": Column(phases)},
    )
    is_whole = not columns.launch(routine, candidates, into, instance.arguments).has_faults
    return Ordering(*sort_by_phase(keys, phases), is_whole and instance.template.product.step_months > 0)
