"""A valuation in two programs: passes that value the units, and a formula that scales them by policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.draft import plain
from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.launch import STATUS, UNIT
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.programs import Passes, checked
from thiele.engine.passes.sheet import Layout
from thiele.engine.passes.units import Units

TOTAL_COUNT = "weight count"


@dataclass(frozen=True, slots=True)
class Stages:
    passes: Program
    scaling: Program
    weights: Program | None  # for a sheet of merged policies: what to add up over them, times their counts


def _finite(x: Node) -> Node:
    return x.apply("multiply", 0).apply("defined").pick(x)


class Staging:
    """Write the results in terms of `present`, `variance` and `is_expired`, and then `finish`."""

    def __init__(self, contract: Contract, streams: Sequence[Stream], parted: bool) -> None:
        self.contract, self.units = contract, Units(contract, streams, parted)
        self._parted = parted
        self._names = {unit: f"{UNIT}{k}" for k, unit in enumerate(self.units.streams)}
        self.is_expired, self.variance = (contract.supplied(UNIT + name) for name in (STATUS, "variance"))
        self.present = {stream: self.scaled(terms) for stream, terms in self.units.terms.items()}

    def scaled(self, terms: Sequence[tuple[Node, Stream]]) -> Node:
        total = self.contract.graph.zero
        for weight, unit in terms:
            if weight.value != 0:
                total = self.contract.supplied(self._names[unit]).weigh(weight, total)
        return total

    def finish(
        self,
        outputs: Mapping[str, Node],
        unchecked: Mapping[str, Node],
        layout: Layout | None = None,
        variance: bool = False,
        merged: bool = False,
    ) -> Stages:
        """The sheet of `merged` policies is that of one with their mean weights and their total count."""
        contract, units = self.contract, self.units
        count, weights = contract.adopt(contract.basis.count), None
        whole = [stream for stream in units.terms if stream.sign] if layout or variance else []
        # A fault in a weight must stay with its own policy, where the scaling judges it.
        means = {weight: _finite(weight) for weight in units.weights()}
        if merged and layout:
            names = {weight: f"weight {k}" for k, weight in enumerate(means)}
            weights = plain({TOTAL_COUNT: _finite(count), **{names[w]: _finite(w * count) for w in names}})
            count = contract.supplied(UNIT + TOTAL_COUNT)
            means = {w: (count > 0).pick(contract.supplied(UNIT + name) / count) for w, name in names.items()}
        if self._parted:
            whole = [units.reweighted(stream, means) for stream in whole]
        # A stream that is its own unit is followed once.
        followed = {
            u: s if s in whole and not self._parted else u
            for s, terms in units.terms.items()
            for _, u in terms
        }
        passes = Passes.over(contract, list(dict.fromkeys([*followed.values(), *whole])), layout, variance)
        found = {name: passes.present[followed[unit]] for unit, name in self._names.items()}
        if variance:
            assert passes.found.variance is not None
            found[UNIT + "variance"] = passes.found.variance
        first = passes.finish(found, {"count": count} if layout else {})
        first = replace(first, outputs={**first.outputs, UNIT + STATUS: first.outputs[STATUS]})
        return Stages(
            first,
            plain({**outputs, **unchecked, STATUS: checked(self.is_expired, outputs.values())}),
            weights,
        )
