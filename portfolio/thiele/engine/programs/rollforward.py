"""The columns that roll the projection's reserve forward from each row to the next.

With P(k) the value at t = 0 of row k's net outgo, C(k) the same undiscounted, and v the discount factor,

    held(k)     = Σ_{j ≥ k} P(j) / v(k)        once the policy is issued
    unpaid(k)   = held(k) - reserve(k)
    issued(k)   = Σ_j P(j) / v(issue)          in the last row before issue
    interest(k) = (held(k) v(k) + issued(k) v(issue) - P(k)) / v(k + 1) - (held(k) + issued(k) - C(k))

Each lane works these out for itself, since interest may differ by policy.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from thiele.engine.programs.policy import Stream
from thiele.engine.programs.projection_rows import ProjectionRows, kept
from thiele.engine.programs.readings import discount_at
from thiele_kernels.compiler.tables import Tape

ForwardPass = Callable[[ProjectionRows], object]


def discounted_rows(rows: ProjectionRows, streams: Sequence[Stream], forward: ForwardPass) -> ProjectionRows:
    """A second forward pass takes the same steps, and finds P."""
    layout = replace(rows.layout, reserves=None, cash="pv", is_summed=False)
    discounted = ProjectionRows.declare(rows.policy, layout, streams, rows.weight)
    forward(discounted)
    return discounted


def emit(rows: ProjectionRows, discounted: ProjectionRows) -> None:
    """After the passes that wrote the rows."""
    policy, builder = rows.policy, rows.policy.builder
    issue, last = policy.at(policy.entered), rows.last_row()
    issue_row, issue_discount = rows.row_before(issue), discount_at(policy, issue)
    row = builder.variable(-(-last).apply("smallest"))
    later, next_discount = builder.variable(), builder.variable(1)  # of the rows after this one
    with builder.loop(row >= 0):
        tapes = rows.net_outgo, discounted.net_outgo, kept("reserve")
        outgo, present, reserve = (builder.read(tape, row) for tape in tapes)
        to_come, discount = later + present, discount_at(policy, rows.instant(row))
        # Once nothing is left to pay, no rate of interest is needed.
        is_owing, is_issued, is_issuing = ~to_come.equals(0), row > issue_row, row.equals(issue_row)
        held = (is_owing & is_issued).pick(to_come / discount)
        issued = (is_owing & is_issuing).pick(to_come / issue_discount)
        opening = held.weigh(discount, issued.weigh(issue_discount, 0))
        closing = (~later.equals(0) & (is_issued | is_issuing)).pick((opening - present) / next_discount)
        columns = {
            "unpaid": (row > 0).pick(held - reserve),
            "reserve_issued": issued,
            "interest": closing - (held + issued - outgo),
        }
        if not policy.step:
            # Today's reserve is then the forward pass's, as in the totals. The two agree to the tolerance.
            columns["reserve"] = row.equals(0).pick(held - reserve)
        due = policy.in_term & (row <= last)
        builder.post(row, due, {}, {Tape(name): rows.weight * value for name, value in columns.items()})
        fault = due.weigh(columns["interest"], rows.fault)
        builder.assign({row: row - 1, later: to_come, next_discount: discount, rows.fault: fault})
