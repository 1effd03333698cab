"""A valuation in two programs: passes that value the units, and a formula that scales them by policy."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.programs.passes import Passes
from thiele.engine.programs.per_policy import plain
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import checked
from thiele.engine.programs.projection_rows import Layout
from thiele.engine.programs.units import Units
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.routine import Routine
from thiele_kernels.compiler.statements import Port


@dataclass(frozen=True, slots=True)
class OfPoint:
    """A column of the scaling: this output of the passes, for the policy's model point."""

    output: Hashable


@dataclass(frozen=True, slots=True)
class Total:
    """A column of the passes: this output of the weights, added up over the point's policies."""

    output: Hashable


@dataclass(frozen=True, slots=True)
class Stages:
    weights: Routine | None  # for the projection of merged policies
    passes: Routine
    scaling: Routine
    shares: Routine | None  # of simulated passes: each unit's weight times the count
    flows: Mapping[Hashable, str]  # the cash flow of each unit


def _finite(x: Node) -> Node:
    return x.apply("multiply", 0).is_defined().pick(x)


class Scaling:
    """Write the results in terms of `present`, `variance` and `is_expired`, and then ask for the `stages`."""

    def __init__(self, policy: Policy, streams: Sequence[Stream], parted: bool) -> None:
        self.policy, self.units, self._parted = policy, Units(policy, streams, parted), parted
        self._numbers = {unit: k for k, unit in enumerate(self.units.streams)}
        self.is_expired, self.variance = (
            policy.graph.column(OfPoint(name)) for name in (Port.STATUS, "variance")
        )
        self.present = {stream: self.scaled(terms) for stream, terms in self.units.terms.items()}

    def scaled(self, terms: Sequence[tuple[Node, Stream]]) -> Node:
        graph = self.policy.graph
        total = graph.zero
        for weight, unit in terms:
            if weight.value != 0:
                total = graph.column(OfPoint(self._numbers[unit])).weigh(weight, total)
        return total

    def stages(
        self,
        outputs: Mapping[Hashable, Node],
        unchecked: Mapping[Hashable, Node],
        layout: Layout | None = None,
        variance: bool = False,
        merged: bool = False,
        discount: Node | None = None,
    ) -> Stages:
        """The projection of `merged` policies is that of one with their mean weights and total count.

        The passes discount to t = 0. `discount` is the factor of a later valuation date.
        """
        policy, units, graph = self.policy, self.units, self.policy.graph
        count, weights = policy.adopt(policy.basis.count), None
        whole = [s for s in units.terms if (layout and s.is_projected) or (variance and s.sign)]
        # A fault in a weight must stay with its own policy, where the scaling judges it.
        means = {weight: _finite(weight) for weight in units.weights()}
        if merged and layout:
            weights = plain({"count": _finite(count), **{k: _finite(w * count) for k, w in enumerate(means)}})
            count = graph.column(Total("count"))
            means = {w: (count > 0).pick(graph.column(Total(k)) / count) for k, w in enumerate(means)}
        if self._parted:
            whole = [units.reweighted(stream, means) for stream in whole]
        # A stream that is its own unit is followed once.
        followed = {
            unit: stream if stream in whole and not self._parted else unit
            for stream, terms in units.terms.items()
            for _, unit in terms
        }
        streams = list(dict.fromkeys([*followed.values(), *whole]))
        passes = Passes.emit(policy, streams, layout, weight=count, variance=variance)
        found: dict[Hashable, Node] = {
            k: passes.present.of[followed[unit]] for unit, k in self._numbers.items()
        }
        if discount is not None:
            found = {k: policy.in_term.pick(value / discount) for k, value in found.items()}
        if variance:
            assert passes.present.variance is not None
            found["variance"] = passes.present.variance
        status = checked(self.is_expired, outputs.values())
        routine = passes.finish(found)
        return Stages(
            weights,
            routine,
            plain({**outputs, **unchecked, Port.STATUS: status}),
            self._shares() if routine.simulation_column else None,
            {k: unit.flow.name for unit, k in self._numbers.items()},
        )

    def _shares(self) -> Routine:
        count = self.policy.adopt(self.policy.basis.count)
        terms = (term for terms in self.units.terms.values() for term in terms)
        return plain({self._numbers[unit]: _finite(weight * count) for weight, unit in terms})
