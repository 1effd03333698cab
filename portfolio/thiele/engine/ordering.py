"""Puts like policies side by side, so that a block's lanes jump, pay and end on the same steps.

The order changes only the speed: no policy's result depends on its neighbours.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.engine.assembler import Program
from thiele.engine.basis import Basis
from thiele.engine.contract import Contract, Start
from thiele.engine.frame import Frame
from thiele.engine.graph import Node
from thiele_kernels.opcodes import WIDTH

Members = Mapping[int, np.ndarray]  # by product, its policies' positions

_RANK_BITS, _PHASE_BITS, _PRODUCT_BITS = 15, 11, 10
_PHASES_IN_A_STEP = 1000
_FEWEST_IN_PHASE = 6 * WIDTH  # a rarer phase gains less from the memo than it loses in likeness


@dataclass(frozen=True, slots=True)
class Ordering:
    members: Members
    months_left: np.ndarray  # of each policy's term; empty unless it was asked for


def _modulo(x: Node, divisor: float) -> Node:
    return (x * (1 / divisor) + 1e-9).floor().fma(-divisor, x)


def _key(basis: Basis, start: Start) -> Program:
    """A policy's phase, which decides whether it shares values of t with others, and then its rank."""
    contract = Contract(basis, start)
    graph, step = contract.graph, contract.step
    left = (contract.end - contract.entered).max(0)
    years = (left * (1 / 12)).floor()
    entry = graph.zero if basis.age is None else contract.adopt(basis.age.args[0])
    if 0 < step < 12:
        anniversary = _modulo(contract.entered, 12).floor()
        birthday = _modulo(entry + contract.entered, 12).floor()
        cycle = anniversary.fma(12, birthday)
        # Down and up in turn, so that a block which straddles two cycles has terms of one length.
        rank = cycle.fma(160, _modulo(anniversary + birthday, 2).pick(159 - years, years))
    else:
        rank = years.fma(200, ((entry + contract.entered) * (1 / 12)).floor().min(199))
    phase = graph.zero
    if step:
        into_step = (_modulo(contract.begin, step) * (_PHASES_IN_A_STEP / step)).floor() + 1
        waiting = _modulo(contract.begin, 1).equals(0).pick((1024 - contract.begin).min(2047))
        phase = (contract.begin < 0).pick(waiting, into_step)
    key = contract.in_term.pick(phase.fma(1 << _RANK_BITS, rank)).apply("within", 0, 2**26 - 1)
    months_left = contract.end - contract.duration
    outputs = {"key": key, "months_left": months_left}
    return contract.asm.finish({name: node.apply("defined").pick(node) for name, node in outputs.items()})


def _sorted(keys: np.ndarray, members: np.ndarray, shift: int, bits: int, fewest: int = 0) -> np.ndarray:
    from thiele_kernels.ordering import counting_sort

    result = np.empty_like(members)
    counting_sort(keys, shift, fewest, members, np.zeros(1 << bits, np.int32), result)
    return result


def by_product(products: np.ndarray, members: np.ndarray) -> dict[int, np.ndarray]:
    """Part the members, keeping their order. `products` is int32."""
    members = _sorted(products, members, 0, _PRODUCT_BITS)
    counts = np.bincount(products.take(members))
    ends = np.cumsum(counts).tolist()
    return {k: members[ends[k] - counts[k] : ends[k]] for k in np.flatnonzero(counts).tolist()}


def arrange(
    frame: Frame, members: Members, bases: Mapping[int, Basis], start: Start, with_terms: bool = False
) -> Ordering:
    into = {name: np.zeros(frame.size) for name in ("key", "months_left")[: 1 + with_terms]}
    for k, positions in members.items():
        frame.run(
            frame.binding.built(_key, bases[k], start),
            None if len(positions) == frame.size else positions,
            into,
        )
    keys, arranged = into["key"].astype(np.int32), {}
    for k, positions in members.items():
        if len(positions) > WIDTH:
            positions = _sorted(keys, positions, 0, _RANK_BITS)
            if bases[k].product.step_months and start == "valuation":
                positions = _sorted(keys, positions, _RANK_BITS, _PHASE_BITS, _FEWEST_IN_PHASE)
        arranged[k] = positions
    return Ordering(arranged, into.get("months_left", np.empty(0)))
