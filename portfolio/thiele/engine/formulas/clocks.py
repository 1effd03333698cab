"""A policy's time in its state at the valuation date, and where formulas may read that clock."""

from collections.abc import Iterator, Sequence

from thiele.engine.formulas.extract import Extract
from thiele.engine.formulas.inputs import Source, sources
from thiele.engine.formulas.notes import Rule, bounded, literal, require
from thiele.engine.formulas.placeholders import reads_clock
from thiele.model import Product
from thiele.names import CLOCK
from thiele.policies.dates import on_grid
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import Node

_MOST_YEARS = 300  # the greatest entry age, and the longest term
ONLY_IN_STATES = "Only the transitions and cash flows of a state in clocks can read it"


def time_in_state(extract: Extract, product: Product, state: Node, duration: Node) -> Node:
    """In months. It is 0 in a state that has no clock, and before issue."""
    months = extract.graph.zero
    for clocked in product.clocks:
        if clocked == 0:
            given = duration
        else:
            name = literal(repr(product.states[clocked]))
            cause = f"the policy is in the state {name}, which has a clock, but it has no {CLOCK}"
            rule = Rule(cause, f"Give its years in that state as {CLOCK}, or give its state_date", CLOCK)
            given = require(extract.graph.zero, extract.graph.zero, rule)
        for years in _columns(extract):
            given = _is_empty(years).pick(given, on_grid((years * 12).snapped(tolerances.WHOLE_MONTH)))
        months = state.equals(clocked).pick(given, months)
    return (duration >= 0).pick(months) if product.clocks else months


def _columns(extract: Extract) -> Iterator[Node]:
    """In years. Where both are filled in, the later one counts."""
    least = -tolerances.WHOLE_MONTH_YEARS
    if extract.has("state_date"):
        cause = f"state_date gives a {CLOCK} of {{}}, but it must lie from 0 to {_MOST_YEARS} years"
        fix = "Give the day on which the policy entered its state, which cannot be after the valuation date"
        yield bounded(extract.years_since("state_date"), least, _MOST_YEARS, Rule(cause, fix, "state_date"))
    if extract.has(CLOCK) and (column := extract.get(CLOCK)):
        cause = f"{CLOCK} is {{}}, but must lie from 0 to {_MOST_YEARS}"
        fix = "Give the years since the policy entered its state"
        yield bounded(column.as_number(), least, _MOST_YEARS, Rule(cause, fix, CLOCK))


def _is_empty(years: Node) -> Node:
    cells = (years.graph.column(Source("empty", source.column)) for source in sources([years]))
    return ~years.is_defined() & years.graph.any(cells)


def misplaced_clocks(
    product: Product, rates: Sequence[Node], amounts: Sequence[Node]
) -> Iterator[tuple[str, str, str]]:
    """The key, the cause and the fix, for each formula that reads the clock of a state that has none."""
    uses = [(t.rate, rate, [t.source]) for t, rate in zip(product.transitions, rates, strict=True)]
    for flow, amount in zip(product.cashflows, amounts, strict=True):
        left = (product.transitions[k].source for k in flow.transitions)
        uses.append((flow.amount, amount, [*flow.states, *left]))
    for formula, value, states in uses if product.clocks else ():
        without = [product.states[state] for state in states if state not in product.clocks]
        if without and reads_clock([value]):
            cause = f"this reads {CLOCK} in the state {without[0]!r}, which has no clock"
            yield formula.key, cause, f"Add {without[0]!r} to the product's clocks, or leave {CLOCK} out"
