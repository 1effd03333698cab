"""The passes that can come before any amount is read: accounts go forward, and then reserves backward.

A valuation that reads no reserve needs neither, as its forward pass carries the accounts.
"""

from collections.abc import Sequence

from thiele.engine.programs.continuous import reserve_tapes as continuous_tapes
from thiele.engine.programs.discrete import accounts, reserve_tapes
from thiele.engine.programs.discrete.step import step_count
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.reserve_calls import bases_read, calls_with_clocks
from thiele_kernels.compiler.graph import Node, largest


def emit(policy: Policy, streams: Sequence[Stream], every: float | None = None) -> Node:
    """The result is not finite after a fault, except that one in a reserve shows where that is read.

    `every` is the months between the rows of a projection that has reserves on dates inside steps.
    """
    fault = accounts.emit(policy) if policy.accounts else policy.graph.zero
    if bases := bases_read(policy, streams):
        if not policy.step:
            return continuous_tapes.emit(list(bases.values())).fault
        every = every or (policy.step if policy.moves else None)  # a move at once is an entry on row 0
        readers, calls = (
            [policy, *filter(None, [policy.holding()])],
            calls_with_clocks(policy, streams, bases.values()),
        )
        reserve_tapes.emit(list(bases.values()), readers, calls, every)
    return fault


def steps_on_any_basis(policy: Policy) -> Node:
    """The most that any pass takes, since the term may be longer on a basis whose reserve is read or held."""
    bases = filter(None, [policy, policy.holding(), *bases_read(policy, policy.streams).values()])
    return largest(map(step_count, bases))
