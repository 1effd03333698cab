"""From the annual probabilities of leaving one state, to those of a step or to intensities.

    constant force   q' = 1 - (1 - q)^h       mu = -ln(1 - q)
    udd              q' = h q / (1 - s q)     mu = q / (1 - s q)

for a step of h years that starts a share s into the year.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from thiele_kernels.compiler.graph import Node

CERTAIN = 1e30  # stands for an infinite intensity, so that shares of one can still be taken
MOST_IN_A_ROW = 1 + 1e-12  # of dependent probabilities, whose sum may be rounded up


@dataclass(frozen=True, slots=True)
class Decrements:
    """How the exits of a state combine, and how each is spread over its year."""

    rule: Literal["dependent", "sequential", "independent"] | None
    fractional: Literal["constant_force", "udd"]

    def step_probabilities(
        self, qs: Sequence[Node], months: Node, into_year: Sequence[Node]
    ) -> tuple[list[Node], Node]:
        """Of each exit, and of staying, over `months`. Each q's year has run for so many months."""
        graph = months.graph

        def convert(q: Node, elapsed: Node) -> Node:
            if months.value == 12:
                return q
            if self.fractional == "udd":
                share = months * q / graph.lift(12).less_product(elapsed, q)
                # A whole step ends within its year. Only the rounded length of a part can take it above 1.
                return share.min(1) if months.value is None else share
            return -((-q).apply("log1p") * (months / 12)).apply("expm1")

        if len(qs) == 1 or self.rule == "sequential":
            rates, stay = [], graph.one
            for converted in map(convert, qs, into_year):
                rates.append(stay * converted)
                stay = stay.less_product(stay, converted)
            return rates, stay
        qs = _first_certain(qs)
        if self.rule == "dependent":
            rates, leave = _pro_rata(qs, lambda total: convert(total, into_year[0]))
            return rates, 1 - leave
        logs = [(-q).apply("log1p").max(-CERTAIN) for q in map(convert, qs, into_year)]
        total = graph.sum(logs)
        leave = -total.apply("expm1")
        share = (total < 0).pick(leave / total)
        return [log * share for log in logs], 1 - leave

    def intensities(self, qs: Sequence[Node], into_year: Sequence[Node]) -> list[Node]:
        """`into_year` is, for each q, the share of its year that has passed."""

        def convert(q: Node, share: Node) -> Node:
            return (q / (1 - share * q) if self.fractional == "udd" else -(-q).apply("log1p")).min(CERTAIN)

        qs = _first_certain(qs) if len(qs) > 1 else qs
        if len(qs) > 1 and self.rule == "dependent":
            return _pro_rata(qs, lambda total: convert(total, into_year[0]))[0]
        return list(map(convert, qs, into_year))


def _first_certain(qs: Sequence[Node]) -> list[Node]:
    """Where a q is 1, the first such counts alone."""
    graph = qs[0].graph
    tests = [q.equals(1) for q in qs]
    some, earlier, alone = graph.any(tests), graph.zero, []
    for q, test in zip(qs, tests, strict=True):
        alone.append(some.pick(test & ~earlier, q))
        earlier |= test
    return alone


def _pro_rata(qs: Sequence[Node], convert: Callable[[Node], Node]) -> tuple[list[Node], Node]:
    total = qs[0].graph.sum(qs).apply("within", 0, MOST_IN_A_ROW)
    whole = (total > 1 - 1e-12).pick(1, total)  # rounding must not leave survivors of a certain exit
    converted = convert(whole)
    if converted is whole:
        return list(qs), whole
    share = (total > 0).pick(converted / total)
    return [q * share for q in qs], converted
