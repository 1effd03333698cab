"""The passes that must come before any amount is read: accounts go forward, and then reserves backward."""

from collections.abc import Iterable

from thiele.engine.programs.discrete import accounts, reserve_tapes
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.reserve_calls import bases_read
from thiele_kernels.compiler.graph import Node


def emit(policy: Policy, streams: Iterable[Stream]) -> Node:
    """The result is not finite after a fault in an account. One in a reserve shows where it is read."""
    fault = accounts.emit(policy) if policy.accounts else policy.graph.zero
    if bases := bases_read(policy, streams):
        reserve_tapes.emit(list(bases.values()))
    return fault
