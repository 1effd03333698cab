"""Where native code keeps a program's registers.

Inside a segment, a strip's values are LLVM's own. Between segments they are in the launch's memory, unless
one strip is the whole block. A uniform value is a single number.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from thiele_kernels.codegen.instructions import Emitter
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import FLOAT, WORD, Vectors
from thiele_kernels.compiler.lanes import LANES, Lanes
from thiele_kernels.compiler.program import Instruction, Program
from thiele_kernels.compiler.statements import Port


class RegisterFile:
    def __init__(self, program: Program, emitter: Emitter, target: Target) -> None:
        self._program, self._emitter, self._builder = program, emitter, emitter.builder
        self._target, self._is_one_strip = target, target.has_avx512 and program.lanes == LANES
        self._given = {*program.constants, *program.parameters, *program.columns}
        self._variables: dict[tuple[int, int], Any] = {}  # by register and lanes
        self._held: set[int] = set()  # the registers whose strip need not be loaded
        self._changed: set[int] = set()

    @contextmanager
    def strips(self, instructions: int, live_after: frozenset[int]) -> Iterator[None]:
        """A loop over the strips, for a segment of so many instructions."""
        if self._is_one_strip:
            yield
            return
        with self._emitter.strips(self._target.strip(instructions)):
            yield
            for register in sorted(self._changed & live_after):
                self._emitter.store(self.in_strip(register), self._address(register))
        self._held, self._changed = set(), set()

    def hold(self, registers: Iterable[int]) -> None:
        """Ahead of a loop that uses them."""
        for register in sorted(set(registers) - self._given):
            self._builder.store(self.in_strip(register), self._variable(register, self._emitter.vectors))
            self._held.add(register)

    def in_strip(self, register: int) -> Any:
        emitter, vectors = self._emitter, self._emitter.vectors
        if register not in self._given:
            if self._is_one_strip or register in self._held:
                return self._builder.load(self._variable(register, self._emitter.vectors))
            return emitter.load(self._address(register))
        if register in self._program.literals:
            return vectors.constant(self._program.literals[register])
        if register not in self._program.columns:
            return vectors.spread(self.first(register, True))
        is_in_first_lanes = self._program.columns[register] is Port.PHASE_START
        address = self._address(register)
        return emitter.fixed(address if is_in_first_lanes else emitter.in_strip(address), vectors.floats)

    def set_in_strip(self, register: int, value: Any) -> None:
        self._builder.store(value, self._variable(register, self._emitter.vectors))
        self._held.add(register)
        self._changed.add(register)

    # The rest are for use between segments.

    def first(self, register: int, is_uniform: bool) -> Any:
        if register in self._program.literals:
            return FLOAT(self._program.literals[register])
        if register in self._given:
            return self._emitter.fixed(self._address(register), FLOAT)
        if is_uniform:
            return self._builder.load(self._variable(register, self._emitter.scalars))
        if self._is_one_strip:
            return self._emitter.vectors.first(self.in_strip(register))
        return self._builder.load(self._address(register), typ=FLOAT)

    def any_above_zero(self, register: int) -> Any:
        return self._emitter.vectors.any_above_zero(self._in_block(register))

    def least(self, instruction: Instruction) -> Any:
        """Of the lanes of its operand that hold no fault."""
        (register,), (may_be_nan,) = instruction.operands, instruction.may_be_nan
        scalars, vectors = self._emitter.scalars, self._emitter.vectors
        if instruction.has_uniform(0):
            return scalars.least(Lanes(scalars, self.first(register, True), may_be_nan))
        return vectors.least(Lanes(vectors, self._in_block(register), may_be_nan))

    def set_in_all_lanes(self, instruction: Instruction, number: Any) -> None:
        assert instruction.target is not None
        if instruction.gives_uniform:
            self._builder.store(number, self._variable(instruction.target, self._emitter.scalars))
            return
        with self.strips(1, frozenset([instruction.target])):
            self.set_in_strip(instruction.target, self._emitter.vectors.spread(number))

    def store_outputs(self) -> None:
        for register in self._program.outputs.values() if self._is_one_strip else ():
            self._emitter.store(self.in_strip(register), self._address(register))

    def _in_block(self, register: int) -> Any:
        """A wide program has only uniform tests, so it never asks."""
        assert self._program.lanes == LANES
        return self.in_strip(register)

    def _variable(self, register: int, kind: Vectors) -> Any:
        if (register, kind.lanes) not in self._variables:
            self._variables[register, kind.lanes] = self._emitter.local(kind.constant(0))
        return self._variables[register, kind.lanes]

    def _address(self, register: int) -> Any:
        return self._emitter.register(WORD(register))
