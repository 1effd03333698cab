"""The reserves that are held at each row of the projection, and the profit that emerges.

With P(k) the value at t = 0 of row k's net outgo, v the scenario's discount factor, and V and V* the
reserves on the scenario and on the basis of [profit], both weighted by the scenario's probabilities,

    held(k)   = Σ_{j ≥ k} P(j) / v(k) + V*(k) - V(k)        after the day of issue, and else 0
    profit(k) = (held(k) v(k) - P(k)) / v(k + 1) - held(k + 1)

A year's profit is the same from one yearly row to the next.
"""

from collections.abc import Sequence
from dataclasses import replace

from thiele.engine.programs.continuous import backward as continuous_backward
from thiele.engine.programs.continuous import forward as continuous_forward
from thiele.engine.programs.discrete import backward as discrete_backward
from thiele.engine.programs.discrete.spells import with_same_cohorts
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import MARGIN, ProjectionRows, kept
from thiele.engine.programs.readings import discount_at
from thiele.engine.programs.reserve_calls import by_paying_state, every_part
from thiele.names import YEARLY_PROFIT
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.tolerances import SAME_DATE

_ROUNDING = 1e-13  # as a share of the reserve held


def paired(policy: Policy, streams: Sequence[Stream]) -> tuple[Policy, Policy | None]:
    """The policy, and the same on the basis of the reserves held if that is another."""
    held = policy.holding()
    if held is None or not policy.step:
        return policy, held
    own, other = with_same_cohorts(
        [(policy, streams), (held, every_part(by_paying_state(held, held.reserved)))]
    )
    return own, other


def reserves_held(held: Policy, rows: ProjectionRows, present: PresentValues) -> PresentValues:
    """A backward pass that finds V*. The result is `present` with any fault of that pass."""
    streams = every_part(by_paying_state(held, held.reserved))
    rows = rows.of_reserves_held(held)
    if held.step:
        unvalued = replace(present, of=dict.fromkeys(streams, held.graph.zero))
        discrete_backward.emit(held, streams, rows, False, unvalued)
        return replace(present, fault=present.fault + held.graph.sum(held.checks))
    found = continuous_backward.emit(held, streams, rows, False, continuous_forward.emit(held, streams, None))
    assert present.stuck is not None and found.stuck is not None
    stuck = present.fault.is_defined().pick(found.stuck, present.stuck)
    return replace(present, fault=present.fault + found.fault + held.graph.sum(held.checks), stuck=stuck)


def emit(rows: ProjectionRows, discounted: ProjectionRows, has_margin: bool) -> None:
    """After the passes that wrote the rows. `discounted` has P."""
    policy, builder, last = rows.policy, rows.policy.builder, rows.last_row()
    spans = {"profit": 1, YEARLY_PROFIT: round(12 / rows.layout.every)}  # in rows
    row, later = builder.variable(-(-last).apply("smallest")), builder.variable()
    # By span: P from this row up to the span's end, and the reserve held there.
    outgo, closing = ({span: builder.variable() for span in spans.values()} for _ in range(2))
    with builder.loop(row >= 0):
        due = policy.in_term & (row <= last)
        present = due.pick(builder.read(discounted.net_outgo, row))
        margin = due.pick(builder.read(kept(MARGIN), row)) if has_margin else policy.graph.zero
        to_come, discount = later + present, discount_at(policy, rows.instant(row))
        # Once nothing is left to pay, no rate of interest is needed.
        is_held = due & (rows.instant(row).date > SAME_DATE)
        held = is_held.pick((~to_come.equals(0)).pick(to_come / discount) + margin)
        opening, columns = held.weigh(discount, 0), {"reserve_held": held}
        changes = {row: row - 1, later: to_come}
        for name, span in spans.items():
            starts, paid = (row / span).floor().equals(row / span), outgo[span] + present
            fund = _accumulated(opening, paid, discount_at(policy, rows.instant(row + span)))
            columns[name] = starts.pick(fund - closing[span])
            changes |= {outgo[span]: starts.pick(0, paid), closing[span]: starts.pick(held, closing[span])}
        builder.post(row, due, {}, {Tape(name): rows.weight * value for name, value in columns.items()})
        builder.assign(changes | {rows.fault: due.weigh(policy.graph.sum(columns.values()), rows.fault)})


def _accumulated(opening: Node, paid: Node, discount: Node) -> Node:
    """At the term the reserve is paid out whole, and a yield curve may end there."""
    left = opening - paid
    return (abs(left) > _ROUNDING * abs(opening)).pick(left / discount)


def last_discount(policy: Policy) -> Node:
    """The factor at the end of the last year that can have a profit."""
    years = (policy.at(policy.end + policy.longest_wait).elapsed + SAME_DATE) / 12
    return policy.in_term.pick(discount_at(policy, policy.at(policy.origin + (years.floor() + 1) * 12)))
