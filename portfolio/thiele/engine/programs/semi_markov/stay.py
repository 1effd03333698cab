"""Follows one cohort through one interval of the mesh, for as long as it stays in its state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thiele.engine.formulas.placeholders import running, with_clock
from thiele.engine.programs.continuous.intensities import intensities, rate_formulas
from thiele.engine.programs.continuous.interval import is_flowing, last_due
from thiele.engine.programs.jumps import months_to_nearest
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.readings import Readings, When, discount_at, read_all
from thiele.engine.programs.semi_markov.mesh import MeshNode, aged, claim_date, clock_jumps
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov import renewal
from thiele_kernels.markov.decrements import CERTAIN
from thiele_kernels.tolerances import PAST_STOP

_MOST_TRIES = 5_000  # of pieces, in one stay
_SHORTEST = 1e-7  # of a piece, as a share of its clock up to a month. Dates cannot get much nearer to a pole.
_MOST_GROWTH = 6  # of an exponent in one piece, which could otherwise step over a spike
_FAINT = 1e-26


class Point(NamedTuple):
    """One of a piece's three."""

    exposure: Node  # S dt, for a life that was there at the interval's start, or has entered since
    mu: Mapping[int, Node]  # by arrow
    shares: Sequence[Node]  # of the interval's cohorts, for a life that moves here
    paid: Mapping[Stream, Node]  # a year, or on each transition
    present: Mapping[Stream, Node]


# Given a piece's years and points, what it adds to some variables.
Gains = Callable[[Node, Sequence[Point]], Mapping[Node, Node]]


class Trouble(NamedTuple):
    """Variables: where a formula first failed, or NaN; and whether an integral was not accurate enough."""

    date: Node
    clock: Node
    is_inexact: Node

    def noted(self, value: Node, date: Node, clock: Node, matters: Node) -> dict[Node, Node]:
        is_first = matters & ~value.apply("multiply", 0).is_defined() & ~self.date.is_defined()
        return {self.date: is_first.pick(date, self.date), self.clock: is_first.pick(clock, self.clock)}


@dataclass(frozen=True, slots=True)
class Stays:
    """Of the lives in one state."""

    policy: Policy
    state: int
    streams: Sequence[Stream]  # that are paid in it, or on leaving it
    allowance: Node  # for the error of a piece
    trouble: Trouble

    @property
    def flowing(self) -> list[Stream]:
        return list(filter(is_flowing, self.streams))

    def follow(self, node: MeshNode, entered: Node, is_active: Node, gains: Gains) -> Node:
        """Adds up the gains over the interval, and returns the hazard of leaving in it."""
        builder = self.policy.builder
        clock, goal = (
            builder.variable((node.date - entered).max(0)),
            builder.variable(node.following - entered),
        )
        hazard, longest, tries = builder.variable(), builder.variable(math.inf), builder.variable()
        # So near the next node, the formulas would be read beyond it.
        is_going = builder.variable(is_active & (goal - clock > 2 * PAST_STOP))
        with builder.loop(is_going):
            read = self._reader(builder.variable(entered + clock), clock)
            months = self._room(read(builder.graph.lift(PAST_STOP)), clock).min(goal - clock).min(longest)
            years, offsets = months * (1 / 12), [months * share for share in renewal.POINTS]
            readings = list(map(read, offsets))
            rates = list(map(self._intensities, readings))
            exits = [builder.graph.sum(mu.values()) for mu in rates]
            into_interval = [
                (entered + clock + x - node.date) / (node.following - node.date) for x in offsets
            ]
            points = [
                Point(exposure, mu, renewal.shares(share), *self._amounts(own))
                for exposure, mu, share, own in zip(
                    renewal.exposures(years, hazard, exits), rates, into_interval, readings, strict=True
                )
            ]
            gained = renewal.integral(years, exits)
            is_taken, is_inexact = self._verdict(months, clock, hazard, exits)
            is_taken, is_inexact = is_going & is_taken, is_going & (is_inexact | (tries >= _MOST_TRIES))
            changes = {v: is_taken.pick(v + gain, v) for v, gain in gains(years, points).items()}
            after, reached = is_taken.pick(hazard + gained, hazard), is_taken.pick(clock + months, clock)
            checks = [
                builder.graph.sum([total, *p.present.values()])
                for total, p in zip(exits, points, strict=True)
            ]
            with builder.when(is_going & ~builder.graph.sum(checks).apply("multiply", 0).is_defined()):
                for check, offset in zip(checks, offsets, strict=True):
                    builder.assign(
                        self.trouble.noted(check, entered + clock + offset, clock + offset, is_going)
                    )
            has_more = (goal - reached > 2 * PAST_STOP) & (after < renewal.MOST_HAZARD)
            changes |= {
                hazard: after,
                clock: reached,
                longest: months * is_taken.pick(2, (builder.graph.one / gained).min(0.25)),
                tries: tries + 1,
                is_going: is_going & ~is_inexact & has_more.otherwise(0),
                self.trouble.is_inexact: self.trouble.is_inexact | is_inexact,
            }
            builder.assign(changes)
        return hazard

    def dues(self, node: MeshNode, entered: Node) -> list[tuple[Stream, Node, Node, Node]]:
        """Each instalment or lump sum, its date, what it pays a cohort at this node, and that at t = 0."""
        found = []
        for stream in (stream for stream in self.streams if not is_flowing(stream)):
            amount = with_clock(stream.schedule.amount, running(self.policy.graph, CLOCK, entered))
            due = last_due(self.policy, stream.paying(amount, 0), node.probe, 1)
            is_due = due.exists.pick(node.is_new(due.date))
            found.append((stream, due.date, is_due.pick(due.paid), is_due.pick(due.present)))
        return found

    def has_dues(self, node: MeshNode) -> Node:
        dues = (
            last_due(self.policy, stream, node.probe, 1) for stream in self.streams if not is_flowing(stream)
        )
        return self.policy.graph.any(due.exists.pick(node.is_new(due.date)).otherwise(1) for due in dues)

    def _reader(self, date: Node, clock: Node) -> Callable[[Node], Readings]:
        """Reads so many months into a piece. The clock is counted apart, to keep its digits near 0."""
        policy, formulas = self.policy, [*rate_formulas(self.policy), self.policy.discount]
        for stream in self.flowing:
            later = claim_date(policy, stream)
            formulas += stream.schedule.amount, policy.is_open(stream), *([] if later is None else [later])
        anchor = aged(policy, date + PAST_STOP, clock + PAST_STOP)
        return lambda x: read_all(
            policy, formulas, When(aged(policy, date + x, clock + x), anchor, flowing=True)
        )

    def _room(self, readings: Readings, clock: Node) -> Node:
        """The months for which the formulas are smooth."""
        months = months_to_nearest(clock.graph, clock_jumps(readings.jumps, clock)) + PAST_STOP
        for value, slope in readings.exponentials.values():
            is_steep = (abs(slope) > 0.5) & (value > _FAINT) & (value < 1 / _FAINT)
            months = months.min(
                is_steep.pick(clock.graph.lift(_MOST_GROWTH) / abs(slope), math.inf).otherwise(math.inf)
            )
        return months

    def _intensities(self, readings: Readings) -> dict[int, Node]:
        mu = intensities(self.policy, readings)
        return {k: mu[k].min(CERTAIN) for k in self.policy.diagram.exits(self.state)}

    def _amounts(self, readings: Readings) -> tuple[dict[Stream, Node], dict[Stream, Node]]:
        policy, paid, present = self.policy, {}, {}
        for stream in self.flowing:
            later, is_open = claim_date(policy, stream), readings[policy.is_open(stream)]
            discount = (
                readings[policy.discount]
                if later is None
                else discount_at(policy, policy.at(readings[later]))
            )
            paid[stream] = is_open.pick(readings[stream.schedule.amount])
            present[stream] = paid[stream].weigh(discount, 0)
        return paid, present

    def _verdict(self, months: Node, clock: Node, hazard: Node, exits: Sequence[Node]) -> tuple[Node, Node]:
        """Whether to take a piece, and whether only for want of a better. A fault is taken, so it shows."""
        years = months * (1 / 12)
        steepest = years * largest(exits)
        survivors = (-hazard).apply("exp")
        bend = renewal.bend_error(years, exits) * survivors
        is_gentle = (steepest <= renewal.MOST_IN_A_PIECE) & (
            renewal.decay_error(steepest) * survivors <= self.allowance
        )
        is_smooth, is_shortest = bend <= self.allowance, months <= clock.min(1) * _SHORTEST
        is_taken = is_gentle & (is_smooth | is_shortest)
        is_inexact = is_taken & (bend > self.policy.basis.tolerance / 10)
        return is_taken.otherwise(1), is_inexact.otherwise(0)
