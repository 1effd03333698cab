"""A quicker program, whose results are either the same or hold a fault.

`weigh` guards against a fault in a factor whose weight is 0. That is rare, so a launch may try without the
guards, and go back to them if it meets a fault.
"""

from dataclasses import replace

from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.compiler.program import Array, Instruction, Program, flattened


def unguarded(program: Program) -> Program:
    """No two values may share a register yet. A guard stays if the fault could turn into a number."""
    watched = _watched(program)

    def changed(instruction: Instruction) -> Instruction:
        is_free = instruction.name == "weigh" and instruction.target not in watched
        return instruction._replace(
            name="fma" if is_free else instruction.name,
            header=tuple(map(changed, instruction.header)),
            body=tuple(map(changed, instruction.body)),
        )

    return replace(program, body=tuple(map(changed, program.body)))


def _watched(program: Program) -> set[int | Array | None]:
    """The registers and tapes from which a fault can reach an instruction that does not pass it on."""
    watched: set[int | Array | None] = set()
    known = -1
    while known < len(watched):
        known = len(watched)
        for instruction in flattened(program.body):
            name, operands = instruction.name, instruction.operands
            if name == "write":
                watched.update(operands if program.arrays[instruction.array] in watched else operands[:1])
            elif instruction.target in watched or not _keeps_faults(name):
                watched.update(operands)
            if instruction.reads_tape and instruction.target in watched:
                watched.add(program.arrays[instruction.array])
    return watched


def _keeps_faults(name: str) -> bool:
    return name == "copy" or (name in OPERATIONS and OPERATIONS[name].keeps_faults)
