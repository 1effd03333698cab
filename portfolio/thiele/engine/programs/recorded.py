"""What an earlier pass has put on tapes for each step of a discrete product: accounts and reserves."""

from typing import NamedTuple

from thiele import limits
from thiele.engine.programs.policy import BasisKey, Instant, Policy
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape

_MOST_STEPS = 24 * limits.YEARS + 2  # the longest wait for issue, and the longest term


class RecordedReserve(NamedTuple):
    """A call of reserve(), as one payment reads it."""

    basis: BasisKey
    state: int
    with_advance: bool  # whether that date's payments in advance and `at` are still to come
    lead: int = 0  # the steps from the date on which the amount is read

    @property
    def tape(self) -> Tape:
        return Tape(("reserve", self.basis, self.state, self.with_advance), lambda _: _MOST_STEPS)

    @property
    def own_spell_tape(self) -> Tape:
        """In a state with a clock, `tape` has the reserve on entry."""
        return Tape(("own spell", self.tape.name), lambda _: _MOST_STEPS)


def most_steps(months: int) -> int:
    return _MOST_STEPS // months + 2


def account_tape(number: int) -> Tape:
    return Tape(("account", number), lambda _: _MOST_STEPS)


def account_at(policy: Policy, number: int, now: Instant) -> Node:
    """At a step's start. Step 0 has the opening value, even if it began before the valuation date."""
    step = step_number(policy, now)
    return (
        policy.accounts[number].opening
        if step.value == 0
        else policy.builder.recorded(account_tape(number), step)
    )


def step_number(policy: Policy, now: Instant) -> Node:
    if now.step is not None:
        return now.step
    return (now.date / policy.step).floor() - (policy.begin / policy.step).floor()
