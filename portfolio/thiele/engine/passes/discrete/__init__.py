"""The two passes over a discrete product, written as programs for the lane machine."""

from collections.abc import Sequence

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.contract import Contract, Stream
from thiele.engine.passes.discrete.chain import Forward
from thiele.engine.passes.discrete.recursion import Backward
from thiele.engine.passes.discrete.step import Chain, Step, first_step
from thiele.engine.passes.sheet import Pass, Sheet


def run_passes(contract: Contract, streams: Sequence[Stream], sheet: Sheet | None, variance: bool) -> Pass:
    forward = Forward(contract, streams, sheet)
    result = Pass(
        list(forward.present.values()), fault=contract.graph.sum([forward.fault, *forward.held.values()])
    )
    reserves = sheet if sheet and sheet.layout.reserves else None
    if variance or reserves:
        spread = Backward(contract, [stream for stream in streams if stream.sign], reserves, variance).spread
        result.variance = contract.graph.dot(
            (contract.starts_in(state), value) for state, value in spread.items()
        )
    return result


def checks(contract: Contract, counter: Node) -> list[Node]:
    """All that step number `counter` reads, for a diagnosis. Each is a fault only where it is used."""
    graph, end = contract.graph, first_step(contract).date + (counter + 1) * contract.step
    step = Step(contract, counter, has_begun=end > contract.entered)
    found = [step.validity(state, explained=True) for state in range(len(contract.product.states))]
    since = contract.at(step.start.date.max(contract.entered))
    idle = Chain(
        dict.fromkeys(range(len(contract.rates)), graph.zero), [graph.one] * len(contract.product.states)
    )
    return found + [
        payment.present[0].weigh(payment.present[1], 0)
        for payment in step.payments(contract.streams, idle, since)
    ]
