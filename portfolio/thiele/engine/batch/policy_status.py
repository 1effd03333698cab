"""Where policies stand at the valuation date."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from thiele.engine.formulas.basis import Basis
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.engine.programs.policy import Policy
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.routine import Routine


def _routine(basis: Basis) -> Routine:
    policy = Policy(ProgramBuilder(), basis)
    term, state, _ = policy.checks
    return policy.builder.finish({"duration": policy.duration, "end": term, "state": state})


@dataclass(frozen=True, slots=True)
class PolicyStatus:
    """`duration` and `end` are months since issue, and `state` is a position. Other policies have 0."""

    duration: np.ndarray
    end: np.ndarray
    state: np.ndarray

    @staticmethod
    def of(columns: PolicyColumns, members: Members, bases: Mapping[int, Instance]) -> "PolicyStatus":
        into = {name: np.zeros(columns.size) for name in ("duration", "end", "state")}
        for k, positions in members.items():
            columns.fill(
                columns.binding.built(_routine, bases[k].template), positions, into, bases[k].arguments
            )
        return PolicyStatus(**into)

    def is_in_force_after(self, months: float) -> np.ndarray:
        return (self.duration > months) & (self.duration <= self.end)
