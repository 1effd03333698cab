"""A program as the lane machine reads it: rows of (opcode, target, a, b, c), with jumps for control flow."""

from collections.abc import Iterable

import numpy as np

from thiele_kernels.codegen.instructions import OTHERS
from thiele_kernels.compiler.operations import OPERATIONS
from thiele_kernels.compiler.program import Instruction, Program

ROW = 5
# How many operands each has. c is the array of one that has an array.
PLAIN = {
    **{name: op.arithmetic.__code__.co_argcount for name, op in OPERATIONS.items() if op.arithmetic},
    **OTHERS,
}
# unless  go to row c unless register a is above 0 in some lane
# back    count b as work, and go to row c
# repeat  take so many steps as register a says
# next    count b as work, move the counter by a, and go to row c if there are steps left
CONTROL = ("unless", "back", "repeat", "next", "halt")
OPCODES = {name: opcode for opcode, name in enumerate((*PLAIN, *CONTROL))}


def bytecode(program: Program) -> np.ndarray:
    rows: list[list[int]] = []
    _encode(program.body, rows)
    return np.array([*rows, [OPCODES["halt"], 0, 0, 0, 0]], np.int32)


def _encode(instructions: Iterable[Instruction], rows: list[list[int]]) -> None:
    for instruction in instructions:
        name, operands, start = instruction.name, instruction.operands, len(rows)
        if name in ("when", "while"):
            _encode(instruction.header, rows)
            rows.append(test := [OPCODES["unless"], 0, operands[0], 0, 0])
            _encode(instruction.body, rows)
            if name == "while":
                rows.append([OPCODES["back"], 0, 0, instruction.work, start])
            test[-1] = len(rows)
        elif name == "repeat":
            rows.append([OPCODES["repeat"], 0, operands[0], 0, 0])
            _encode(instruction.body, rows)
            rows.append([OPCODES["next"], 0, instruction.literal, instruction.work, start + 1])
        else:
            fields = [*operands, *(0, 0, instruction.array)[len(operands) :]]
            rows.append([OPCODES[name], instruction.target or 0, *fields])
