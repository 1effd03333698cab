"""A state's cohorts, as rows of tapes that the forward and the backward pass share.

Row 0 is the policy's own spell, and row 1 holds everyone whose clock no longer matters. Each interval then
adds its cohorts. A cohort is retired into row 1 once it is past the horizon, or when nobody is left in it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from thiele.engine.formulas.placeholders import reads_clock
from thiele.engine.programs.clock_horizon import clock_horizon
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.semi_markov.mesh import MOST_INTERVALS
from thiele.engine.programs.semi_markov.stay import Stays, Trouble
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.renewal import POINTS
from thiele_kernels.tolerances import WHOLE_MONTH

OWN, RETIRED, FIRST_COHORT = range(3)
NEVER, STILL = -1, math.inf  # as the last interval in which a cohort is followed


@dataclass(frozen=True, slots=True)
class Cohorts:
    stays: Stays
    entries: Sequence[float]  # the shares of an interval at which its cohorts enter
    horizon: Node  # months
    has_own_spell: Node
    can_enter: Node
    # On the basis of the reserves held: the scenario's cohorts, whose probabilities weight them.
    weighted_by: "Cohorts | None" = None

    @staticmethod
    def of(
        policy: Policy,
        state: int,
        streams: Sequence[Stream],
        by_state: bool,
        allowance: Node,
        trouble: Trouble,
    ) -> "Cohorts":
        """`by_state` adds a spell that starts today and one at each node, for the reserve on entry."""
        diagram, graph = policy.diagram, policy.graph
        own = [stream for stream in streams if state in policy.payers(stream.flow)]
        formulas = [*(policy.rates[k] for k in diagram.exits(state)), *(s.schedule.amount for s in own)]
        horizon = clock_horizon(graph, formulas) + WHOLE_MONTH if reads_clock(formulas) else graph.lift(-1)
        return Cohorts(
            Stays(policy, state, own, allowance, trouble),
            entries=[*POINTS, 1] if by_state else POINTS,
            horizon=horizon,
            has_own_spell=policy.reaches([state]) if by_state or policy.moves else policy.is_in(state),
            can_enter=policy.reaches(diagram.arrows[k].source for k in diagram.entries(state)),
        )

    def beside(self, held: "Cohorts") -> tuple["Cohorts", "Cohorts"]:
        """These and those of the reserves held, which then retire together."""
        own = replace(self, horizon=self.horizon.max(held.horizon))
        return own, replace(held, horizon=own.horizon, weighted_by=own)

    @property
    def _name(self) -> tuple[int, bool]:
        return self.stays.state, self.weighted_by is None

    def tape(self, column: str) -> Tape:
        """
        entered          the date
        weight, survival their product is the probability
        last             the last interval in which it is followed
        reserve, variance
        """
        return Tape((column, self._name), lambda _: FIRST_COHORT + len(self.entries) * (MOST_INTERVALS + 1))

    def history(self, column: str) -> Tape:
        """By node. `oldest` is the first cohort that any lane follows, and the others are probabilities."""
        return Tape(("by node", column, self._name), lambda _: MOST_INTERVALS + 2)

    def read(self, row: Node | int, *columns: str) -> list[Node]:
        builder = self.stays.policy.builder
        return [builder.read(self.tape(column), builder.graph.lift(row)) for column in columns]

    def write(self, row: Node | int, **values: Node | float) -> None:
        builder = self.stays.policy.builder
        for column, value in values.items():
            builder.write(self.tape(column), builder.graph.lift(row), value)

    def first_row(self, interval: Node) -> Node:
        return interval * len(self.entries) + FIRST_COHORT

    @contextmanager
    def each(self, node: Node, stop: Node) -> Iterator[Node]:
        """The rows before `stop` that some lane follows at a node."""
        builder = self.stays.policy.builder
        row, oldest = builder.variable(OWN), builder.read(self.history("oldest"), node)
        with builder.loop(row < stop):
            yield row
            builder.assign({row: row.equals(RETIRED).pick(oldest, row + 1)})
