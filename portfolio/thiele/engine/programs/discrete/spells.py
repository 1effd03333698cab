"""Parts each state whose formulas read its clock in three, so that a step can treat each like any other.

- The state itself keeps the policy's own spell, whose clock runs on from its given time.
- A new state stands for every cohort of later entrants. See `markov.cohorts`.
- Another takes a step's entrants, who are cohort 0 from the step's end.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

from thiele.engine.formulas.placeholders import COHORT_CLOCK, reads_clock, running, with_clock
from thiele.engine.programs.clock_horizon import clock_horizon
from thiele.engine.programs.policy import ClockedState, Policy, Stream, diagram_of
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov import cohorts
from thiele_kernels.markov.diagram import Arrow
from thiele_kernels.tolerances import WHOLE_MONTH


@dataclass(frozen=True, slots=True)
class Spells:
    policy: Policy  # with the new states and their arrows
    parts: Mapping[Stream, Sequence[Stream]]  # of each stream, which add up to it
    clocked: Sequence[ClockedState]

    def is_cohorts(self, state: int) -> bool:
        return any(state == clocked.cohorts for clocked in self.clocked)

    def streams(self, whole: Sequence[Stream]) -> list[Stream]:
        return [part for stream in whole for part in self.parts[stream]]


def spells(
    policy: Policy, streams: Sequence[Stream], *, by_state: bool = False, clock: Node | None = None
) -> Spells:
    """`by_state` values a spell that starts today in every state that can be entered.

    `clock` picks one cohort, by its months in the state.
    """
    clocked = _clocked_states([(policy, streams)]) if policy.clocked is None else policy.clocked
    if not clocked:
        return Spells(policy, {stream: [stream] for stream in streams}, ())
    graph, product, split = policy.graph, policy.product, copy(policy)
    clock = cohorts.clock(graph) if clock is None else clock

    entries = {state.own: state.entry for state in clocked}
    transitions = [replace(t, target=entries.get(t.target, t.target)) for t in product.transitions]
    twins = {}  # from an arrow that leaves the own spell, to that which leaves the cohorts
    for state in clocked:
        for k in policy.diagram.exits(state.own):
            twins[k] = len(transitions)
            transitions.append(replace(transitions[k], source=state.cohorts))
    names = [product.states[state.own] for state in clocked for _ in ("cohorts", "entry")]
    split.product = replace(product, states=(*product.states, *names), transitions=tuple(transitions))
    links = [Arrow(state.entry, state.cohorts) for state in clocked]
    links += [Arrow(state.entry, state.own) for state in clocked if by_state or policy.moves]
    split.diagram = replace(diagram_of(split.product), links=tuple(links))

    split.rates = [*policy.rates, *(_for_cohort(policy.rates[k], clock) for k in twins)]
    for k in twins:
        split.rates[k] = _for_own_spell(policy.rates[k], split, transitions[k].source)
    return Spells(split, {s: _parts(s, split, clocked, twins, clock) for s in streams}, clocked)


def with_same_cohorts(bases: Sequence[tuple[Policy, Sequence[Stream]]]) -> list[Policy]:
    """One policy on several bases, so that the reserves of each can be weighted by another's cohorts."""
    clocked, copies = _clocked_states(bases), [copy(policy) for policy, _ in bases]
    for policy in copies:
        policy.clocked = clocked
    return copies


def _clocked_states(bases: Sequence[tuple[Policy, Sequence[Stream]]]) -> list[ClockedState]:
    found: list[ClockedState] = []
    policy, end = bases[0][0], largest(own.end for own, _ in bases)
    in_term = policy.graph.any(own.in_term for own, _ in bases)
    for state in policy.product.clocks:
        formulas = [own.rates[k] for own, _ in bases for k in policy.diagram.exits(state)]
        formulas += (s.schedule.amount for _, own in bases for s in own if state in policy.payers(s.flow))
        if reads_clock(formulas):
            months = clock_horizon(policy.graph, formulas).min(end - policy.entered)
            last = ((in_term.pick(months) + WHOLE_MONTH) / policy.step).floor() + 1
            first_new = len(policy.diagram.states) + 2 * len(found)
            found.append(ClockedState(state, first_new, first_new + 1, last.max(1).otherwise(1)))
    return found


def _for_cohort(formula: Node, months: Node) -> Node:
    return with_clock(formula, running(formula.graph, COHORT_CLOCK, months))


def _for_own_spell(formula: Node, policy: Policy, state: int) -> Node:
    """A policy that has no such spell has no date for it, and so none of its jumps."""
    start = policy.state.equals(state).pick(policy.spell_start, policy.entered)
    start = policy.reaches([state]).pick(start, policy.graph.nan)
    return with_clock(formula, running(policy.graph, CLOCK, start))


def _parts(
    stream: Stream, policy: Policy, clocked: Sequence[ClockedState], twins: Mapping[int, int], clock: Node
) -> list[Stream]:
    flow, amount = stream.flow, stream.schedule.amount
    in_arrears = flow.paid == "arrears"

    def part(amount: Node, states: Sequence[int], arrows: Sequence[int]) -> Stream:
        own = replace(flow, states=tuple(states), transitions=tuple(arrows))
        return replace(stream, flow=own, schedule=stream.schedule._replace(amount=amount))

    held = [state for state in clocked if state.own in flow.states]
    later_states, later_arrows = [s.cohorts for s in held], [twins[k] for k in flow.transitions if k in twins]
    entries = [state.entry for state in held if in_arrears or flow.at is not None]
    if not reads_clock([amount]):
        return [part(amount, [*flow.states, *later_states, *entries], [*flow.transitions, *later_arrows])]
    parts = [part(_for_cohort(amount, clock + policy.step * in_arrears), later_states, later_arrows)]
    for state in dict.fromkeys(policy.payers(flow)):
        arrows = [k for k in policy.diagram.exits(state) if k in flow.transitions]
        parts.append(part(_for_own_spell(amount, policy, state), [] if arrows else [state], arrows))
    if entries:
        parts.append(part(_for_cohort(amount, policy.graph.zero), entries, []))
    return parts
