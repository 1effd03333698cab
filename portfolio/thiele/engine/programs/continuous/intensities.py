"""A continuous product's intensities, and where they are so large that a state is left at once."""

from collections.abc import Callable, Sequence

from thiele.engine.programs.exits import annual_exits, into_years, year_of
from thiele.engine.programs.policy import Policy
from thiele.engine.programs.readings import Readings
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.markov.certain_exits import CertainExits
from thiele_kernels.markov.decrements import CERTAIN
from thiele_kernels.tolerances import BEFORE_POLE, INSIDE_STOP

_AT_ONCE = 1e7  # a year: an intensity that empties a state in seconds
_POLE = 100 * _AT_ONCE

IntensitiesAt = Callable[[Node], Sequence[Node]]  # from a date, to those of every arrow


def _share_of_year(years: Node) -> Node:
    return years - years.floor()


def rate_formulas(policy: Policy) -> list[Node]:
    """All that `intensities` needs to have been read."""
    if policy.product.fractional != "udd":
        return list(policy.rates)
    annual = (k for state in policy.diagram.states for k in annual_exits(policy, state))
    return [*policy.rates, *(_share_of_year(year_of(policy, [k])) for k in annual)]


def intensities(policy: Policy, readings: Readings) -> list[Node]:
    mu = [readings[rate] for rate in policy.rates]
    for state in policy.diagram.states:
        if arrows := annual_exits(policy, state):
            qs = [mu[k] for k in arrows]
            shares = into_years(policy, state, qs, lambda years: readings[_share_of_year(years)])
            for k, value in zip(arrows, policy.decrements.intensities(qs, shares), strict=True):
                mu[k] = value
    return mu


def _may_be_infinite(policy: Policy, arrow: int) -> bool:
    rate = policy.rates[arrow]
    if policy.product.transitions[arrow].measure == "q":
        return policy.product.decrements == "dependent" or rate.value is None or rate.value == 1
    for part in postorder([rate.args[0] if rate.op == "within" else rate]):
        if part.op in OPERATIONS and OPERATIONS[part.op].has_pole and part.args[-1].depends:
            return True
        if part.op in ("constant", "parameter") and part.bounds.high >= _AT_ONCE:
            return True
    return False


def _unbounded(policy: Policy, at: IntensitiesAt, date: Node) -> dict[int, Node]:
    """The intensities that may be infinite. A fault is left for the steps to meet, which finds its date."""
    arrows = [k for k in range(len(policy.rates)) if _may_be_infinite(policy, k)]
    mu = at(date) if arrows else ()
    return {
        k: (policy.reaches([policy.diagram.arrows[k].source]) & mu[k].is_defined()).pick(mu[k].min(CERTAIN))
        for k in arrows
    }


def has_pole(policy: Policy, at: IntensitiesAt, low: Node, high: Node) -> Node:
    """Whether an intensity becomes infinite at the later date, with more than the last moments before it."""
    first, last = _unbounded(policy, at, low + INSIDE_STOP), _unbounded(policy, at, high - INSIDE_STOP)
    is_pole = policy.graph.any((last[k] >= _POLE) & (first[k] < _AT_ONCE) for k in first)
    return is_pole & (high - low > 1.5 * BEFORE_POLE)


def certain_exits(policy: Policy, at: IntensitiesAt, low: Node, high: Node, is_live: Node) -> CertainExits:
    """An infinite intensity is a transition at once. So are the last moments before a pole."""
    first, middle, last = (
        _unbounded(policy, at, date) for date in (low + INSIDE_STOP, (low + high) * 0.5, high - INSIDE_STOP)
    )
    is_brief, is_left, shares = high - low <= 1.5 * BEFORE_POLE, {}, dict[int, Node]()
    for state in dict.fromkeys(policy.diagram.arrows[k].source for k in first):
        huge = {}
        for k in filter(first.__contains__, policy.diagram.exits(state)):
            least = (is_brief & (last[k] >= _POLE)).pick(last[k], first[k].min(middle[k]))
            huge[k] = (least >= _AT_ONCE).pick(middle[k])
        total = policy.graph.sum(huge.values())
        is_left[state] = is_live & (total > 0)
        shares |= {k: is_left[state].pick(mu / total) for k, mu in huge.items()}
    return CertainExits(policy.diagram, is_left, shares)
