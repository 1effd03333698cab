"""Parts a block of instructions into control flow, and segments in which no lane needs another.

A processor with few or narrow registers takes a whole segment through one strip of the lanes, and then
through the next. Only the values that outlive the segment go to memory.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from thiele_kernels.compiler.program import Instruction, flattened


class Part(NamedTuple):
    """A segment, which may begin with an innermost loop; or else one instruction that needs all lanes."""

    instructions: Sequence[Instruction]
    is_segment: bool
    live_after: frozenset[int]  # the registers that may be read later


def parts(block: Sequence[Instruction], live_after: frozenset[int]) -> list[Part]:
    found = []
    for instructions in reversed(list(_grouped(block))):
        is_segment = _is_lanewise(instructions[0]) or _is_lanewise_loop(instructions[0])
        found.append(Part(instructions, is_segment, live_after))
        live_after = live_before(instructions, live_after)
    return found[::-1]


def live_before(instructions: Sequence[Instruction], live_after: frozenset[int]) -> frozenset[int]:
    """A body may not run, so what it writes stays live."""
    live = set(live_after)
    for instruction in reversed(instructions):
        if instruction.has_body:
            inside = live_before(instruction.body, frozenset(live)) | live | set(instruction.operands)
            live = set(live_before(instruction.header, inside))
        else:
            live.discard(instruction.target)
            live.update(instruction.operands)
    return frozenset(live)


def used(instructions: Sequence[Instruction]) -> set[int]:
    return {r for one in flattened(instructions) for r in (one.target, *one.operands) if r is not None}


def _grouped(block: Sequence[Instruction]) -> Iterator[list[Instruction]]:
    segment: list[Instruction] = []
    tapes_written: set[int] = set()
    for instruction in block:
        # Uniform values are worked out ahead of the strips, which would be before the segment's writes.
        must_wait = (
            instruction.gives_uniform and instruction.reads_tape and instruction.array in tapes_written
        )
        if segment and (must_wait or not _is_lanewise(instruction)):
            yield segment
            segment, tapes_written = [], set()
        if _is_lanewise(instruction) or _is_lanewise_loop(instruction):
            segment.append(instruction)
        else:
            yield [instruction]
        if instruction.name == "write":
            tapes_written.add(instruction.array)
    if segment:
        yield segment


def _is_lanewise(instruction: Instruction) -> bool:
    return not instruction.has_body and instruction.name not in ("smallest", "set_counter")


def _is_lanewise_loop(loop: Instruction) -> bool:
    """Where uniform values are known, the strips share them, and so take each turn together."""
    is_counted = loop.name == "repeat" or (loop.name == "while" and loop.target is not None)
    return is_counted and not loop.is_uniform and all(map(_is_lanewise, (*loop.header, *loop.body)))
