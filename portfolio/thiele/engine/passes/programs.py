"""The programs that value a basis. Each has the output `status`, which is NaN for a policy with a fault."""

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
NET_PREMIUMS = {"net": "net_premium", "fpt": "fpt_premium"}  # the supplied column of each measure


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
        status = ~contract.in_term
        for node in dict.fromkeys((*outputs.values(), *faults)):
            status = node.apply("fma", 0, status)
        outputs = {**outputs, **(unchecked or {}), STATUS: status}
        if self.found.stuck is not None:
            outputs["stuck"] = self.found.stuck
        return contract.finish(outputs, sheet.columns if sheet else ())


def net_outgo(contract: Contract, present: Mapping[Stream, Node]) -> Node:
    outgo = contract.graph.sum(value for stream, value in present.items() if stream.flow.kind != "premium")
    return outgo - contract.graph.sum(
        value for stream, value in present.items() if stream.flow.kind == "premium"
    )


def today(contract: Contract) -> Moment:
    """At the valuation date, or at issue where that is still to come."""
    return Moment(contract, contract.at(contract.entered), ending=contract.entered.equals(contract.end))


def net_streams(contract: Contract, premium: Node, unit: int) -> tuple[list[Stream], list[Stream]]:
    """The benefits as they are, and the premium cash flows with another premium."""
    pairs = zip(contract.streams, contract.basis.schedules, strict=True)
    paying = [
        s.paying(contract.adopt(old.amount, premium), unit) for s, old in pairs if s.flow.kind == "premium"
    ]
    return [stream for stream in contract.streams if stream.flow.kind == "benefit"], paying


def valuation(basis: Basis, measures: tuple[str, ...], every_months: int | None) -> Program:
    """A policy's results. `std` is still a variance. With `every_months` the sheet is its projection."""
    contract = Contract(basis)
    count, streams = contract.adopt(basis.count), contract.streams
    nets = {
        measure: net_streams(contract, contract.supplied(NET_PREMIUMS[measure]), unit)
        for unit, measure in enumerate(NET_PREMIUMS, 1)
        if measure in measures
    }
    layout = Layout(every_months, "expected", "cf") if every_months else None
    passes = Passes.over(
        contract, [*streams, *(s for net in nets.values() for s in net[1])], layout, "std" in measures
    )
    reserve, amounts = passes.reserve(streams), {}
    if passes.found.variance is not None and "std" in measures:
        amounts["std"] = passes.found.variance.max(0)
    for measure, (benefits, premiums) in nets.items():
        net = passes.reserve([*benefits, *premiums])
        amounts[f"reserve_{measure}"] = (contract.duration > 12).pick(net) if measure == "fpt" else net
    if basis.floor is not None:
        amounts["reserve_floored"] = contract.in_term.pick(
            reserve.max(today(contract).read(contract.adopt(basis.floor)))
        )
    premium = today(contract).read(contract.adopt(basis.premium))
    # An expired policy uses no premium, so one that cannot be worked out is no fault.
    premium = (contract.in_term | premium.apply("defined")).pick(premium)
    # Adding 0 turns -0 into 0.
    present = {stream: passes.present[stream].apply("fma", count, 0) for stream in streams}
    weighted = {name: amount.apply("fma", count, 0) for name, amount in amounts.items()}
    outputs = {"count": count, "premium": premium, "reserve": net_outgo(contract, present), **weighted}
    return passes.finish(outputs, {f"pv_{stream.flow.name}": value for stream, value in present.items()})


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
    checked = {"at_issue": passes.reserve(contract.streams)}
    return passes.finish(checked, {"fund": (read[f"in_{first}"] > _FEWEST_SURVIVORS).pick(fund, graph.nan)})


def by_state(basis: Basis, layout: Layout, everywhere: bool) -> Program:
    """The sheet of one policy, whatever its count."""
    contract = Contract(basis, everywhere=everywhere)
    passes = Passes.over(contract, contract.streams, layout)
    return passes.finish({"count": contract.graph.one, "reserve": passes.reserve(contract.streams)})


def standing(basis: Basis) -> Program:
    """Where a policy stands at the valuation date. Dates are months since issue."""
    contract = Contract(basis)
    return contract.finish({"duration": contract.duration, "end": contract.end, "state": contract.state})


def per_policy(basis: Basis, node: Node) -> Program:
    """Computes `value`, a formula at the valuation date."""
    contract = Contract(basis)
    moment = Moment(contract, contract.at(contract.duration))
    return contract.finish({"value": moment.read(contract.adopt(node))})
