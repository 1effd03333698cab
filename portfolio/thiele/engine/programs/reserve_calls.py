"""Says, for each payment that reads reserve(), which state's it is, on which basis and on which date."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from thiele.engine.formulas.placeholders import RESERVE
from thiele.engine.formulas.reserves import reserve_calls
from thiele.engine.programs.policy import BasisKey, Policy, Stream
from thiele.engine.programs.recorded import RecordedReserve
from thiele_kernels.compiler.graph import Node, substituted


def bound(policy: Policy, amount: Node, state: int, with_advance: bool, lead: int = 0) -> Node:
    """The amount, as it is paid in that state or on leaving it."""
    calls = {}
    for call in reserve_calls([amount]):
        own = state if call.data.state is None else call.data.state
        recorded = RecordedReserve(policy.key_of(call.data.basis), own, with_advance, lead)
        calls[call] = policy.graph.leaf("reserve", recorded, call.depends)
    return substituted([amount], policy.graph, calls)[0]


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
    found: dict[BasisKey, Policy] = {}
    waiting = [(policy, list(streams))]
    if held := policy.holding():
        waiting.append((held, held.reserved))
    while waiting:
        asking, own = waiting.pop()
        for call in reserve_calls(stream.schedule.amount for stream in own):
            if (key := asking.key_of(call.data.basis)) not in found:
                found[key] = policy.on_basis(key)
                waiting.append((found[key], found[key].reserved))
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
