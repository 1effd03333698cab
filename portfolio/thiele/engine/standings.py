"""Where policies stand at the valuation date."""

from collections.abc import Iterable, Mapping

import numpy as np

from thiele.engine.compiler.assembler import Program
from thiele.engine.formulas.basis import Basis
from thiele.engine.frame import Frame
from thiele.engine.ordering import Members
from thiele.engine.passes.contract import Contract


def _program(basis: Basis) -> Program:
    contract = Contract(basis)
    return contract.finish({"duration": contract.duration, "end": contract.end, "state": contract.state})


class Standings:
    """`duration` and `end` are months since issue, and `state` is a position. Other policies have 0."""

    def __init__(self, frame: Frame, policies: Iterable[tuple[Basis, np.ndarray]]) -> None:
        into = {name: np.zeros(frame.size) for name in ("duration", "end", "state")}
        for basis, positions in policies:
            frame.run(frame.binding.built(_program, basis), positions, into)
        self.duration, self.end, self.state = into.values()

    @staticmethod
    def of(frame: Frame, members: Members, bases: Mapping[int, Basis]) -> "Standings":
        return Standings(frame, ((bases[k], positions) for k, positions in members.items()))

    def is_in_force_after(self, months: float) -> np.ndarray:
        return (self.duration > months) & (self.duration <= self.end)
