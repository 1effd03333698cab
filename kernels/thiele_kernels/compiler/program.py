"""A compiled program: instructions over registers, each of which holds a number in every lane.

The interpreter runs it as it is, and the native tier translates it.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.tables import Cells, TableParameter, Tape

Array = Cells | TableParameter | Tape

# Native code holds these itself, so that LLVM sees through truths and choices. It reads any other constant
# at run time, so programs that differ in their numbers alone share one translation.
_LITERALS = (0.0, 1.0, -1.0, math.inf, -math.inf)


class Instruction(NamedTuple):
    """An operation, `copy`, `counter`, or one of the kinds of `Statement` other than an assignment."""

    name: str
    target: int | None = None
    operands: tuple[int, ...] = ()
    may_be_nan: tuple[bool, ...] = ()  # of each operand
    array: int = 0  # which of the program's arrays it reads or writes
    literal: int = 0  # the direction of a `repeat`, or the size of a small table
    header: tuple[Instruction, ...] = ()  # computes the test of a `while`
    body: tuple[Instruction, ...] = ()
    is_uniform: tuple[bool, ...] = ()  # of each operand, where it is known: whether all its lanes agree
    gives_uniform: bool = False  # the same, of the target

    def has_uniform(self, operand: int) -> bool:
        return bool(self.is_uniform) and self.is_uniform[operand]

    @property
    def is_loop(self) -> bool:
        return self.name in ("while", "repeat")

    @property
    def has_body(self) -> bool:
        return self.name == "when" or self.is_loop

    @property
    def reads_tape(self) -> bool:
        return self.name in ("read", "read_lanes", "read_step")

    @property
    def work(self) -> int:
        """About how many instructions one turn of a loop takes, without the loops inside it."""
        inside = (*self.header, *self.body)
        return 1 + sum(1 if instruction.is_loop else instruction.work for instruction in inside)


def flattened(instructions: Iterable[Instruction]) -> Iterator[Instruction]:
    for instruction in instructions:
        yield from flattened(instruction.header)
        yield instruction
        yield from flattened(instruction.body)


@dataclass(frozen=True, eq=False)
class Derivation:
    """How a launch fills some tables: by a program whose columns 0, 1, … are the keys of their cells."""

    program: Program
    levels: tuple[range, ...]  # of each key, which has one more for a fault; none for the phase and counter


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    body: tuple[Instruction, ...]
    registers: int
    constants: Mapping[int, float]  # by register, as are the next two
    parameters: Mapping[int, Hashable]
    columns: Mapping[int, Hashable]
    outputs: Mapping[Hashable, int]
    arrays: tuple[Array, ...]
    summed: tuple[Tape, ...] = ()
    derived: tuple[Derivation, ...] = ()
    by_phase: Derivation | None = None
    lanes: int = LANES  # of each register and row; several blocks' where they can never part ways

    @cached_property
    def length(self) -> int:
        return sum(1 for _ in flattened(self.body))

    @cached_property
    def literals(self) -> Mapping[int, float]:
        return {r: value for r, value in self.constants.items() if value in _LITERALS or math.isnan(value)}

    @cached_property
    def digest(self) -> str:
        """Equal for programs that have the same native code."""
        leaves = self.literals, sorted({*self.constants, *self.parameters}), list(self.columns)
        return hashlib.sha256(
            repr((self.body, leaves, list(self.outputs.values()), self.lanes)).encode()
        ).hexdigest()
