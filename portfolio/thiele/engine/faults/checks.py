"""All that the passes read at one date, as values that are finite for a sound policy."""

from collections.abc import Callable

from thiele.engine.formulas.placeholders import reads_clock
from thiele.engine.programs.discrete.spells import spells
from thiele.engine.programs.discrete.step import Step, first_step
from thiele.engine.programs.exits import annual_exits, validity
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.readings import When, discount_at, lump_sum, read, read_all
from thiele.engine.programs.reserve_calls import bases_read, by_paying_state, every_part
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.decrements import CERTAIN
from thiele_kernels.tolerances import PAST_STOP

Checks = dict[Node, str]  # each with the name of its basis, where that is not the one being valued


def in_step(policy: Policy, number: Node, clock: Node) -> Checks:
    """Of a discrete product, after its earlier passes. `clock` picks a cohort, by its months in the state."""
    return _on_each_basis(policy, lambda own: _in_step(own, number, clock))


def _on_other_bases(policy: Policy) -> list[Policy]:
    others = [other for key, other in bases_read(policy, policy.streams).items() if key != policy.key]
    return [*others, *filter(None, [policy.holding()])]


def _on_each_basis(policy: Policy, checks_of: Callable[[Policy], list[Node]]) -> Checks:
    found = dict.fromkeys(checks_of(policy), "")
    for other in _on_other_bases(policy):
        for check in checks_of(other):
            found.setdefault(check, f"in the reserve on {other.basis.scenario or 'the base'}")
    return found


def _streams(policy: Policy) -> list[Stream]:
    return every_part(by_paying_state(policy, policy.reserved if policy.key.name else policy.streams))


def _in_step(policy: Policy, number: Node, clock: Node) -> list[Node]:
    whole = _streams(policy)
    split = spells(policy, whole, clock=clock)
    policy, streams = split.policy, split.streams(whole)
    end = first_step(policy).date + (number + 1) * policy.step
    step = Step(policy, streams, number, has_begun=end > policy.entered)
    since = policy.at(step.start.date.max(policy.entered))
    payments = step.payments(since)
    amounts = [payment.present.weight.weigh(payment.present.factor, 0) for payment in payments]
    for stream in (
        stream for stream in streams if (split.clocked or policy.key.name) and stream.flow.at is not None
    ):
        is_due = abs(stream.schedule.at - (end - policy.step / 2)) < policy.step  # at either end
        amounts.append(is_due.pick(lump_sum(policy, stream)[1]))
    following = [account.next for account in policy.accounts]
    readings = read_all(policy, following, When(step.start, span=step.span(since)))
    accounts = [step.is_live.pick(readings[formula]) for formula in following]
    return [*accounts, *(step.validity(state, since) for state in policy.diagram.states), *amounts]


def oldest_cohort(policy: Policy, number: Node) -> Node:
    """The months in their state at a step's start, past which no cohort exists or none differs."""
    bases = policy, *_on_other_bases(policy)
    lasts = [state.last * policy.step for own in bases for state in spells(own, _streams(own)).clocked]
    since_first_end = first_step(policy).date + number * policy.step - (policy.entered + PAST_STOP)
    return largest(lasts).min(since_first_end) if lasts else policy.graph.zero


def at_date(policy: Policy, date: Node, clock: Node) -> Checks:
    """Of a continuous product, for a life that has been so many months in its state."""
    return _on_each_basis(policy, lambda own: _at_date(own, date, clock))


def _at_date(policy: Policy, date: Node, clock: Node) -> list[Node]:
    now, found, streams = policy.at(date)._replace(clock=clock), [], _streams(policy)
    for state in policy.diagram.states:
        rates = [read(policy, policy.rates[k], now).min(CERTAIN) for k in policy.diagram.exits(state)]
        if qs := [read(policy, policy.rates[k], now) for k in annual_exits(policy, state)]:
            rates.append(validity(policy, state, qs))
        found += [((date < policy.end) & policy.reaches([state])).pick(rate) for rate in rates]
    for stream in (stream for stream in streams if stream.flow.at is not None):
        amount, at = stream.schedule.amount, stream.schedule.at
        if reads_clock([amount]) or policy.key.name:
            found.append((abs(date - at) <= PAST_STOP).pick(read(policy, amount, now, at.equals(policy.end))))
    for stream in (stream for stream in streams if stream.flow.at is None):
        amount, start, until, _, period = stream.schedule
        is_paid, in_arrears = read(policy, policy.is_open(stream), now), stream.flow.paid == "arrears"
        if in_arrears:
            is_open = (date > start) & (date <= until + PAST_STOP) & (date > policy.entered)
            is_paid = policy.reaches(stream.flow.states).pick(is_open)
        if stream.flow.frequency is not None:
            instalments = ((date - start) / period).snapped(PAST_STOP)
            is_paid = is_paid.pick(instalments.floor().equals(instalments))
        found.append(is_paid.pick(read(policy, amount, now, in_arrears=in_arrears)))
    return [*found, policy.in_term.pick(discount_at(policy, now))]
