"""Says, for each payment that reads reserve(), which state's it is, on which basis and on which date."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from thiele.engine.formulas.placeholders import RESERVE, reads_clock, running
from thiele.engine.formulas.reserves import reserve_calls
from thiele.engine.programs.clock_horizon import clock_horizon
from thiele.engine.programs.policy import BasisKey, Policy, Stream
from thiele.engine.programs.recorded import RecordedReserve
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import Node, substituted


def bound(policy: Policy, amount: Node, state: int, with_advance: bool, lead: int = 0) -> Node:
    """The amount, as it is paid in that state or on leaving it."""
    calls = {}
    for call in reserve_calls([amount]):
        own = state if call.data.state is None else call.data.state
        recorded = RecordedReserve(policy.key_of(call.data.basis), own, with_advance, lead)
        clock = _clock(policy, call, state) if call.data.state is None else ()
        calls[call] = policy.graph.leaf("reserve", recorded, call.depends, *clock)
    return substituted([amount], policy.graph, calls)[0]


def _clock(policy: Policy, call: Node, state: int) -> tuple[Node, ...]:
    """If the reserve depends on the time in the state: that time, and the months past which it does not."""
    if state not in policy.product.clocks:
        return ()
    formulas: list[Node] = []
    for other in _bases_behind([(policy, [call])]).values():
        formulas += (other.rates[k] for k in other.diagram.exits(state))
        formulas += (s.schedule.amount for s in other.reserved if state in other.payers(s.flow))
    if not reads_clock(formulas):
        return ()
    return running(policy.graph, CLOCK), clock_horizon(policy.graph, formulas)


def by_paying_state(policy: Policy, streams: Iterable[Stream]) -> dict[Stream, list[Stream]]:
    """Each stream as parts that add up to it. One that reads reserve() has a part for each state."""
    return {s: _parts(policy, s) if s.schedule.amount.depends & RESERVE else [s] for s in streams}


def every_part(parts: Mapping[Stream, Sequence[Stream]]) -> list[Stream]:
    return [part for own in parts.values() for part in own]


def _parts(policy: Policy, stream: Stream) -> list[Stream]:
    flow, parts = stream.flow, []
    for state in dict.fromkeys(policy.payers(flow)):
        arrows = tuple(k for k in policy.diagram.exits(state) if k in flow.transitions)
        # A claim's amount is read at the step's start, but its reserve is that of the step's end.
        amount = bound(
            policy, stream.schedule.amount, state, bool(arrows) or flow.paid == "arrears", bool(arrows)
        )
        own = replace(flow, states=() if arrows else (state,), transitions=arrows)
        parts.append(replace(stream, flow=own, schedule=stream.schedule._replace(amount=amount)))
    return parts


def bases_read(policy: Policy, streams: Iterable[Stream]) -> dict[BasisKey, Policy]:
    """The policy on each basis whose reserve these streams read, also by way of other bases' amounts."""
    return _bases_behind([(asking, _amounts(own)) for asking, own in _readers(policy, streams)])


def calls_with_clocks(
    policy: Policy, streams: Iterable[Stream], bases: Iterable[Policy]
) -> list[RecordedReserve]:
    """Of these streams and of the `bases_read`."""
    if not policy.product.clocks:
        return []
    readers = [*_readers(policy, streams), *((other, other.reserved) for other in bases)]
    parts = (part for asking, own in readers for part in every_part(by_paying_state(asking, own)))
    return list(
        dict.fromkeys(call.data._replace(lead=0) for call in reserve_calls(_amounts(parts)) if call.args)
    )


def _readers(policy: Policy, streams: Iterable[Stream]) -> list[tuple[Policy, Iterable[Stream]]]:
    held = policy.holding()
    return [(policy, streams), *([(held, held.reserved)] if held else [])]


def _amounts(streams: Iterable[Stream]) -> list[Node]:
    return [stream.schedule.amount for stream in streams]


def _bases_behind(readers: Iterable[tuple[Policy, Sequence[Node]]]) -> dict[BasisKey, Policy]:
    found: dict[BasisKey, Policy] = {}
    waiting = list(readers)
    while waiting:
        asking, amounts = waiting.pop()
        for call in reserve_calls(amounts):
            if (key := asking.key_of(call.data.basis)) not in found:
                found[key] = asking.on_basis(key)
                waiting.append((found[key], _amounts(found[key].reserved)))
    return found


def dates_read(policy: Policy, streams: Iterable[Stream]) -> list[Node]:
    """The term, state and payment dates on other bases. A fault in one would only pass for nothing to pay."""
    found = []
    for other in (other for key, other in bases_read(policy, streams).items() if key != policy.key):
        found += other.checks
        for stream in other.reserved:
            can_pay = other.in_term & policy.reaches(policy.payers(stream.flow))
            found += (can_pay.pick(date) for date in stream.schedule[1:])
    return [policy.in_term.pick(value) for value in found]
