"""Linear-scan register allocation: values that are never needed at the same time share a register.

That keeps the interpreter's registers in the processor's nearest cache.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from thiele_kernels.compiler.program import Instruction, Program, flattened


def allocated(scheduled: tuple[Program, set[int]]) -> Program:
    program, lasting = scheduled
    new = {register: k for k, register in enumerate(sorted(lasting))}
    released: dict[int, list[int]] = {}
    for register, end in _last_uses(program.body).items():
        if register not in lasting:
            released.setdefault(end, []).append(register)

    free: list[int] = []
    count = len(new)
    for position, instruction in enumerate(flattened(program.body)):
        # An instruction reads its operands before it writes, so its target may be one of them.
        free += (new[register] for register in released.get(position, ()))
        if instruction.target is not None and instruction.target not in new:
            if not free:
                free.append(count)
                count += 1
            new[instruction.target] = free.pop()
        free += (new[register] for register in released.get(-position - 1, ()))
    return replace(
        program,
        body=_renamed(program.body, new),
        registers=count,
        constants={new[register]: value for register, value in program.constants.items()},
        parameters={new[register]: name for register, name in program.parameters.items()},
        columns={new[register]: name for register, name in program.columns.items()},
        outputs={name: new[register] for name, register in program.outputs.items()},
    )


def _last_uses(body: Iterable[Instruction]) -> dict[int, int]:
    """The position at which each register is free again. -1 - p stands for just after position p.

    A value from outside a loop is needed until the loop's end.
    """
    defined: dict[int, int] = {}
    ends: dict[int, int] = {}
    position = 0

    def visit(instructions: Iterable[Instruction]) -> set[int]:
        nonlocal position
        read: set[int] = set()
        for instruction in instructions:
            start = position
            inside = visit(instruction.header)
            ends.update(dict.fromkeys(instruction.operands, position))
            if instruction.target is not None:
                defined.setdefault(instruction.target, position)
            position += 1
            inside |= visit(instruction.body) | set(instruction.operands)
            if instruction.is_loop:
                ends.update({register: -position for register in inside if defined.get(register, -1) < start})
            read |= inside
        return read

    visit(body)
    return ends


def _renamed(instructions: Iterable[Instruction], new: Mapping[int, int]) -> tuple[Instruction, ...]:
    return tuple(
        Instruction(
            name,
            None if target is None else new[target],
            tuple(new[register] for register in operands),
            may_be_nan,
            array,
            literal,
            _renamed(header, new) if header else (),
            _renamed(body, new) if body else (),
            uniform,
            gives,
        )
        for name, target, operands, may_be_nan, array, literal, header, body, uniform, gives in instructions
    )
