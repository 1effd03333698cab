"""Each instruction as LLVM code. The interpreter and native code are both put together from these."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from thiele_kernels.codegen.machine_code import ENTRY
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import (
    FLOAT,
    FLOATS,
    INDEX,
    INDICES,
    POINTER,
    WORD,
    WORDS,
    Scalars,
    Vectors,
)
from thiele_kernels.compiler.lanes import LANES, Lanes, has_nan, where
from thiele_kernels.compiler.operations import OPERATIONS

MOST_STEPS = 1 << 20  # that the counter can reach, and that one `repeat` can take
_MOST_ROWS = 1 << 40  # of a tape
SPARE_ROWS = 2  # after a tape's own: one takes what is written outside it, and one is read there
# How many operands each has, among the instructions that are no arithmetic and no control flow.
OTHERS = {
    "copy": 1,
    "counter": 0,
    "set_counter": 1,
    "smallest": 1,
    "gather": 1,
    "broadcast": 1,
    "recall": 1,
    "read_step": 0,  # the counter's row of a tape
    "read": 1,
    "read_lanes": 1,
    "write": 2,
}


class Emitter:
    """Writes the function (registers, arrays, bytecode) -> work, which takes one block through a program.

    `arrays` has each one's address and size. `work` is about how many instructions the loops took.
    """

    def __init__(self, target: Target) -> None:
        self.module = ir.Module()
        self.function = ir.Function(self.module, ir.FunctionType(WORD, [POINTER] * 3), ENTRY)
        self.function.attributes.add("nounwind")
        self.registers, self.arrays, self.bytecode = self.function.args
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.vectors, self.scalars = Vectors(self.builder, target), Scalars(self.builder, target)
        self._counter, self._work = self.local(WORD(0)), self.local(WORD(0))

    def local(self, initial: Any) -> Any:
        """A variable. It must be made before the first branch, for LLVM to keep it in a register."""
        place = self.builder.alloca(initial.type)
        self.builder.store(initial, place)
        return place

    def register(self, number: Any) -> Any:
        """Where a register lies in memory."""
        return self.builder.gep(self.registers, [number], source_etype=FLOATS)

    def fixed(self, address: Any, kind: Any) -> Any:
        """Load what cannot change while the function runs, so that LLVM may load it where it likes."""
        value = self.builder.load(address, typ=kind)
        value.set_metadata("invariant.load", self.module.add_metadata([]))
        return value

    def step(self, direction: Any) -> None:
        self._increase(self._counter, direction)

    def count_work(self, amount: Any) -> None:
        self._increase(self._work, amount)

    def steps(self, vector: Any) -> Any:
        return self._whole(vector, 1, FLOAT(MOST_STEPS))

    def row_number(self, row: Any) -> Any:
        return self._whole(row, -1, FLOAT(_MOST_ROWS))

    def row_address(self, tape: Any, number: Any, is_read: bool) -> Any:
        builder, (rows, size) = self.builder, self._array(tape)
        spare = builder.add(size, WORD(int(is_read)))
        number = builder.select(builder.icmp_unsigned("<", number, size), number, spare)
        return builder.gep(rows, [number], source_etype=FLOATS)

    def finish(self) -> None:
        self.builder.ret(self.builder.load(self._work))

    def emit(self, name: str, operands: Sequence[Lanes], array: Any, small_size: int = 0) -> Any:
        """The instruction's value, if it has one. `small_size` is that of a table known to be small."""
        if name not in OTHERS:
            arithmetic = OPERATIONS[name].arithmetic
            assert arithmetic is not None
            return arithmetic(*operands).value
        builder, vectors, values = self.builder, self.vectors, [operand.value for operand in operands]
        match name:
            case "copy":
                return values[0]
            case "counter":
                return vectors.spread(builder.sitofp(builder.load(self._counter), FLOAT))
            case "set_counter":
                builder.store(self._whole(values[0], 0, FLOAT(MOST_STEPS)), self._counter)
            case "smallest":
                return vectors.spread(vectors.least(where(has_nan(operands[0]), math.inf, operands[0]).value))
            case "gather":
                return (
                    self._choose(array, operands[0], small_size)
                    if small_size
                    else self._gather(array, *values)
                )
            case "broadcast" | "recall":
                return self._broadcast(
                    array, values[0], builder.load(self._counter) if name == "recall" else WORD(0)
                )
            case "read_step":
                return builder.load(
                    self.row_address(array, builder.load(self._counter), True), typ=FLOATS, align=64
                )
            case "read":
                return builder.load(
                    self.row_address(array, self.row_number(values[0]), True), typ=FLOATS, align=64
                )
            case "read_lanes":
                return self._read_lanes(array, operands[0])
            case "write":
                builder.store(values[1], self.row_address(array, self.row_number(values[0]), False), align=64)
        return None

    def emit_uniform(self, name: str, operands: Sequence[Lanes], array: Any) -> Any:
        """One lane's value, where all agree. None for an instruction that needs `emit`."""
        if name == "gather":
            return self._cell(self._array(array)[0], self.builder.fptosi(operands[0].value, WORD))
        if name == "smallest":
            return where(has_nan(operands[0]), math.inf, operands[0]).value
        return self.emit(name, operands, array) if name == "copy" or name not in OTHERS else None

    def _increase(self, place: Any, amount: Any) -> None:
        self.builder.store(self.builder.add(self.builder.load(place), amount), place)

    def _whole(self, vector: Any, low: float, high: Any) -> Any:
        """The first lane, brought into a range. A NaN is the lowest."""
        builder, x = self.builder, self.vectors.first(vector)
        x = builder.select(builder.fcmp_ordered(">", x, FLOAT(low)), x, FLOAT(low))
        return builder.fptosi(builder.select(builder.fcmp_ordered("<", x, high), x, high), WORD)

    def _array(self, array: Any) -> tuple[Any, Any]:
        """Its address and its size."""
        entry = self.builder.gep(self.arrays, [array], source_etype=ir.ArrayType(WORD, 2))
        return self.fixed(entry, POINTER), self.fixed(
            self.builder.gep(entry, [WORD(1)], source_etype=WORD), WORD
        )

    def _cell(self, cells: Any, position: Any) -> Any:
        return self.fixed(self.builder.gep(cells, [position], source_etype=FLOAT), FLOAT)

    def _gather(self, array: Any, positions: Any) -> Any:
        builder, (cells, _) = self.builder, self._array(array)
        indices, found = builder.fptosi(positions, INDICES), ir.Constant(FLOATS, ir.Undefined)
        for lane in map(INDEX, range(LANES)):
            position = builder.zext(builder.extract_element(indices, lane), WORD)
            found = builder.insert_element(found, self._cell(cells, position), lane)
        return found

    def _read_lanes(self, array: Any, rows: Lanes) -> Any:
        builder, vectors, (cells, size) = self.builder, self.vectors, self._array(array)
        count = Lanes(vectors, vectors.spread(builder.sitofp(size, FLOAT)))
        numbers = builder.fptosi(where((rows >= 0.0) & (rows < count), rows, count + 1.0).value, INDICES)
        found = ir.Constant(FLOATS, ir.Undefined)
        for lane in map(INDEX, range(LANES)):
            row = builder.gep(cells, [builder.extract_element(numbers, lane)], source_etype=FLOATS)
            cell = builder.load(builder.gep(row, [lane], source_etype=FLOAT), typ=FLOAT)
            found = builder.insert_element(found, cell, lane)
        return found

    def _choose(self, array: Any, positions: Lanes, size: int) -> Any:
        cells, _ = self._array(array)
        found, *others = (
            Lanes(self.vectors, self.vectors.spread(self._cell(cells, WORD(k)))) for k in range(size)
        )
        for position, cell in enumerate(others, 1):
            found = where(positions >= position, cell, found)
        return found.value

    def _broadcast(self, array: Any, phase: Any, offset: Any) -> Any:
        """The first two lanes of `phase` hold integers: its first and last position in such a table."""
        builder, words = self.builder, self.builder.bitcast(phase, WORDS)
        first, last = (builder.extract_element(words, INDEX(lane)) for lane in (0, 1))
        position = builder.add(first, offset)
        position = builder.select(builder.icmp_unsigned("<", position, last), position, last)
        return self.vectors.spread(self._cell(self._array(array)[0], position))
