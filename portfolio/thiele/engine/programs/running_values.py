"""The running values at an instant, and how users' formulas compare them."""

from thiele import limits
from thiele.engine.formulas.notes import Place
from thiele.engine.formulas.placeholders import COHORT_CLOCK, MONTHS, RUNNING
from thiele.engine.programs.policy import Instant, Policy
from thiele.names import CLOCK
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import Node, largest, postorder
from thiele_kernels.compiler.operations import OPERATIONS

_MOST_MONTHS = 24 * limits.YEARS  # the greatest entry age, and the longest term
_INTO_YEAR = 10 * tolerances.SAME_TIME_YEARS  # so far inside the policy year that is meant


def running_value(policy: Policy, node: Node, instant: Instant, ending: Node, flowing: bool) -> Node:
    """For `policy_year`, a duration whose floor is one less. `ending` and `flowing` are as for `Readings`."""
    match node.data:
        case name if name == MONTHS:
            return instant.date
        case name if name == COHORT_CLOCK:
            return node.args[0].max(0).snapped(tolerances.SAME_TIME) / 12
        case name if name == CLOCK and instant.clock is not None:
            months = instant.clock
        case name if name == CLOCK:
            months = instant.date - (node.args[0] if node.args else policy.spell_start)
            months = months if flowing else months.max(0)
        case "t":
            months = instant.elapsed if flowing else instant.elapsed.max(0)
        case "year":
            months = policy.calendar + instant.elapsed
        case "policy_year" if not flowing:
            return _counted(instant.date, instant).fma(1 / 12, _INTO_YEAR - 2 * _INTO_YEAR * ending)
        case "duration" | "policy_year":
            months = _counted(instant.date, instant)
        case _:
            months = node.args[0] + instant.date
            months = _counted(months, instant) if policy.basis.has_whole_ages else months
    if flowing:
        return months * (1 / 12)
    is_exact = policy.step and node.data != "year"  # its dates are whole months already
    return (months if is_exact else months.snapped(tolerances.SAME_TIME)) / 12


def _counted(months: Node, instant: Instant) -> Node:
    """Whole months may key a derived table. They are in range while a policy is in force."""
    return months.apply("count", _MOST_MONTHS) if instant.is_step_end and months.value is None else months


def time_scale(comparison: Node) -> Node | None:
    """What a year counts for, if both sides are made of running values by sums, scaling, min, max and abs."""
    scales: dict[Node, Node] = {}
    for node in postorder([comparison], lambda part: bool(part.depends & RUNNING)):
        timed = [scales[arg] for arg in node.args if arg in scales]
        is_kink = node.op in OPERATIONS and OPERATIONS[node.op].bends in ("lower", "higher")
        if node.op == "running" and node.data != MONTHS:  # the engine's own dates have their margins
            scales[node] = node.graph.one
        elif node is comparison or is_kink or node.op in ("add", "subtract") or isinstance(node.data, Place):
            scales[node] = largest(timed)
        elif node.op == "multiply" and len(timed) == 1:
            scales[node] = timed[0] * abs(next(arg for arg in node.args if arg not in scales))
        elif node.op == "quotient" and node.args[1] not in scales:
            scales[node] = timed[0] / abs(node.args[1])
        else:
            return None
    return scales[comparison]
