"""The leaves of a resolved formula whose values depend on the program that reads it."""

from collections.abc import Iterable

from thiele.engine.formulas.values import FormulaFault
from thiele.names import CLOCK, is_age
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import FIRST_FREE_BIT, SIMULATION, Graph, Node, postorder, substituted

# What a formula depends on until it is read at an instant.
TIME = FIRST_FREE_BIT  # t or year
DURATION = FIRST_FREE_BIT << 1  # the other running values
RUNNING = TIME | DURATION
SPAN = FIRST_FREE_BIT << 4  # besides TIME: the step, or the part of one, that it is read for
ACCOUNT, DUE, RESERVE = (FIRST_FREE_BIT << bit for bit in (8, 9, 10))  # besides DURATION

STEP_LENGTH = "step_length"

MONTHS = "months"  # a running value for the engine's own dates: the duration in months
COHORT_CLOCK = "cohort's clock"  # time_in_state, where its argument gives it in months


def running(graph: Graph, name: str, *entry_months: Node) -> Node:
    """An age has its entry age as its argument. So may time_in_state have the date of entry."""
    return graph.leaf("running", name, TIME if name in ("t", "year") else DURATION, *entry_months)


def running_ages(formulas: Iterable[Node]) -> list[Node]:
    """The ages that they read, the first life's first."""
    ages = [node for node in postorder(formulas) if node.op == "running" and is_age(node.data)]
    return sorted(ages, key=lambda age: (len(age.data), age.data))


def step_length(graph: Graph) -> Node:
    return graph.leaf("running", STEP_LENGTH, TIME | SPAN)


def during(a: Node, b: Node) -> Node:
    """Its meaning depends on whether it is read for a step, on a payment date or in arrears."""
    if (a.depends | b.depends) & RUNNING:
        fix = "Give it years from the valuation date, as numbers or columns: during(0, 1)"
        raise FormulaFault("the bounds of during() cannot depend on a running value", fix)
    return a.graph.leaf("during", None, TIME | SPAN, a, b)


def is_shared_by_policies(node: Node) -> bool:
    return not node.depends & ~(TIME | SPAN | SIMULATION)


def is_economic(node: Node) -> bool:
    """Whether it is a function of the time and the simulation alone, as an index or a deflator is."""
    return node.depends & ~SPAN == TIME | SIMULATION


def reads_span(formulas: Iterable[Node]) -> bool:
    return any(formula.depends & SPAN for formula in formulas)


def reads_clock(formulas: Iterable[Node]) -> bool:
    return any(node.op == "running" and node.data in (CLOCK, COHORT_CLOCK) for node in postorder(formulas))


def with_clock(formula: Node, clock: Node) -> Node:
    """With another value in place of time_in_state."""
    return substituted([formula], formula.graph, {running(formula.graph, CLOCK): clock})[0]


def as_premium(value: Node) -> Node:
    """The premium that the policy pays, for which a net premium may stand in."""
    return value.graph.leaf("premium", None, 0, value)


def as_state(code: Node) -> Node:
    """The policy's state at the valuation date. A valuation from issue has the first state instead."""
    return code.graph.leaf("state", None, 0, code)


def tolerant(x: Node) -> Node:
    """x and a little more, ahead of a floor or a lookup. Inside a continuous step there is no more."""
    if x.bounds.is_whole:
        return x
    return x.graph.leaf("tolerant", None, 0, x) if x.depends & RUNNING else x + tolerances.SAME_TIME_YEARS
