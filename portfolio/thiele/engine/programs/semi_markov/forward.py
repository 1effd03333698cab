"""The forward pass over one mesh: each cohort's probability, and the expected payments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.readings import read
from thiele.engine.programs.semi_markov.cohorts import FIRST_COHORT, NEVER, OWN, RETIRED, STILL, Cohorts
from thiele.engine.programs.semi_markov.mesh import Mesh, MeshNode, claim_date
from thiele.engine.programs.semi_markov.records import Records
from thiele.engine.programs.semi_markov.stay import Point, Trouble
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.markov.renewal import MOST_HAZARD, POINTS

MOST_ROUNDS = 200  # of lives that move again within the interval in which they entered
_SETTLED = 1e-13  # of the entries, as the last round's share of them

# What a stay leads to: ("entry", state, cohort), ("cf" or "pv", stream), or ("retired", state).
_Outcomes = Mapping[tuple, Node]


@dataclass(frozen=True, slots=True)
class Forward:
    policy: Policy
    mesh: Mesh
    states: Mapping[int, Cohorts]
    records: Records | None
    trouble: Trouble
    # The variables.
    present: Mapping[Stream, Node]
    gap: Node  # the most that a row's probability has moved since the mesh before

    def emit(self) -> None:
        builder = self.policy.builder
        builder.assign(dict.fromkeys([*self.present.values(), self.gap], 0))
        if self.records:
            self.records.clear_payments()
        for cohorts in self.states.values():
            self._start(cohorts)
        number = builder.variable()
        with builder.loop(number <= self.mesh.last):
            node = self.mesh.node(number)
            self._settle(node)
            with builder.when(node.has_interval):
                self._cross(node)
            builder.assign({number: number + 1})

    def _start(self, cohorts: Cohorts) -> None:
        policy, state = self.policy, cohorts.stays.state
        entered = policy.is_in(state).pick(policy.spell_start, policy.entered)
        cohorts.write(
            OWN,
            entered=entered,
            weight=policy.starts_in(state),
            survival=1,
            last=cohorts.has_own_spell.pick(STILL, NEVER),
        )
        entered = policy.entered - (cohorts.horizon < policy.end - policy.entered).pick(
            cohorts.horizon.max(0)
        )
        cohorts.write(
            RETIRED, entered=entered, weight=0, survival=1, last=cohorts.can_enter.pick(STILL, NEVER)
        )
        policy.builder.write(cohorts.history("oldest"), policy.graph.zero, FIRST_COHORT)

    def _settle(self, node: MeshNode) -> None:
        """Pay what falls due at a node, and note the probabilities if it is on a row."""
        builder, records = self.policy.builder, self.records
        is_on_row = records.row_at(node)[1] if records else self.policy.graph.zero
        probability = {state: builder.variable() for state in self.states}
        for state, cohorts in self.states.items():
            for name, row in (("own", OWN), ("retired", RETIRED)):
                builder.write(cohorts.history(name), node.number, cohorts.read(row, "weight")[0])
            with builder.when(cohorts.stays.has_dues(node) | is_on_row):
                self._pay_dues(node, cohorts, probability[state])
        if records:
            gaps = records.keep(node, {("probability", state): p for state, p in probability.items()})
            builder.assign({self.gap: largest([self.gap, *(gaps["probability", s] for s in probability)])})

    def _pay_dues(self, node: MeshNode, cohorts: Cohorts, probability: Node) -> None:
        builder, entered = self.policy.builder, self.policy.builder.variable()
        dues = cohorts.stays.dues(node, entered)
        totals = {stream: (builder.variable(), builder.variable()) for stream, *_ in dues}
        with cohorts.each(node.number, cohorts.first_row(node.number)) as row:
            date, weight, survival, last = cohorts.read(row, "entered", "weight", "survival", "last")
            builder.assign({entered: date})
            is_active = node.exists & (last >= node.number)
            p = is_active.pick(weight * survival)
            builder.assign({probability: probability + p})
            for stream, date, *amounts in dues:
                builder.assign(
                    {v: p.weigh(amount, v) for v, amount in zip(totals[stream], amounts, strict=True)}
                )
                builder.assign(self.trouble.noted(amounts[1], date, date - entered, is_active))
        for stream, date, *_ in dues:
            paid, present = totals[stream]
            builder.assign({self.present[stream]: self.present[stream] + present})
            if records := self.records:
                row_of = records.rows.row_before if stream.flow.paid == "arrears" else records.rows.row_at
                records.add_payment(row_of(self.policy.at(date)), node.is_new(date), stream, paid, present)

    def _cross(self, node: MeshNode) -> None:
        """From a node to the next."""
        builder, policy = self.policy.builder, self.policy
        names = {name: None for cohorts in self.states.values() for name in self._outcome_names(cohorts)}
        totals = {name: builder.variable() for name in names}
        of_entrants = {state: self._follow(node, cohorts, totals) for state, cohorts in self.states.items()}
        entries = self._entries(node, totals, of_entrants)
        totals = self._with_entrants(totals, entries, of_entrants)

        for (state, k), weight in entries.items():
            self.states[state].write(self.states[state].first_row(node.number) + k, weight=weight)
        for state, cohorts in self.states.items():
            cohorts.write(RETIRED, weight=cohorts.read(RETIRED, "weight")[0] + totals["retired", state])
        for stream in (stream for stream in self.present if ("pv", stream) in totals):
            builder.assign({self.present[stream]: self.present[stream] + totals["pv", stream]})
            if records := self.records:
                row, later = records.row_at(node)[0], claim_date(policy, stream)
                if later is not None:
                    row = records.rows.row_before(policy.at(read(policy, later, policy.at(node.probe))))
                records.add_payment(
                    row, node.has_interval, stream, totals["cf", stream], totals["pv", stream]
                )

    def _outcome_names(self, cohorts: Cohorts) -> list[tuple]:
        diagram, state = self.policy.diagram, cohorts.stays.state
        targets = dict.fromkeys(diagram.arrows[k].target for k in diagram.exits(state))
        entries = [
            ("entry", target, k) for target in targets if target in self.states for k in range(len(POINTS))
        ]
        payments = [(kind, stream) for stream in cohorts.stays.flowing for kind in ("cf", "pv")]
        return [*entries, *payments, ("retired", state)]

    def _follow(self, node: MeshNode, cohorts: Cohorts, totals: _Outcomes) -> list[_Outcomes]:
        """Adds the older cohorts' outcomes to the totals, and returns those of a life in each new one."""
        builder, graph, number = self.policy.builder, self.policy.graph, node.number
        state, first_new = cohorts.stays.state, cohorts.first_row(number)
        for k, share in enumerate(cohorts.entries):
            date, last = (
                (node.following - node.date).fma(share, node.date),
                node.has_interval & cohorts.can_enter,
            )
            cohorts.write(first_new + k, entered=date, weight=0, survival=1, last=last.pick(STILL, NEVER))
        names = [name for name in self._outcome_names(cohorts) if name[0] != "cf" or self.records]
        kept = {name: Tape(("new", state, name), lambda _: len(POINTS)) for name in names}
        oldest = builder.variable(cohorts.first_row(number + 1))

        with cohorts.each(number, cohorts.first_row(number + 1)) as row:
            entered, weight, survival, last = cohorts.read(row, "entered", "weight", "survival", "last")
            is_active = builder.variable(node.has_interval & (last >= number))
            own = {name: builder.variable() for name in names}
            hazard = cohorts.stays.follow(
                node, entered, is_active, lambda _, points: self._gains(own, points)
            )
            stay, is_cohort = (-hazard).apply("exp"), row >= FIRST_COHORT
            is_empty = (survival * stay <= math.exp(-MOST_HAZARD)).otherwise(0)
            if cohorts.weighted_by:  # the scenario may still have lives in it
                is_empty = graph.zero
            retires = is_active & is_cohort & (is_empty | (node.following - entered >= cohorts.horizon))
            builder.assign({own["retired", state]: (retires & ~is_empty).pick(stay)})
            p = is_active.pick(weight * survival)
            builder.assign({totals[name]: p.weigh(value, totals[name]) for name, value in own.items()})
            for name, value in own.items():
                builder.write(kept[name], row - first_new, value)
            cohorts.write(
                row,
                weight=is_cohort.pick(weight, is_empty.pick(0, weight * stay)),
                survival=is_cohort.pick(survival * stay, 1),
                last=retires.pick(number, last),
            )
            builder.assign({oldest: (is_active & is_cohort & ~retires).pick(oldest.min(row), oldest)})
        builder.write(cohorts.history("oldest"), number + 1, oldest.apply("smallest"))
        return [
            {n: builder.read(tape, graph.lift(k)) for n, tape in kept.items()} for k in range(len(POINTS))
        ]

    def _gains(self, outcomes: _Outcomes, points: Sequence[Point]) -> dict[Node, Node]:
        graph, arrows, gains = self.policy.graph, self.policy.diagram.arrows, {}

        def rate(name: tuple, point: Point) -> Node:
            if name[0] == "entry":
                mu = graph.sum(mu for k, mu in point.mu.items() if arrows[k].target == name[1])
                return mu * point.shares[name[2]]
            amount, on = (point.paid if name[0] == "cf" else point.present)[name[1]], name[1].flow.transitions
            return amount * graph.sum(mu for k, mu in point.mu.items() if k in on) if on else amount

        for name, variable in outcomes.items():
            if name[0] != "retired":
                gains[variable] = graph.dot((point.exposure, rate(name, point)) for point in points)
        return gains

    def _entries(
        self, node: MeshNode, totals: _Outcomes, of_entrants: Mapping[int, Sequence[_Outcomes]]
    ) -> dict[tuple[int, int], Node]:
        """The weight of each new cohort: those who come from older ones, and those who move again."""
        builder, graph = self.policy.builder, self.policy.graph
        entries = {name[1:]: builder.variable(total) for name, total in totals.items() if name[0] == "entry"}
        is_going, rounds = builder.variable(node.has_interval), builder.variable()
        with builder.loop(is_going & (rounds < MOST_ROUNDS)):
            again = self._with_entrants(totals, entries, of_entrants)
            better = {variable: again["entry", *key] for key, variable in entries.items()}
            is_moving = graph.any(abs(new - old) > abs(new) * _SETTLED for old, new in better.items())
            changes = {variable: is_going.pick(new, variable) for variable, new in better.items()}
            builder.assign(changes | {is_going: is_going & is_moving.otherwise(0), rounds: rounds + 1})
        builder.assign({self.trouble.is_inexact: self.trouble.is_inexact | is_going})
        return entries

    @staticmethod
    def _with_entrants(
        totals: _Outcomes,
        entries: Mapping[tuple[int, int], Node],
        of_entrants: Mapping[int, Sequence[_Outcomes]],
    ) -> dict[tuple, Node]:
        totals = dict(totals)
        for (state, k), weight in entries.items():
            for name, value in of_entrants[state][k].items():
                totals[name] = weight.weigh(value, totals[name])
        return totals
