"""A program as one LLVM function. Its loops become real ones, and its segments loops over strips of lanes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

from thiele_kernels.codegen.instructions import Emitter
from thiele_kernels.codegen.target import Target
from thiele_kernels.codegen.vectors import FLOAT, WORD
from thiele_kernels.compiler.lanes import Lanes
from thiele_kernels.compiler.program import Instruction, Program
from thiele_kernels.native.register_file import RegisterFile
from thiele_kernels.native.segments import Part, live_before, parts, used

_InStrip = Callable[[], None]  # emits what is left of an instruction, for the present strip


def source(program: Program, target: Target) -> str:
    emitter = Emitter(target, program.lanes)
    registers = RegisterFile(program, emitter, target)
    _Translation(emitter, registers).block(program.body, frozenset(program.outputs.values()))
    registers.store_outputs()
    emitter.finish()
    return str(emitter.module)


class _Translation:
    def __init__(self, emitter: Emitter, registers: RegisterFile) -> None:
        self._emitter, self._builder, self._registers = emitter, emitter.builder, registers
        self._rows: dict[int, Any] = {}  # by the register that an open loop counts in, the same as an integer
        self._are_rows_inside = False  # whether those rows are known to lie in their tapes
        self._is_repeated = False
        self._tests: list[Any] = []  # the uniform ones among a segment's choices
        self._do_tests_hold = False

    def block(self, instructions: Sequence[Instruction], live_after: frozenset[int]) -> None:
        for part in parts(instructions, live_after):
            if part.is_segment:
                self._segment(part)
            else:
                self._for_all_lanes(part.instructions[0], part.live_after)

    def _for_all_lanes(self, instruction: Instruction, live_after: frozenset[int]) -> None:
        live_inside = live_after | live_before([instruction], live_after)
        match instruction.name:
            case "when":
                with self._builder.if_then(self._test(instruction)):
                    self.block(instruction.body, live_after)
            case "while" if instruction.target is None:
                self._while(instruction, live_inside)
            case "while" | "repeat":
                with self._turns(instruction, self._turn_count(instruction)):
                    self.block((*instruction.header, *instruction.body), live_inside)
            case "set_counter":
                self._emitter.set_counter(self._first(instruction, 0))
            case "smallest":
                self._registers.set_in_all_lanes(instruction, self._registers.least(instruction))

    def _first(self, instruction: Instruction, k: int) -> Any:
        return self._registers.first(instruction.operands[k], instruction.has_uniform(k))

    def _test(self, instruction: Instruction) -> Any:
        if instruction.has_uniform(0):
            return self._builder.fcmp_ordered(">", self._first(instruction, 0), FLOAT(0))
        return self._registers.any_above_zero(instruction.operands[0])

    def _while(self, loop: Instruction, live: frozenset[int]) -> None:
        builder = self._builder
        header, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(header)
        builder.position_at_end(header)
        self.block(loop.header, live | live_before(loop.body, live) | set(loop.operands))
        builder.cbranch(self._test(loop), body, after)
        builder.position_at_end(body)
        self.block(loop.body, live)
        self._emitter.count_work(WORD(loop.work))
        builder.branch(header)
        builder.position_at_end(after)

    def _turn_count(self, loop: Instruction) -> Any:
        """Of a `repeat`, or of a `while` that counts rows."""
        emitter, builder = self._emitter, self._builder
        if loop.name == "repeat":
            count = emitter.steps(self._first(loop, 0))
        else:
            count = builder.add(
                emitter.row_number(emitter.scalars.apply("floor", self._first(loop, 1))), WORD(1)
            )
        emitter.count_work(builder.mul(count, WORD(loop.work)))
        return count

    @contextmanager
    def _turns(self, loop: Instruction, count: Any) -> Iterator[None]:
        """A loop of so many turns. A row's number stays an integer, as a vector would be slow to give it."""
        builder = self._builder
        after = builder.append_basic_block()
        if loop.target is not None:  # unlike a repeat, it may have no turns
            builder.cbranch(
                builder.icmp_signed(">", count, WORD(0)), some := builder.append_basic_block(), after
            )
            builder.position_at_end(some)
        was_repeated, self._is_repeated = self._is_repeated, True
        with self._emitter.counting(count, 1) as turn:
            if loop.target is not None:
                self._rows[loop.target] = turn
            yield
            if loop.target is None:
                self._emitter.step(WORD(loop.literal))
            else:
                del self._rows[loop.target]
        self._is_repeated = was_repeated
        builder.branch(after)
        builder.position_at_end(after)

    def _segment(self, part: Part) -> None:
        """In a loop it has a second copy, for when its uniform tests all hold, as a live policy's do."""
        (first, *others), self._tests = part.instructions, []
        left: list[_InStrip]
        if first.is_loop:
            carried = used([first]) & live_before(part.instructions, part.live_after)
            loop = partial(
                self._loop_in_strip, first, self._turn_count(first), carried, self._emitter.counter()
            )
            left = [loop, *(partial(self._in_strip, instruction) for instruction in others)]
        else:
            left = list(filter(None, map(self._ahead_of_strips, part.instructions)))

        def emit_strips(do_tests_hold: bool) -> None:
            self._do_tests_hold = do_tests_hold
            with self._registers.strips(len(part.instructions), part.live_after):
                for emit in left:
                    emit()

        if self._tests and self._is_repeated:
            tests = (self._builder.fcmp_ordered("!=", test, FLOAT(0)) for test in self._tests)
            self._unswitched(reduce(self._builder.and_, tests), emit_strips)
        elif left:
            emit_strips(False)

    def _unswitched(self, test: Any, emit: Callable[[bool], None]) -> None:
        with self._builder.if_else(test) as (holds, fails):
            with holds:
                emit(True)
            with fails:
                emit(False)

    def _loop_in_strip(self, loop: Instruction, count: Any, carried: set[int], counter: Any) -> None:
        """A loop over rows has a second copy that checks none, for when all of them lie in their tapes."""
        self._emitter.reset_counter(counter)
        self._registers.hold(carried)
        body = *loop.header, *loop.body

        def emit(are_rows_inside: bool) -> None:
            self._are_rows_inside = are_rows_inside
            with self._turns(loop, count):
                for instruction in body:
                    self._in_strip(instruction)

        tapes = {
            one.array for one in body if one.name in ("read", "write") and one.operands[0] == loop.target
        }
        if not tapes or self._rows:
            emit(False)
        else:
            self._unswitched(self._emitter.have_rows(sorted(tapes), count), emit)

    def _in_strip(self, instruction: Instruction) -> None:
        emit = self._ahead_of_strips(instruction)
        assert emit is not None
        emit()

    def _ahead_of_strips(self, instruction: Instruction) -> _InStrip | None:
        """Emits what all the strips share: uniform values, and where a row lies."""
        emitter, registers = self._emitter, self._registers
        flags = instruction.may_be_nan or (True,) * len(instruction.operands)
        row = self._shared_row(instruction)
        uniform = {k: self._first(instruction, k) for k in range(len(flags)) if instruction.has_uniform(k)}
        if instruction.gives_uniform:
            if row is None:
                operands = [Lanes(emitter.scalars, uniform[k], nan) for k, nan in enumerate(flags)]
                value = emitter.emit_uniform(instruction.name, operands, WORD(instruction.array))
            else:
                value = self._builder.load(row, typ=FLOAT)
            registers.set_in_all_lanes(instruction, value)
            return None

        if is_choice := instruction.name == "select" and 0 in uniform:
            self._tests.append(uniform[0])

        def operand(k: int) -> Any:
            if k in uniform:
                return emitter.vectors.spread(uniform[k])
            return registers.in_strip(instruction.operands[k])

        def emit() -> None:
            if is_choice and self._do_tests_hold:
                value = operand(1)
            elif row is None:
                operands = [Lanes(emitter.vectors, operand(k), nan) for k, nan in enumerate(flags)]
                value = emitter.emit(instruction.name, operands, WORD(instruction.array), instruction.literal)
            elif instruction.name == "write":
                emitter.store(operand(1), row)
            else:
                value = emitter.load(row)
            if instruction.target is not None:
                registers.set_in_strip(instruction.target, value)

        return emit

    def _shared_row(self, instruction: Instruction) -> Any:
        """The address of the tape's row that it reads or writes, if that needs no vector."""
        emitter, tape, is_read = self._emitter, WORD(instruction.array), instruction.name != "write"
        if instruction.name == "read_step":
            return emitter.row_address(tape, emitter.counter(), is_read)
        if instruction.name not in ("read", "write"):
            return None
        if (number := self._rows.get(instruction.operands[0])) is not None:
            return emitter.row_address(tape, number, is_read, self._are_rows_inside)
        if instruction.has_uniform(0):
            return emitter.row_address(tape, emitter.row_number(self._first(instruction, 0)), is_read)
        return None
