"""Where policies stand at the valuation date."""

from collections.abc import Mapping, Sequence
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
    term, state, *_ = policy.checks
    return policy.builder.finish(
        {"duration": policy.duration, "end": term, "state": state, "left": term - policy.duration}
    )


def months_left(columns: PolicyColumns, members: Members, bases: Mapping[int, Instance]) -> np.ndarray:
    """Of each policy's term."""
    return _outputs(columns, members, bases, ["left"])["left"]


def _outputs(
    columns: PolicyColumns, members: Members, bases: Mapping[int, Instance], names: Sequence[str]
) -> dict[str, np.ndarray]:
    into = {name: np.zeros(columns.size) for name in names}
    for k, positions in members.items():
        columns.fill(columns.binding.built(_routine, bases[k].template), positions, into, bases[k].arguments)
    return into


@dataclass(frozen=True, slots=True)
class PolicyStatus:
    """`duration` and `end` are months since issue, and `state` is a position. Other policies have 0."""

    duration: np.ndarray
    end: np.ndarray
    state: np.ndarray

    @staticmethod
    def of(columns: PolicyColumns, members: Members, bases: Mapping[int, Instance]) -> "PolicyStatus":
        return PolicyStatus(**_outputs(columns, members, bases, ["duration", "end", "state"]))

    def is_in_force_after(self, months: float) -> np.ndarray:
        return (self.duration > months) & (self.duration <= self.end)
