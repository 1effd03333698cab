"""The lane machine's own code: a loop that fetches a row of bytecode and branches to its instruction."""

from typing import Any

from llvmlite import ir

from thiele_kernels.codegen.instructions import Emitter
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import INDEX, WORD
from thiele_kernels.compiler.lanes import LANES, Lanes
from thiele_kernels.interpreter.bytecode import OPCODES, PLAIN, ROW


def source(target: Target) -> str:
    emitter = Emitter(target)
    builder, function = emitter.builder, emitter.function
    # Dispatch by comparisons: on AMD Zen 3, mispredicted indirect jumps doubled an instruction's cost.
    set.add(function.attributes, '"no-jump-tables"="true"')  # llvmlite does not list this one
    following, steps_left = emitter.local(WORD(0)), emitter.local(WORD(0))
    with emitter.strips(LANES):
        emitter.reset_counter(WORD(0))
        builder.store(WORD(0), following)
        _run_block(emitter, following, steps_left)
    emitter.finish()
    return str(emitter.module)


def _run_block(emitter: Emitter, following: Any, steps_left: Any) -> None:
    builder, function = emitter.builder, emitter.function
    fetch, halt = function.append_basic_block(), function.append_basic_block()
    builder.branch(fetch)

    builder.position_at_end(fetch)
    here = builder.load(following)
    row = builder.gep(emitter.bytecode, [here], source_etype=ir.ArrayType(INDEX, ROW))

    def field(k: int) -> Any:
        return builder.sext(emitter.fixed(builder.gep(row, [WORD(k)], source_etype=INDEX), INDEX), WORD)

    def operand(k: int) -> Any:
        return emitter.load(emitter.register(field(2 + k)))

    def go_to_c(test: Any) -> None:
        with builder.if_then(test):
            builder.store(field(4), following)

    builder.store(builder.add(here, WORD(1)), following)
    dispatch = builder.switch(field(0), halt)
    for name, opcode in OPCODES.items():
        if name == "halt":
            continue
        dispatch.add_case(WORD(opcode), block := function.append_basic_block(name))
        builder.position_at_end(block)
        match name:
            case "unless":
                go_to_c(builder.not_(emitter.vectors.any_above_zero(operand(0))))
            case "back":
                emitter.count_work(field(3))
                builder.store(field(4), following)
            case "repeat":
                builder.store(emitter.steps(emitter.vectors.first(operand(0))), steps_left)
            case "next":
                emitter.count_work(field(3))
                emitter.step(field(2))
                builder.store(left := builder.sub(builder.load(steps_left), WORD(1)), steps_left)
                go_to_c(builder.icmp_signed(">", left, WORD(0)))
            case _:
                operands = [Lanes(emitter.vectors, operand(k)) for k in range(PLAIN[name])]
                if (value := emitter.emit(name, operands, field(4))) is not None:
                    emitter.store(value, emitter.register(field(1)))
        builder.branch(fetch)

    builder.position_at_end(halt)
