"""Puts like policies side by side, so that a block's lanes jump, pay and end on the same steps.

The order changes only the speed: no policy's result depends on its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.launch import STATUS
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.passes.contract import Contract, Start
from thiele_kernels.opcodes import WIDTH

Members = Mapping[int, np.ndarray]  # by product, its policies' positions

_RANK_BITS, _PHASE_BITS, _PRODUCT_BITS = 15, 10, 10
_PHASES_IN_A_STEP = 1000
_FEWEST_IN_PHASE = 3 * WIDTH  # a rarer phase gains less from the memo than it loses in likeness


@dataclass(frozen=True, slots=True)
class Lineup:
    """One product's policies in the order of valuation."""

    order: np.ndarray
    cuts: np.ndarray | None = None  # where the phase changes
    has_whole_ages: bool = False

    def fitting(self, frame: Frame, basis: Basis) -> Basis:
        """The basis, with what is known of these policies."""
        return frame.binding.built(_with_whole_ages, basis) if self.has_whole_ages else basis


def _with_whole_ages(basis: Basis) -> Basis:
    return replace(basis, has_whole_ages=True)


def _modulo(x: Node, divisor: float) -> Node:
    return x.fma(1 / divisor, 1e-9).floor().fma(-divisor, x)


def _key(basis: Basis, start: Start) -> Program:
    """A policy's phase, which decides whether it shares values of t with others, and then its rank.

    `status` is NaN where an entry age is not whole months.
    """
    contract = Contract(basis, start)
    graph, step, begin = contract.graph, contract.step, contract.begin
    years = ((contract.end - begin) * (1 / 12)).floor().min(159)
    entries = [contract.adopt(age.args[0]) for age in basis.ages()]
    age = begin + entries[0] if entries else graph.zero
    if 0 < step < 12:
        anniversary, birthday = _modulo(begin.floor(), 12), _modulo(age.floor(), 12)
        # Down and up in turn, so that a block which straddles two cycles has terms of one length.
        is_odd = _modulo(birthday, 2)
        rank = anniversary.fma(12, birthday).fma(160, is_odd.pick(159 - years, years))
    else:
        rank = years.fma(200, (age * (1 / 12)).floor().min(199).max(0))
    phase = (_modulo(begin, step) * (_PHASES_IN_A_STEP / step)).floor() + 1 if step else graph.zero
    key = contract.in_term.pick(phase.fma(1 << _RANK_BITS, rank))
    is_fractional = graph.any(_or_zero(entry > entry.floor()) for entry in entries)
    outputs = {"key": _or_zero(key), "months_left": _or_zero(contract.end - contract.duration)}
    return contract.finish(outputs | {STATUS: is_fractional.pick(graph.nan)})


def _or_zero(x: Node) -> Node:
    return x.apply("defined").pick(x)


def _sorted(
    keys: np.ndarray, members: np.ndarray, shift: int, bits: int, fewest: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """By one digit of the keys. Also gives where each value of the digit ends, or -1 for a rare one."""
    from thiele_kernels.ordering import counting_sort

    result, ends = np.empty_like(members), np.zeros(1 << bits, np.int32)
    counting_sort(keys, shift, fewest, members, ends, result)
    return result, ends


def restricted(members: Members, is_wanted: np.ndarray) -> Members:
    chosen = {k: positions[is_wanted[positions]] for k, positions in members.items()}
    return {k: positions for k, positions in chosen.items() if len(positions)}


def by_product(products: np.ndarray, members: np.ndarray) -> dict[int, np.ndarray]:
    """Part the members, keeping their order. `products` is int32."""
    members, ends = _sorted(products, members, 0, _PRODUCT_BITS)
    starts = np.concatenate([[0], ends[:-1]])
    return {k: members[starts[k] : ends[k]] for k in np.flatnonzero(ends > starts).tolist()}


def arrange(
    frame: Frame,
    members: Members,
    bases: Mapping[int, Basis],
    start: Start,
    months_left: np.ndarray | None = None,
) -> dict[int, Lineup]:
    """`months_left` gets what is left of each policy's term."""
    into = {"key": np.empty(frame.size)} | ({} if months_left is None else {"months_left": months_left})
    is_whole = {}
    for k, positions in members.items():
        program = frame.binding.built(_key, bases[k], start)
        is_whole[k] = not frame.run(program, frame.unless_all(positions), into).has_faults
    with np.errstate(invalid="ignore"):  # other policies have no key
        keys, lineups = into["key"].astype(np.int32), {}
    for k, order in members.items():
        cuts, is_discrete = None, bases[k].product.step_months > 0
        if len(order) > WIDTH:
            order, _ = _sorted(keys, order, 0, _RANK_BITS)
            if is_discrete and start == "valuation":
                # Durations that are spread evenly fill every class, but share no phase.
                fewest = max(_FEWEST_IN_PHASE, 3 * len(order) // (2 * _PHASES_IN_A_STEP))
                order, ends = _sorted(keys, order, _RANK_BITS, _PHASE_BITS, fewest)
                cuts = ends[ends > 0]
        lineups[k] = Lineup(order, cuts, is_discrete and is_whole[k])
    return lineups
