"""The backward pass over one mesh: each cohort's reserve as at t = 0, and its variance."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.readings import discount_at
from thiele.engine.programs.semi_markov.cohorts import FIRST_COHORT, OWN, RETIRED, Cohorts
from thiele.engine.programs.semi_markov.forward import MOST_ROUNDS
from thiele.engine.programs.semi_markov.mesh import Mesh, MeshNode
from thiele.engine.programs.semi_markov.records import Records
from thiele.engine.programs.semi_markov.stay import Point, Trouble
from thiele_kernels.compiler.graph import Node, largest
from thiele_kernels.markov import renewal
from thiele_kernels.markov.cohorts import mean_reserve

_SETTLED = 1e-4  # of the tolerance: a round's change in a value on entry
_OnEntry = Mapping[int, Sequence[Sequence[Node]]]  # variables by state, moment and Gauss point


@dataclass(frozen=True, slots=True)
class Backward:
    policy: Policy
    mesh: Mesh
    states: Mapping[int, Cohorts]
    records: Records | None
    trouble: Trouble
    moments: Sequence[str]  # "reserve", and perhaps "variance"
    # The variables.
    variance: Node
    gap: Node  # the most that a row's reserve has moved since the mesh before
    size: Node  # the largest reserve at any row

    def emit(self, held: "Backward | None") -> None:
        """The pass for the reserves `held` goes node by node with this, which restores the probabilities."""
        builder, graph = self.policy.builder, self.policy.graph
        number = builder.variable(-(-self.mesh.last).apply("smallest"))
        passes = [(own, own._start(number)) for own in (self, held) if own]
        with builder.loop(number >= 0):
            node = self.mesh.node(number)
            for backward, on_entry in passes:
                with builder.when(node.has_interval):
                    backward._cross(node, on_entry)
                backward._settle(node)
            builder.assign({number: number - 1})
        if "variance" in self.moments:
            own = ((self.policy.starts_in(s), c.read(OWN, "variance")[0]) for s, c in self.states.items())
            builder.assign({self.variance: graph.dot(own)})

    def _start(self, last_node: Node) -> _OnEntry:
        builder = self.policy.builder
        builder.assign({self.gap: 0, self.size: 0})
        for cohorts in self.states.values():
            builder.clear([cohorts.tape(moment) for moment in self.moments], cohorts.first_row(last_node))
        return {
            state: [[builder.variable() for _ in renewal.POINTS] for _ in self.moments]
            for state in self.states
        }

    def _cross(self, node: MeshNode, on_entry: _OnEntry) -> None:
        """Back from the next node to this one."""
        number = node.number
        retired = {state: cohorts.read(RETIRED, *self.moments) for state, cohorts in self.states.items()}
        self._solve_entries(node, on_entry, retired)
        for state, cohorts in self.states.items():
            with cohorts.each(number, cohorts.first_row(number)) as row:
                is_active, values, hazard = self._value(
                    node, cohorts, row, node.has_interval, on_entry, retired[state]
                )
                survival, *old = cohorts.read(row, "survival", *self.moments)
                new = (is_active.pick(*pair) for pair in zip(values, old, strict=True))
                cohorts.write(
                    row, survival=survival * hazard.apply("exp"), **dict(zip(self.moments, new, strict=True))
                )

    def _solve_entries(
        self, node: MeshNode, on_entry: _OnEntry, retired: Mapping[int, Sequence[Node]]
    ) -> None:
        """Entrants may move again within the interval. The next interval's values are the first guess."""
        builder, graph = self.policy.builder, self.policy.graph
        is_going, rounds = builder.variable(node.has_interval), builder.variable()
        with builder.loop(is_going & (rounds < MOST_ROUNDS)):
            changes = [builder.variable() for _ in self.moments]
            for state, cohorts in self.states.items():
                k = builder.variable(len(renewal.POINTS) - 1)
                with builder.loop(k >= 0):
                    row = cohorts.first_row(node.number) + k
                    is_active, values, _ = self._value(node, cohorts, row, is_going, on_entry, retired[state])
                    updates = {k: k - 1}
                    for variables, value, change in zip(on_entry[state], values, changes, strict=True):
                        new = {v: (is_active & k.equals(j)).pick(value, v) for j, v in enumerate(variables)}
                        updates |= new | {change: largest([change, *(abs(x - v) for v, x in new.items())])}
                    builder.assign(updates)
            sizes = [
                largest([graph.zero, *(abs(v) for own in on_entry.values() for v in own[m])])
                for m in range(len(self.moments))
            ]
            scales = [sizes[0], *(size + sizes[0] * sizes[0] * 1e-6 for size in sizes[1:])]
            least = max(_SETTLED * self.policy.basis.tolerance, 1e-14)
            is_moving = graph.any(
                change > scale * least for change, scale in zip(changes, scales, strict=True)
            )
            builder.assign({is_going: is_going & is_moving.otherwise(0), rounds: rounds + 1})
        builder.assign({self.trouble.is_inexact: self.trouble.is_inexact | is_going})

    def _value(
        self,
        node: MeshNode,
        cohorts: Cohorts,
        row: Node,
        is_live: Node,
        on_entry: _OnEntry,
        retired: Sequence[Node],
    ) -> tuple[Node, list[Node], Node]:
        """The lanes that follow a cohort in the interval, its moments at its start there, and its hazard."""
        builder, graph, arrows = self.policy.builder, self.policy.graph, self.policy.diagram.arrows
        entered, last, *own = cohorts.read(row, "entered", "last", *self.moments)
        is_active = builder.variable(is_live & (last >= node.number))
        after = [
            builder.variable(last.equals(node.number).pick(*pair)) for pair in zip(retired, own, strict=True)
        ]
        mean, paid, square = builder.variable(), builder.variable(), builder.variable()

        def entering(k: int, point: Point, moment: int) -> Node:
            if arrows[k].target not in on_entry or moment == len(self.moments):
                return graph.zero
            return graph.dot(zip(point.shares, on_entry[arrows[k].target][moment], strict=True))

        def gains(years: Node, points: Sequence[Point]) -> dict[Node, Node]:
            rates = [_outgo(point, [s for s in point.present if s.flow.states]) for point in points]
            expected = squared = graph.zero
            for point, rate, so_far in zip(
                points, rates, renewal.partial_integrals(years, rates), strict=True
            ):
                expected = point.exposure.fma(rate, expected)
                for k, mu in point.mu.items():
                    claims = _outgo(point, [s for s in point.present if k in s.flow.transitions])
                    outcome, chance = claims + entering(k, point, 0), point.exposure * mu
                    # Less the reserve of those who stay, so that a nearly certain payment loses no digits.
                    at_risk = paid + so_far + outcome - after[0]
                    expected = chance.fma(outcome, expected)
                    squared = chance.fma(at_risk.fma(at_risk, entering(k, point, 1)), squared)
            return {mean: expected, paid: renewal.integral(years, rates), square: squared}

        hazard = cohorts.stays.follow(node, entered, is_active, gains)
        stay = (-hazard).apply("exp")
        values = [stay.fma(after[0], mean)]
        if "variance" in self.moments:
            shift = values[0] - after[0]
            values.append(stay.fma(paid.fma(paid, after[1]), square).less_product(shift, shift))
        return is_active, values, hazard

    def _settle(self, node: MeshNode) -> None:
        """Add what falls due at a node, and note the reserves if it is on a row."""
        builder, records = self.policy.builder, self.records
        is_on_row = records.row_at(node)[1] if records else self.policy.graph.zero
        found: dict[Hashable, Node] = {}
        weights: dict[Hashable, Node] = {}
        for state, cohorts in self.states.items():
            probability, mean, own = builder.variable(), builder.variable(), builder.variable()
            with builder.when(cohorts.stays.has_dues(node) | is_on_row):
                builder.assign(
                    dict(zip((probability, mean, own), self._add_dues(node, cohorts), strict=True))
                )
            if cohorts.weighted_by:
                found["held", state], weights["held", state] = mean, probability
            else:
                found |= {("mean", state): mean, ("own", state): own}
                weights |= {("mean", state): probability, ("own", state): self.policy.is_in(state)}
        if records and found:
            gaps = records.keep(node, found)
            if records.rows.layout.reserves == "by state":
                weights = {("mean", state): self.policy.graph.one for state in self.states}
            growth = self.policy.graph.one / discount_at(self.policy, self.policy.at(node.date))
            for variable, values in ((self.gap, gaps), (self.size, found)):
                most = largest(abs(weight.weigh(values[name], 0)) for name, weight in weights.items())
                builder.assign({variable: variable.max(is_on_row.pick(most * growth))})

    def _add_dues(self, node: MeshNode, cohorts: Cohorts) -> tuple[Node, Node, Node]:
        """Returns the state's probability, its mean reserve and the own spell's, both without arrears."""
        builder, graph, number = self.policy.builder, self.policy.graph, node.number
        probability, weighted, own, on_entry = (builder.variable() for _ in range(4))
        lives = cohorts.weighted_by or cohorts
        held = [builder.read(lives.history(name), number) for name in ("own", "retired")]
        with cohorts.each(number, cohorts.first_row(number)) as row:
            entered, last, reserve = cohorts.read(row, "entered", "last", "reserve")
            weight, survival, last_lived = lives.read(row, "weight", "survival", "last")
            is_active, arrears = node.exists & (last >= number), graph.zero
            value = reserve
            for stream, date, _, present in cohorts.stays.dues(node, entered):
                builder.assign(self.trouble.noted(present, date, date - entered, is_active))
                if stream.flow.paid == "arrears":
                    arrears += present * stream.sign
                else:
                    value += present * stream.sign
            cohorts.write(row, reserve=is_active.pick(value + arrears, reserve))
            has_lives = node.exists & (last_lived >= number)
            p = has_lives.pick((row >= FIRST_COHORT).pick(weight * survival, row.equals(OWN).pick(*held)))
            # Of these, the last that is followed has the reserve on entry.
            is_entering = row.equals(OWN) | (
                (number > 0) & (row.equals(RETIRED) | row.equals(cohorts.first_row(number) - 1))
            )
            builder.assign(
                {
                    probability: probability + p,
                    weighted: p.weigh(value, weighted),
                    own: (is_active & row.equals(OWN)).pick(value, own),
                    on_entry: (is_active & is_entering).pick(value, on_entry),
                }
            )
        return probability, mean_reserve(probability, weighted, on_entry), own


def _outgo(point: Point, streams: Sequence[Stream]) -> Node:
    return point.exposure.graph.sum(point.present[stream] * stream.sign for stream in streams)
