"""The dates that part a policy's term into intervals, inside which the reserve on entry is smooth.

They are the dates at which something jumps or falls due, and each of those less each jump of the clock.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thiele.engine.formulas.placeholders import with_clock
from thiele.engine.programs.continuous.intensities import rate_formulas
from thiele.engine.programs.continuous.interval import is_flowing, last_due
from thiele.engine.programs.jumps import Jump, months_to_nearest
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import When, read_all
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels.compiler.graph import Node, postorder
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.tolerances import PAST_STOP, SAME_DATE

MOST_INTERVALS = 1 << 13
_LONGEST = 12  # months, of an interval before any is halved
_DATES = Tape("mesh", lambda _: MOST_INTERVALS + 2)


def aged(policy: Policy, date: Node, clock: Node) -> Instant:
    """For a life that has then been so many months in its state."""
    return policy.at(date)._replace(clock=clock)


def clock_jumps(jumps: Iterable[Jump], clock: Node) -> list[Jump]:
    """Those that depend on the variable `clock`. The others lie on the mesh's nodes."""
    return [jump for jump in jumps if clock in postorder([jump.edge, jump.x])]


def claim_date(policy: Policy, stream: Stream) -> Node | None:
    """A formula for when a claim is paid, if that is not at once."""
    months = PERIOD_MONTHS.get(stream.flow.paid)
    return policy.period_end(months) if months else None


class MeshNode(NamedTuple):
    """One date of the mesh, and the interval from it to the next."""

    number: Node  # the same in all lanes
    exists: Node
    has_interval: Node
    previous: Node
    date: Node
    following: Node

    @property
    def probe(self) -> Node:
        return self.date + PAST_STOP

    def is_new(self, date: Node) -> Node:
        """For a date that is not after the probe: whether it counts at this node."""
        return self.exists & (date > self.previous + PAST_STOP)


@dataclass(frozen=True, slots=True)
class Mesh:
    policy: Policy
    coarse: Node  # how many intervals there are before any is cut; a fault if too many
    parts: Node  # a variable: into how many each is cut

    @staticmethod
    def emit(
        policy: Policy, streams: Sequence[Stream], rows: ProjectionRows | None, held: Policy | None
    ) -> "Mesh":
        """It serves the basis of the reserves `held` too."""
        builder, goal = policy.builder, policy.in_term.pick(policy.end, policy.entered)
        date, row, count = builder.variable(policy.entered), builder.variable(), builder.variable()
        builder.write(_DATES, row, date)
        is_going = goal - date > PAST_STOP
        with builder.loop(is_going & (row < MOST_INTERVALS)):
            following = _next_break(policy, streams, rows, date)
            gap = (following.min(_next_break(held, held.reserved, rows, date)) if held else following) - date
            step = gap / (gap / _LONGEST - SAME_DATE).ceil().max(1)
            builder.assign({date: is_going.pick(date + step, date), count: count + is_going, row: row + 1})
            builder.write(_DATES, row, date)
        fits = ~is_going & (count * 2 <= MOST_INTERVALS)
        return Mesh(policy, builder.variable(fits.pick(count, math.nan)), builder.variable(1))

    @property
    def last(self) -> Node:
        """The number of each lane's last node, or -1 if it has none."""
        return self.policy.in_term.pick(self.coarse * self.parts, -1).otherwise(-1)

    def node(self, number: Node) -> MeshNode:
        builder, last = self.policy.builder, self.last
        previous, date, following = (self._date((number + k).min(last).max(0)) for k in (-1, 0, 1))
        previous = (number > 0).pick(previous, date - 2 * PAST_STOP)
        return MeshNode(
            number, *map(builder.variable, (number <= last, number < last, previous, date, following))
        )

    def _date(self, number: Node) -> Node:
        builder, position = self.policy.builder, number / self.parts
        low, high = (
            builder.fetch(row, builder.graph.one, [_DATES])[0] for row in (position.floor(), position.ceil())
        )
        return (position - position.floor()).fma(high - low, low)


def _next_break(policy: Policy, streams: Sequence[Stream], rows: ProjectionRows | None, date: Node) -> Node:
    builder, graph = policy.builder, policy.graph
    formulas = [*rate_formulas(policy), *(stream.schedule.amount for stream in streams)]

    def months_to_clock_jump(now: Node, clock: Node) -> Node:
        anchor = aged(policy, now + PAST_STOP, clock + PAST_STOP)
        jumps = read_all(policy, formulas, When(anchor, anchor, flowing=True)).jumps
        return months_to_nearest(graph, clock_jumps(jumps, clock)) + PAST_STOP

    # Where the policy's own spell jumps, so does the rate at which it feeds the other states.
    is_clocked = graph.any(policy.state.equals(state) for state in policy.product.clocks)
    own_clock = builder.variable(is_clocked.pick(date - policy.spell_start, math.nan))
    found = builder.variable((date + months_to_clock_jump(date, own_clock)).min(policy.end))
    clock, now = builder.variable(), builder.variable(date)
    with builder.loop(is_going := policy.in_term & (policy.end - now > PAST_STOP)):
        earlier = _next_date(policy, streams, rows, formulas, now + PAST_STOP) - clock
        later = is_going.pick((clock + months_to_clock_jump(now, clock)).min(policy.end), clock)
        builder.assign({found: is_going.pick(found.min(earlier), found), clock: later, now: date + later})
    return found


def _next_date(
    policy: Policy,
    streams: Sequence[Stream],
    rows: ProjectionRows | None,
    formulas: Sequence[Node],
    probe: Node,
) -> Node:
    """At which something falls due, or a formula jumps for a life that has just entered its state."""
    graph, flowing = policy.graph, list(filter(is_flowing, streams))
    read = [with_clock(formula, graph.lift(PAST_STOP / 12)) for formula in formulas]
    read += map(policy.is_open, flowing)
    read += (date for stream in flowing if (date := claim_date(policy, stream)) is not None)
    jumps = list(read_all(policy, read, When(policy.at(probe), policy.at(probe), flowing=True)).jumps)
    jumps += (last_due(policy, stream, probe, 1).following for stream in streams if not is_flowing(stream))
    if rows:
        jumps.append(Jump(rows.instant(row_before_probe(rows, probe) + 1).date, probe, 1))
    return (probe + months_to_nearest(graph, jumps)).min(policy.end)


def row_before_probe(rows: ProjectionRows, probe: Node) -> Node:
    return ((probe - rows.first.date) / rows.layout.every).floor()
