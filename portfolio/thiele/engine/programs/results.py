"""The programs that give a policy's results."""

from collections.abc import Hashable

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import Computed, Source
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.present_values import net_outgo
from thiele.engine.programs.projection_rows import Layout
from thiele.engine.programs.readings import discount_at, read_today
from thiele.engine.programs.scaling import Scaling, Stages
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.graph import Node

NET_PREMIUMS = {"net": Computed.NET_PREMIUM, "fpt": Computed.FPT_PREMIUM}


def net_streams(policy: Policy, premium: Computed, scale: int) -> list[Stream]:
    """The benefits as they are, and the premium cash flows with another premium."""
    pairs, net = zip(policy.streams, policy.basis.schedules, strict=True), policy.graph.column(premium)
    paying = [s.paying(policy.adopt(old.amount, net), scale) for s, old in pairs if s.flow.kind == "premium"]
    return [*(stream for stream in policy.streams if stream.flow.kind == "benefit"), *paying]


def _scaling(basis: Basis, measures: tuple[str, ...]) -> tuple[Scaling, dict[str, list[Stream]]]:
    policy = Policy(ProgramBuilder(), basis)
    nets = {
        measure: net_streams(policy, premium, scale)
        for scale, (measure, premium) in enumerate(NET_PREMIUMS.items(), 1)
        if measure in measures
    }
    streams = dict.fromkeys([*policy.streams, *(stream for net in nets.values() for stream in net)])
    # A continuous product's error is measured against its largest present value, so that needs the amounts.
    return Scaling(policy, list(streams), parted=policy.step > 0), nets


def unit_inputs(basis: Basis, measures: tuple[str, ...]) -> list[Source | Computed] | None:
    """The columns in which policies must agree to be valued as one, if any can be."""
    if not basis.product.step_months or "std" in measures:
        return None
    found = _scaling(basis, measures)[0].units.inputs()
    return (
        None if set(found) & set(NET_PREMIUMS.values()) else found
    )  # those come too late to tell them apart


def valuation(basis: Basis, measures: tuple[str, ...], every_months: int | None, merged: bool) -> Stages:
    """`std` is still a variance. With `every_months` the passes make the projection."""
    scaling, nets = _scaling(basis, measures)
    policy, graph, present, in_term = (
        scaling.policy,
        scaling.policy.graph,
        scaling.present,
        ~scaling.is_expired,
    )
    count, amounts = policy.adopt(basis.count), {}
    if "std" in measures:
        amounts["std"] = scaling.variance.max(0)
    for measure, streams in nets.items():
        net = net_outgo(graph, {stream: present[stream] for stream in streams})
        amounts[f"reserve_{measure}"] = (policy.duration > 12).pick(net) if measure == "fpt" else net
    if basis.floor is not None:
        reserve = net_outgo(graph, {stream: present[stream] for stream in policy.streams})
        amounts["reserve_floored"] = in_term.pick(reserve.max(read_today(policy, policy.adopt(basis.floor))))
    premium = read_today(policy, policy.adopt(basis.premium))
    # An expired policy uses no premium, so one that cannot be worked out is no fault.
    premium = (in_term | premium.is_defined()).pick(premium)
    discount = discount_at(policy, Instant(policy.begin, policy.elapsed)) if basis.elapsed else None
    # Adding 0 turns -0 into 0.
    values = {stream: present[stream].apply("fma", count, 0) for stream in policy.streams}
    outputs: dict[Hashable, Node] = {"count": count, "premium": premium, "reserve": net_outgo(graph, values)}
    outputs |= {name: amount.apply("fma", count, 0) for name, amount in amounts.items()}
    # A fault in any of these shows in the reserve. A memo's does not.
    by_flow: dict[Hashable, Node] = {f"pv_{s.flow.name}": values[s] for s in policy.reserved}
    outputs |= {f"pv_{stream.flow.name}": value for stream, value in values.items() if not stream.sign}
    layout = None
    if every_months:
        rolls, has_profit = "rollforward" in measures, basis.held_on is not None
        layout = Layout(every_months, "expected", "cf", rollforward=rolls, profit=has_profit)
    return scaling.stages(outputs, by_flow, layout, "std" in measures, merged, discount)
