"""The passes that must come before any amount is read: accounts go forward, and then reserves backward."""

from collections.abc import Iterable

from thiele.engine.programs.continuous import reserve_tapes as continuous_tapes
from thiele.engine.programs.discrete import accounts, reserve_tapes
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.reserve_calls import bases_read
from thiele_kernels.compiler.graph import Node


def emit(policy: Policy, streams: Iterable[Stream]) -> Node:
    """The result is not finite after a fault, except that one in a reserve shows where that is read."""
    fault = accounts.emit(policy) if policy.accounts else policy.graph.zero
    if bases := bases_read(policy, streams):
        if not policy.step:
            return continuous_tapes.emit(list(bases.values())).fault
        reserve_tapes.emit(list(bases.values()), [policy, *filter(None, [policy.holding()])])
    return fault
