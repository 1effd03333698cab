"""What the passes find for the policy in each lane."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from thiele.engine.programs.policy import Stream
from thiele_kernels.compiler.graph import Graph, Node


@dataclass(frozen=True, slots=True)
class PresentValues:
    of: Mapping[Stream, Node]
    fault: Node  # NaN where something went wrong that no result shows
    variance: Node | None = None
    reserves: Mapping[int, Node] | None = None  # by state, where the backward pass has found them
    stuck: Node | None = None  # the date at which a continuous product could not go on
    stuck_clock: Node | None = None  # the months in its state of the life for which it could not


def net_outgo(graph: Graph, present: Mapping[Stream, Node]) -> Node:
    outgo = graph.sum(value for stream, value in present.items() if stream.flow.sign > 0)
    return outgo - graph.sum(value for stream, value in present.items() if stream.flow.sign < 0)


def checked(status: Node, values: Iterable[Node]) -> Node:
    """The status, or NaN where a value is not finite."""
    for node in dict.fromkeys(values):
        if node.bounds.may_be_nan or not math.isfinite(node.bounds.high - node.bounds.low):
            status = node.apply("fma", 0, status)
    return status
