"""A program as one LLVM function. Its registers become LLVM's own values, and its loops real ones."""

from collections.abc import Iterable
from typing import Any

from thiele_kernels.codegen.instructions import Emitter
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import FLOAT, FLOATS, WORD
from thiele_kernels.compiler.lanes import Lanes
from thiele_kernels.compiler.program import Instruction, Program


def source(program: Program, target: Target) -> str:
    translation = _Translation(program, target)
    translation.block(program.body)
    return translation.finish()


class _Translation:
    def __init__(self, program: Program, target: Target) -> None:
        self._program, self._emitter = program, Emitter(target)
        self._builder, self._vectors = self._emitter.builder, self._emitter.vectors
        given = {*program.constants, *program.parameters, *program.columns}
        zero = self._vectors.constant(0)
        self._locals = {r: self._emitter.local(zero) for r in range(program.registers) if r not in given}
        # Each register's first lane is kept apart too, for uniform operands. LLVM drops what is not read.
        has_uniform = any(instruction.is_uniform for instruction in program.body)
        self._firsts = {r: self._emitter.local(FLOAT(0)) for r in self._locals if has_uniform}
        self._steps_left = self._emitter.local(WORD(0))
        self._rows: dict[int, Any] = {}  # by the register that an open loop counts in, the same as an integer

    def block(self, instructions: Iterable[Instruction]) -> None:
        for instruction in instructions:
            match instruction.name:
                case "when":
                    with self._builder.if_then(self._test(instruction)):
                        self.block(instruction.body)
                case "while" if instruction.target is not None:
                    self._count(instruction, instruction.target)
                case "read" | "write" if instruction.operands[0] in self._rows:
                    self._access(instruction)
                case "while":
                    self._while(instruction)
                case "repeat":
                    self._repeat(instruction)
                case _:
                    self._compute(instruction)

    def finish(self) -> str:
        for register in self._program.outputs.values():
            self._builder.store(self._value(register), self._emitter.register(WORD(register)), align=64)
        self._emitter.finish()
        return str(self._emitter.module)

    def _value(self, register: int) -> Any:
        if register in self._locals:
            return self._builder.load(self._locals[register])
        if register in self._program.literals:
            return self._vectors.constant(self._program.literals[register])
        address = self._emitter.register(WORD(register))
        if register in self._program.columns:
            return self._emitter.fixed(address, FLOATS)
        return self._vectors.spread(self._emitter.fixed(address, FLOAT))

    def _first(self, register: int) -> Any:
        if register in self._locals:
            return self._builder.load(self._firsts[register])
        if register in self._program.literals:
            return self._emitter.scalars.constant(self._program.literals[register])
        return self._emitter.fixed(self._emitter.register(WORD(register)), FLOAT)

    def _operand(self, instruction: Instruction, k: int) -> Any:
        register = instruction.operands[k]
        if instruction.is_uniform and instruction.is_uniform[k]:
            return self._vectors.spread(self._first(register))
        return self._value(register)

    def _test(self, instruction: Instruction) -> Any:
        if instruction.is_uniform and instruction.is_uniform[0]:
            return self._builder.fcmp_ordered(">", self._first(instruction.operands[0]), FLOAT(0))
        return self._vectors.any_above_zero(self._value(instruction.operands[0]))

    def _compute(self, instruction: Instruction) -> None:
        flags = instruction.may_be_nan or (True,) * len(instruction.operands)
        emitter, name, array, first = self._emitter, instruction.name, WORD(instruction.array), None
        if instruction.is_uniform and all(instruction.is_uniform):
            pairs = zip(instruction.operands, flags, strict=True)
            operands = [Lanes(emitter.scalars, self._first(r), may_be_nan) for r, may_be_nan in pairs]
            first = emitter.emit_uniform(name, operands, array)
        if first is None:
            operands = [
                Lanes(self._vectors, self._operand(instruction, k), nan) for k, nan in enumerate(flags)
            ]
            value = emitter.emit(name, operands, array, instruction.literal)
        else:
            value = self._vectors.spread(first)
        if instruction.target is not None:
            self._store(instruction.target, value, first)

    def _store(self, register: int, value: Any, first: Any = None) -> None:
        self._builder.store(value, self._locals[register])
        if self._firsts:
            self._builder.store(
                self._vectors.first(value) if first is None else first, self._firsts[register]
            )

    def _while(self, loop: Instruction) -> None:
        builder = self._builder
        header, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(header)
        builder.position_at_end(header)
        self.block(loop.header)
        builder.cbranch(self._test(loop), body, after)
        builder.position_at_end(body)
        self.block(loop.body)
        self._emitter.count_work(WORD(loop.work))
        builder.branch(header)
        builder.position_at_end(after)

    def _count(self, loop: Instruction, register: int) -> None:
        """To get a row's number out of a vector would cost more than a cohort's arithmetic."""
        builder = self._builder
        last = self._emitter.row_number(self._vectors.apply("floor", self._operand(loop, 1)))
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        self._emitter.count_work(builder.mul(builder.add(last, WORD(1)), WORD(loop.work)))
        builder.cbranch(builder.icmp_signed(">=", last, WORD(0)), body, after)
        builder.position_at_end(body)
        self._rows[register] = row = builder.phi(WORD)
        self.block((*loop.header, *loop.body))
        del self._rows[register]
        row.add_incoming(WORD(0), before)
        row.add_incoming(builder.add(row, WORD(1)), builder.block)
        builder.cbranch(builder.icmp_signed("<", row, last), body, after)
        builder.position_at_end(after)

    def _access(self, instruction: Instruction) -> None:
        row, target = self._rows[instruction.operands[0]], instruction.target
        address = self._emitter.row_address(WORD(instruction.array), row, target is not None)
        if target is None:
            self._builder.store(self._operand(instruction, 1), address, align=64)
        else:
            self._store(target, self._builder.load(address, typ=FLOATS, align=64))

    def _repeat(self, loop: Instruction) -> None:
        builder, emitter = self._builder, self._emitter
        body, after = builder.append_basic_block(), builder.append_basic_block()
        steps = emitter.steps(self._operand(loop, 0))
        builder.store(steps, self._steps_left)
        emitter.count_work(builder.mul(steps, WORD(loop.work)))
        builder.branch(body)
        builder.position_at_end(body)
        self.block(loop.body)
        emitter.step(WORD(loop.literal))
        builder.store(left := builder.sub(builder.load(self._steps_left), WORD(1)), self._steps_left)
        builder.cbranch(builder.icmp_signed(">", left, WORD(0)), body, after)
        builder.position_at_end(after)
