"""The programs that value a basis. Each has the output `status`, which is NaN for a policy with a fault."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.launch import STATUS
from thiele.engine.formulas.basis import Basis
from thiele.engine.passes import continuous, discrete
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.moment import Moment
from thiele.engine.passes.sheet import Layout, Pass, Sheet

_FEWEST_SURVIVORS = 1e-9  # with fewer, the fund for each is mostly the rounding of the premium


@dataclass(frozen=True, slots=True)
class Passes:
    """A contract's forward and backward pass, and the program that ends with them."""

    contract: Contract
    sheet: Sheet | None
    found: Pass
    present: Mapping[Stream, Node]

    @staticmethod
    def over(
        contract: Contract, streams: Sequence[Stream], layout: Layout | None = None, variance: bool = False
    ) -> "Passes":
        sheet = Sheet(contract, layout) if layout else None
        found = (discrete if contract.step else continuous).run_passes(contract, streams, sheet, variance)
        return Passes(contract, sheet, found, dict(zip(streams, found.present, strict=True)))

    def reserve(self, streams: Iterable[Stream]) -> Node:
        return net_outgo(self.contract, {stream: self.present[stream] for stream in streams})

    def finish(self, outputs: Mapping[str, Node], unchecked: Mapping[str, Node] | None = None) -> Program:
        """`status` is 1 for an expired policy and 0 for another, if every output is finite."""
        contract, sheet = self.contract, self.sheet
        faults = [self.found.fault, *([sheet.fault] if sheet else []), contract.end, contract.state]
        outputs = {
            **outputs,
            **(unchecked or {}),
            STATUS: checked(~contract.in_term, [*outputs.values(), *faults]),
        }
        if self.found.stuck is not None:
            outputs["stuck"] = self.found.stuck
        return contract.finish(outputs, sheet.columns if sheet else ())


def checked(status: Node, values: Iterable[Node]) -> Node:
    """The status, or NaN where a value is not finite."""
    for node in dict.fromkeys(values):
        if node.value is None or not math.isfinite(node.value):
            status = node.apply("fma", 0, status)
    return status


def net_outgo(contract: Contract, present: Mapping[Stream, Node]) -> Node:
    outgo = contract.graph.sum(value for stream, value in present.items() if stream.flow.kind != "premium")
    return outgo - contract.graph.sum(
        value for stream, value in present.items() if stream.flow.kind == "premium"
    )


def today(contract: Contract) -> Moment:
    """At the valuation date, or at issue where that is still to come."""
    return Moment(contract, contract.at(contract.entered), ending=contract.entered.equals(contract.end))


def retrospective(basis: Basis) -> Program:
    """One policy's fund: its reserve, less what the premium left unfunded at issue, carried forward.

    The other states' reserves cancel, as the reserve at issue covers both the past and all of them.
    """
    contract = Contract(basis, "issue")
    passes = Passes.over(contract, contract.streams, Layout(1e6, "by state"))
    assert passes.sheet is not None
    first, graph = contract.product.states[0], contract.graph
    names = [name for name in (f"in_{first}", f"reserve_{first}", "discount") if name in passes.sheet.columns]
    read = {name: contract.asm.variable() for name in names}
    contract.asm.fetch(graph.zero, graph.one, {read[name]: passes.sheet.columns[name] for name in names})
    survivors = read[f"in_{first}"] * read["discount"]
    fund = read.get(f"reserve_{first}", graph.zero) - passes.reserve(contract.streams) / survivors
    return passes.finish(
        {"at_issue": passes.reserve(contract.streams)},
        {"fund": (read[f"in_{first}"] > _FEWEST_SURVIVORS).pick(fund, graph.nan)},
    )


def by_state(basis: Basis, layout: Layout, everywhere: bool) -> Program:
    """The sheet of one policy, whatever its count."""
    contract = Contract(basis, everywhere=everywhere)
    passes = Passes.over(contract, contract.streams, layout)
    return passes.finish({"count": contract.graph.one, "reserve": passes.reserve(contract.streams)})


def per_policy(basis: Basis, node: Node) -> Program:
    """Computes `value`, a formula at the valuation date."""
    contract = Contract(basis)
    moment = Moment(contract, contract.at(contract.duration))
    return contract.finish({"value": moment.read(contract.adopt(node))})
