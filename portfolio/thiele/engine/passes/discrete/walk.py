"""What the forward and the backward pass over a discrete product share: how they go from step to step.

A valuation date inside a step leaves a part step, which stands alone. Whole steps go in runs: a run lasts
until some lane reaches a jump in a formula, a lump sum, a row of the sheet, its issue or its term.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from thiele.engine.compiler.graph import Node
from thiele.engine.passes.contract import Contract, Instant, Stream
from thiele.engine.passes.discrete.step import Step, first_step
from thiele.engine.passes.moment import Gap, nearest
from thiele.engine.passes.sheet import Sheet


@contextmanager
def part_step(contract: Contract) -> Iterator[tuple[Step, Instant]]:
    """The step that holds the valuation date, and that date. A block with no part step skips it whole."""
    asm, date = contract.asm, first_step(contract).date
    is_part = contract.in_term & (date < contract.entered) & (date >= 0)
    with asm.when(is_part):
        number = asm.variable(slow=True)  # always 0, but it keeps the step's formulas inside this test
        asm.refresh()
        step = Step(contract, number, has_begun=is_part)
        yield step, Instant(contract.entered + number, number)


def first_whole_step(contract: Contract) -> Node:
    steps = (contract.entered - first_step(contract).date) / contract.step
    return contract.in_term.pick(steps.ceil(), math.inf)


def steps_to_jump(contract: Contract, gaps: Iterable[Gap]) -> Node:
    """Errs early, which costs a refresh. To err late would be wrong."""
    return nearest(contract, gaps).fma(1 / contract.step, -1e-9 / contract.step).ceil().max(1)


def lump_sums(streams: Iterable[Stream]) -> list[Stream]:
    return [stream for stream in streams if stream.flow.at is not None]


@contextmanager
def each_row(sheet: Sheet, step: Step, first: Node, last: Node) -> Iterator[tuple[Node, Node]]:
    """Each row from the first to the last that a step holds, and the lanes that have it."""
    asm = sheet.asm
    has_several = sheet.layout.every < sheet.contract.step
    row = asm.variable(first) if has_several else first
    with asm.when(due := step.is_live & (row <= last), again=has_several):
        yield row, due
        if has_several:
            asm.assign({row: row + due})
