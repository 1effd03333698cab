"""A program as text, for people."""

from collections.abc import Iterable, Iterator

from thiele_kernels.compiler.program import Instruction, Program
from thiele_kernels.compiler.tables import Tape

_WITH_ARRAYS = ("gather", "broadcast", "recall", "read_step", "read", "read_lanes", "write")


def listing(program: Program) -> str:
    lines = [f"r{register} = column {name}" for register, name in program.columns.items()]
    lines += (f"r{register} = parameter {name}" for register, name in program.parameters.items())
    lines += _lines(program, program.body, "")
    lines += (f"output {name} = r{register}" for name, register in program.outputs.items())
    return "\n".join(lines)


def _lines(program: Program, instructions: Iterable[Instruction], indent: str) -> Iterator[str]:
    for instruction in instructions:
        operands = [_operand(program, register) for register in instruction.operands]
        if instruction.name in _WITH_ARRAYS:
            array = program.arrays[instruction.array]
            operands.insert(
                0, f"tape {array.name}" if isinstance(array, Tape) else f"table {instruction.array}"
            )
        match instruction.name:
            case "when":
                yield f"{indent}if any {operands[0]}:"
            case "while":
                yield f"{indent}loop:"
                yield from _lines(program, instruction.header, indent + "    ")
                yield f"{indent}    leave unless any {operands[0]}"
            case "repeat":
                yield f"{indent}repeat {operands[0]} times, with counter += {instruction.literal}:"
            case name:
                target = "" if instruction.target is None else f"r{instruction.target} = "
                yield f"{indent}{target}{name} {', '.join(operands)}".rstrip()
        yield from _lines(program, instruction.body, indent + "    ")


def _operand(program: Program, register: int) -> str:
    return f"{program.constants[register]:.12g}" if register in program.constants else f"r{register}"
