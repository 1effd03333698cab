"""The programs that give a policy's results."""

from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.reasons import Source
from thiele.engine.formulas.basis import Basis
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.programs import net_outgo, today
from thiele.engine.passes.sheet import Layout
from thiele.engine.passes.stages import Stages, Staging

NET_PREMIUMS = {"net": "net_premium", "fpt": "fpt_premium"}  # the supplied column of each measure


def net_streams(contract: Contract, premium: Node, scale: int) -> list[Stream]:
    """The benefits as they are, and the premium cash flows with another premium."""
    pairs = zip(contract.streams, contract.basis.schedules, strict=True)
    paying = [
        s.paying(contract.adopt(old.amount, premium), scale) for s, old in pairs if s.flow.kind == "premium"
    ]
    return [*(stream for stream in contract.streams if stream.flow.kind == "benefit"), *paying]


def _staging(basis: Basis, measures: tuple[str, ...]) -> tuple[Staging, dict[str, list[Stream]]]:
    contract = Contract(basis)
    nets = {
        measure: net_streams(contract, contract.supplied(NET_PREMIUMS[measure]), scale)
        for scale, measure in enumerate(NET_PREMIUMS, 1)
        if measure in measures
    }
    streams = dict.fromkeys([*contract.streams, *(stream for net in nets.values() for stream in net)])
    # A continuous product's error is measured against its largest present value, so that needs the amounts.
    return Staging(contract, list(streams), parted=contract.step > 0), nets


def unit_sources(basis: Basis, measures: tuple[str, ...]) -> list[Source] | None:
    """The columns in which policies must agree to be valued as one, if any can be."""
    return (
        _staging(basis, measures)[0].units.sources()
        if basis.product.step_months and "std" not in measures
        else None
    )


def valuation(basis: Basis, measures: tuple[str, ...], every_months: int | None, merged: bool) -> Stages:
    """`std` is still a variance. With `every_months` the sheet is the projection."""
    staging, nets = _staging(basis, measures)
    contract, present, in_term = staging.contract, staging.present, ~staging.is_expired
    count, amounts = contract.adopt(basis.count), {}
    if "std" in measures:
        amounts["std"] = staging.variance.max(0)
    for measure, streams in nets.items():
        net = net_outgo(contract, {stream: present[stream] for stream in streams})
        amounts[f"reserve_{measure}"] = (contract.duration > 12).pick(net) if measure == "fpt" else net
    if basis.floor is not None:
        reserve = net_outgo(contract, {stream: present[stream] for stream in contract.streams})
        amounts["reserve_floored"] = in_term.pick(
            reserve.max(today(contract).read(contract.adopt(basis.floor)))
        )
    premium = today(contract).read(contract.adopt(basis.premium))
    # An expired policy uses no premium, so one that cannot be worked out is no fault.
    premium = (in_term | premium.apply("defined")).pick(premium)
    # Adding 0 turns -0 into 0.
    values = {stream: present[stream].apply("fma", count, 0) for stream in contract.streams}
    outputs = {"count": count, "premium": premium, "reserve": net_outgo(contract, values)}
    outputs |= {name: amount.apply("fma", count, 0) for name, amount in amounts.items()}
    by_flow = {f"pv_{stream.flow.name}": value for stream, value in values.items()}
    layout = Layout(every_months, "expected", "cf") if every_months else None
    return staging.finish(outputs, by_flow, layout, "std" in measures, merged)
