"""The two passes over a continuous product, written as programs for the lane machine."""

from collections.abc import Sequence

from thiele.engine.compiler.graph import Node
from thiele.engine.passes import decrements
from thiele.engine.passes.continuous.interval import HAIR, annual_rates
from thiele.engine.passes.continuous.kolmogorov import Forward
from thiele.engine.passes.continuous.reserves import Backward
from thiele.engine.passes.continuous.sweep import magnitude
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.moment import Moment
from thiele.engine.passes.sheet import Pass, Sheet


def run_passes(contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool) -> Pass:
    forward = Forward(contract, streams, sheet)
    result = Pass(list(forward.present.values()), fault=forward.fault, stuck=forward.stepper.stuck())
    reserves = sheet if sheet and sheet.layout.reserves else None
    if variance or reserves:
        real = [stream for stream in streams if stream.sign]
        scale = magnitude([contract.graph.zero, *(forward.present[stream] for stream in real)])
        backward = Backward(contract, real, reserves, variance, scale, forward.stepper.failed)
        result.fault = forward.fault + backward.fault
        result.stuck = forward.fault.apply("defined").pick(backward.stepper.stuck(), forward.stepper.stuck())
        result.variance = contract.graph.dot(
            (contract.starts_in(s), value) for s, value in backward.spread.items()
        )
    return result


def checks(contract: Contract, date: Node) -> list[Node]:
    """All that is read at a date, for a diagnosis. Each is a fault only where it is used."""
    moment, ending = (Moment(contract, contract.at(date), ending=ending) for ending in (0, 1))
    found, is_live = [], date < contract.end
    for state in range(len(contract.product.states)):
        rates = [moment.read(contract.rates[k]).min(decrements.CERTAIN) for k in contract.exits(state)]
        if qs := annual_rates(contract, moment, state)[1]:
            rates.append(decrements.validity(contract.product, state, qs, explained=True))
        found += [(is_live & contract.reaches([state])).pick(rate) for rate in rates]
    for stream in (stream for stream in contract.streams if stream.flow.at is None):
        amount, start, until, _, period = stream.schedule
        is_paid, reader = moment.is_open(stream), moment
        if stream.flow.frequency is not None:
            if stream.flow.paid == "arrears":
                is_open = (date > start) & (date <= until + HAIR) & (date > contract.entered)
                is_paid, reader = contract.reaches(stream.flow.states).pick(is_open), ending
            instalments = ((date - start) / period).snapped(HAIR)
            is_paid = is_paid.pick(instalments.floor().equals(instalments))
        found.append(is_paid.pick(reader.read(amount)))
    return [*found, contract.in_term.pick(moment.discount())]
