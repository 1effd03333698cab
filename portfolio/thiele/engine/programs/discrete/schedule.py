"""How the forward and the backward pass over a discrete product go from step to step.

A valuation date inside a step leaves a part step, which stands alone. Whole steps go in runs: a run lasts
until some lane reaches a jump in a formula, a lump sum, a row of the projection, its issue or its term.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from thiele.engine.programs.discrete.step import Step, first_step
from thiele.engine.programs.jumps import Jump, months_to_nearest
from thiele.engine.programs.policy import Instant, Policy, Stream
from thiele.engine.programs.projection_rows import ProjectionRows
from thiele_kernels.compiler.graph import Node
from thiele_kernels.tolerances import SAME_DATE


@contextmanager
def part_step(policy: Policy, streams: Sequence[Stream]) -> Iterator[tuple[Step, Instant]]:
    """The step that holds the valuation date, and that date. A block with no part step skips it whole."""
    is_part, zero = policy.has_part_step, policy.graph.zero
    with policy.builder.when(is_part):
        yield Step(policy, streams, zero, has_begun=is_part), Instant(policy.entered, policy.elapsed)


def first_whole_step(policy: Policy) -> Node:
    steps = (policy.entered - first_step(policy).date) / policy.step
    return policy.in_term.pick(steps.ceil(), math.inf)


def steps_to_jump(policy: Policy, jumps: Iterable[Jump]) -> Node:
    """Errs early, which costs a refresh. To err late would be wrong."""
    months = months_to_nearest(policy.graph, jumps)
    return months.fma(1 / policy.step, -SAME_DATE / policy.step).ceil().max(1).otherwise(1)


def lump_sums(streams: Iterable[Stream]) -> list[Stream]:
    return [stream for stream in streams if stream.flow.at is not None]


@contextmanager
def each_row(rows: ProjectionRows, step: Step, first: Node, last: Node) -> Iterator[tuple[Node, Node]]:
    """Each row from the first to the last that a step holds, and the lanes that have it."""
    builder = step.policy.builder
    if rows.layout.every >= step.policy.step:
        with builder.when(due := step.is_live & (first <= last)):
            yield first, due
        return
    row = builder.variable(first)
    with builder.loop(due := step.is_live & (row <= last)):
        yield row, due
        builder.assign({row: row + due})
