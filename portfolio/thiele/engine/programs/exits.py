"""The annual probabilities of leaving a state: the year that each runs over, and whether they are valid."""

from collections.abc import Callable, Sequence

from thiele.engine.formulas.notes import Place, Rule, bounded, literal, noted
from thiele.engine.formulas.placeholders import running, running_ages
from thiele.engine.programs.policy import Policy
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov.decrements import MOST_IN_A_ROW


def annual_exits(policy: Policy, state: int) -> list[int]:
    """Those that are given as q."""
    return [k for k in policy.diagram.exits(state) if policy.product.transitions[k].measure == "q"]


def year_of(policy: Policy, arrows: Sequence[int]) -> Node:
    """The running value whose years these q are spread over: the first age that they read, else duration."""
    return [*running_ages(policy.rates[k] for k in arrows), running(policy.graph, "duration")][0]


def into_years(policy: Policy, state: int, qs: Sequence[Node], elapsed: Callable[[Node], Node]) -> list[Node]:
    """How far each annual exit is into its year, given how far a running value is into its own.

    Dependent probabilities share a year, except that a q of 1 is converted alone.
    """
    arrows = annual_exits(policy, state)
    if policy.product.fractional != "udd":
        return [policy.graph.zero] * len(arrows)
    own = [elapsed(year_of(policy, [k])) for k in arrows]
    if policy.product.decrements != "dependent":
        return own
    shared = elapsed(year_of(policy, arrows))
    for q, alone in zip(reversed(qs), reversed(own), strict=True):
        shared = q.equals(1).pick(alone, shared)
    return [shared] * len(arrows)


def validity(policy: Policy, state: int, qs: Sequence[Node]) -> Node:
    """A fault where these are no valid exits of the state, else a number."""
    product, total = policy.product, policy.graph.sum(qs)
    if product.decrements != "dependent" or len(qs) == 1:
        return total
    names = ", ".join(product.transitions[k].name for k in annual_exits(policy, state))
    cause = f"the dependent q of the transitions {literal(names)} add up to {{}}, which is more than 1"
    total = bounded(total, 0, MOST_IN_A_ROW, Rule(cause, "Lower them, or use another rule for decrements"))
    return largest(qs).equals(1).pick(0, noted(total, Place(product.place_of("transitions"))))
