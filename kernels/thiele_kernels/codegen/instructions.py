"""Each instruction as LLVM code. The interpreter and native code are both put together from these."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir

from thiele_kernels.codegen.machine_code import ENTRY
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import (
    FLOAT,
    INDEX,
    POINTER,
    WORD,
    Scalars,
    Vectors,
)
from thiele_kernels.compiler.lanes import LANES, Lanes, where
from thiele_kernels.compiler.operations import OPERATIONS

MOST_STEPS = 1 << 20  # that the counter can reach, and that one `repeat` can take
_MOST_ROWS = 1 << 40  # of a tape
_ALIGNMENT = 32  # bytes, of the narrowest strip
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


class _WholeStore(ir.StoreInstr):
    """LLVM would mask a store that leaves some lanes as they were, which is slow on AMD."""

    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)  # llvmlite cannot say so


class Emitter:
    """Writes the function (registers, arrays, bytecode, stride, used) -> work, which runs a program once.

    `arrays` has each one's address and size. A register or a tape's row has `stride` lanes, of which so many
    whole blocks are `used`. `work` is about how many instructions the loops took.
    """

    def __init__(self, target: Target, stride: int | None = None) -> None:
        """The stride may be known already."""
        self.module, self._target = ir.Module(), target
        self.function = ir.Function(self.module, ir.FunctionType(WORD, [POINTER] * 3 + [WORD] * 2), ENTRY)
        self.function.attributes.add("nounwind")
        self.function.attributes.alignstack = 64  # or LLVM spills vectors across cache lines
        self.registers, self.arrays, self.bytecode, any_stride, used = self.function.args
        self._stride = any_stride if stride is None else WORD(stride)
        self._used, self._lane = WORD(LANES) if stride == LANES else used, WORD(0)  # the strip's first lane
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.vectors, self.scalars = Vectors(self.builder, target, LANES), Scalars(self.builder, target)
        self._counter, self._work = self.local(WORD(0)), self.local(WORD(0))

    def local(self, initial: Any) -> Any:
        """A variable. LLVM keeps it in a register only if it is made before the first branch."""
        with self.builder.goto_entry_block():
            place = self.builder.alloca(initial.type)
            self.builder.store(initial, place)
        return place

    def register(self, number: Any) -> Any:
        """Where a register lies in memory."""
        return self._row(self.registers, number)

    @contextmanager
    def counting(self, end: Any, step: int) -> Iterator[Any]:
        """A loop from 0 and below the end, which runs once at least."""
        builder = self.builder
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        number = builder.phi(WORD)
        yield number
        following = builder.add(number, WORD(step))
        number.add_incoming(WORD(0), before)
        number.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, end), body, after)
        builder.position_at_end(after)

    @contextmanager
    def strips(self, lanes: int) -> Iterator[None]:
        """A loop, in which instructions are for so many lanes at a time."""
        block, self.vectors = self.vectors, Vectors(self.builder, self._target, lanes)
        with self.counting(self._used, lanes) as self._lane:
            yield
        self.vectors, self._lane = block, WORD(0)

    def in_strip(self, row: Any) -> Any:
        """The address of the present strip, given that of a register or a tape's row."""
        return self.builder.gep(row, [self._lane], source_etype=FLOAT)

    def load(self, row: Any) -> Any:
        return self.builder.load(self.in_strip(row), typ=self.vectors.floats, align=_ALIGNMENT)

    def store(self, value: Any, row: Any) -> None:
        self.builder.store(value, self.in_strip(row), align=_ALIGNMENT).__class__ = _WholeStore

    def fixed(self, address: Any, kind: Any) -> Any:
        """Load what cannot change while the function runs, so that LLVM may load it where it likes."""
        value = self.builder.load(address, typ=kind)
        value.set_metadata("invariant.load", self.module.add_metadata([]))
        return value

    def counter(self) -> Any:
        return self.builder.load(self._counter)

    def reset_counter(self, counter: Any) -> None:
        self.builder.store(counter, self._counter)

    def set_counter(self, number: Any) -> None:
        self.reset_counter(self._whole(number, 0, FLOAT(MOST_STEPS)))

    def step(self, direction: Any) -> None:
        self._increase(self._counter, direction)

    def count_work(self, amount: Any) -> None:
        self._increase(self._work, amount)

    def steps(self, number: Any) -> Any:
        return self._whole(number, 1, FLOAT(MOST_STEPS))

    def row_number(self, row: Any) -> Any:
        return self._whole(row, -1, FLOAT(_MOST_ROWS))

    def row_address(self, tape: Any, number: Any, is_read: bool, is_inside: bool = False) -> Any:
        builder, (rows, size) = self.builder, self._array(tape)
        if not is_inside:
            spare = builder.add(size, WORD(int(is_read)))
            number = builder.select(builder.icmp_unsigned("<", number, size), number, spare)
        return self._row(rows, number)

    def have_rows(self, tapes: Sequence[int], count: Any) -> Any:
        """Whether each of them has so many rows."""
        tests = (self.builder.icmp_signed("<=", count, self._array(WORD(tape))[1]) for tape in tapes)
        return reduce(self.builder.and_, tests)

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
                return vectors.spread(builder.sitofp(self.counter(), FLOAT))
            case "set_counter":
                self.set_counter(vectors.first(values[0]))
            case "smallest":
                return vectors.spread(vectors.least(operands[0]))
            case "gather":
                return (
                    self._choose(array, operands[0], small_size)
                    if small_size
                    else self._gather(array, *values)
                )
            case "broadcast" | "recall":
                return self._broadcast(array, values[0], self.counter() if name == "recall" else WORD(0))
            case "read_step":
                return self.load(self.row_address(array, self.counter(), True))
            case "read":
                return self.load(self.row_address(array, self.row_number(vectors.first(values[0])), True))
            case "read_lanes":
                return self._read_lanes(array, operands[0])
            case "write":
                self.store(
                    values[1], self.row_address(array, self.row_number(vectors.first(values[0])), False)
                )
        return None

    def emit_uniform(self, name: str, operands: Sequence[Lanes], array: Any) -> Any:
        """One lane's value, where all agree."""
        if name == "gather":
            return self._cell(self._array(array)[0], self.builder.fptosi(operands[0].value, WORD))
        if name == "counter":
            return self.builder.sitofp(self.counter(), FLOAT)
        assert name == "copy" or name not in OTHERS
        return self.emit(name, operands, array)

    def _row(self, rows: Any, number: Any) -> Any:
        return self.builder.gep(rows, [self.builder.mul(number, self._stride)], source_etype=FLOAT)

    def _increase(self, place: Any, amount: Any) -> None:
        self.builder.store(self.builder.add(self.builder.load(place), amount), place)

    def _whole(self, x: Any, low: float, high: Any) -> Any:
        """An integer in a range. A NaN is the lowest."""
        builder = self.builder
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
        (cells, _), found = self._array(array), ir.Constant(positions.type, ir.Undefined)
        for lane, position in enumerate(self.vectors.whole_numbers(positions)):
            found = self.builder.insert_element(found, self._cell(cells, position), INDEX(lane))
        return found

    def _read_lanes(self, array: Any, rows: Lanes) -> Any:
        builder, vectors, (cells, size) = self.builder, self.vectors, self._array(array)
        count = Lanes(vectors, vectors.spread(builder.sitofp(size, FLOAT)))
        numbers = where((rows >= 0.0) & (rows < count), rows, count + 1.0).value
        found = ir.Constant(vectors.floats, ir.Undefined)
        for lane, number in enumerate(vectors.whole_numbers(numbers)):
            address = builder.gep(self.in_strip(self._row(cells, number)), [INDEX(lane)], source_etype=FLOAT)
            found = builder.insert_element(found, builder.load(address, typ=FLOAT), INDEX(lane))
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
        builder, words = self.builder, self.builder.bitcast(phase, self.vectors.words)
        first, last = (builder.extract_element(words, INDEX(lane)) for lane in (0, 1))
        position = builder.add(first, offset)
        position = builder.select(builder.icmp_unsigned("<", position, last), position, last)
        return self.vectors.spread(self._cell(self._array(array)[0], position))
