"""The payments on a scenario's moves at the valuation date. `Policy.starts_in` has the moves themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from thiele.engine.formulas.placeholders import STEP_LENGTH, running
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.present_values import PresentValues
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele.engine.programs.readings import read_today
from thiele.engine.programs.reserve_calls import bound
from thiele.names import CLOCK
from thiele_kernels.compiler.graph import Node, postorder, substituted

Claims = Mapping[int, Mapping[Stream, Node]]  # by arrow, what one who takes it is paid


def claims(policy: Policy, streams: Sequence[Stream]) -> Claims:
    return {
        k: {stream: _claim(policy, stream, k) for stream in streams if k in stream.flow.transitions}
        for k in policy.moves
    }


def _claim(policy: Policy, stream: Stream, arrow: int) -> Node:
    graph, (amount, start, until, _, _) = policy.graph, stream.schedule
    changes = {running(graph, CLOCK): running(graph, CLOCK, policy.spell_start)}
    changes |= {
        n: graph.zero
        for n in postorder([amount])
        if n.op == "due" or (n.op, n.data) == ("running", STEP_LENGTH)
    }
    amount = bound(
        policy, substituted([amount], graph, changes)[0], policy.diagram.arrows[arrow].source, True
    )
    is_paid = (policy.moves[arrow] > 0).pick((start <= policy.entered) & (policy.entered < until))
    return is_paid.pick(read_today(policy, amount))


def pay(policy: Policy, paid: Claims, rows: ProjectionRows | None, present: PresentValues) -> PresentValues:
    """The present values, and the projection's first row, with the moves' payments."""
    expected: dict[Stream, Node] = {}
    for k, own in paid.items():
        expected |= {
            stream: policy.moves[k].fma(amount, expected.get(stream, 0)) for stream, amount in own.items()
        }
    if rows and rows.layout.cash and expected:
        projected = [(stream, amount) for stream, amount in expected.items() if stream.is_projected]
        rows.write_payments_at_once(projected)
    return replace(
        present, of={stream: value + expected.get(stream, 0) for stream, value in present.of.items()}
    )


def with_variance(policy: Policy, paid: Claims, present: PresentValues) -> PresentValues:
    """Whether a policy moves is a matter of chance too."""
    assert present.variance is not None and present.reserves is not None
    graph, arrows, reserves = policy.graph, policy.diagram.arrows, present.reserves
    at_risk = {}
    for k, own in paid.items():
        source, target = (reserves.get(state, graph.zero) for state in arrows[k])
        outgo = graph.sum(amount * stream.sign for stream, amount in own.items())
        at_risk[k] = (policy.moves[k] > 0).pick(outgo + target - source)
    mean = graph.dot((policy.moves[k], amount) for k, amount in at_risk.items())
    gaps = [(policy.moves[k], (amount - mean) * (amount - mean)) for k, amount in at_risk.items()]
    staying = (1 - graph.sum(policy.moves.values()), mean * mean)
    return replace(present, variance=graph.dot([*gaps, staying], present.variance))
