"""A program made ready to run, in either tier."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary, proxy

import numpy as np

from thiele_kernels.codegen.machine_code import Function, cached, compiled
from thiele_kernels.compiler.program import Program
from thiele_kernels.compiler.statements import Port
from thiele_kernels.interpreter import machine
from thiele_kernels.interpreter.bytecode import bytecode
from thiele_kernels.native import tiering
from thiele_kernels.runtime.kernel import CACHE_LINE
from thiele_kernels.runtime.operands import Arguments

_LOADING = threading.Lock()


@cache
def _interpreter() -> Function:
    return cached("interpreter") or compiled("interpreter", machine.source)


def interpreter() -> Function:
    with _LOADING:
        return _interpreter()


def aligned(rows: int, lanes: int) -> np.ndarray:
    """Zeros, in rows that start on cache lines."""
    room = np.zeros(rows * lanes + CACHE_LINE // 8)
    skip = -room.ctypes.data % CACHE_LINE // 8
    return room[skip : skip + rows * lanes].reshape(rows, lanes)


class Executable:
    def __init__(self, program: Program) -> None:
        self._program: Program = proxy(program)
        self.bytecode, self.native = bytecode(program), tiering.native_code(program.digest)
        registers = {name: register for register, name in program.columns.items()} | dict(program.outputs)
        ports = Port.IS_PRESENT, Port.PHASE_START, Port.STATUS, Port.LAST_ROW
        self.ports = np.array([registers.get(port, -1) for port in ports], np.int64)
        self._constants = np.zeros((program.registers, 1))
        self._constants[list(program.constants), 0] = list(program.constants.values())
        self.last_filled: tuple[Any, Any] = None, None  # by a program that fills tables: for what, and them

    def registers(self, arguments: Arguments) -> np.ndarray:
        registers = aligned(len(self._constants), self._program.lanes)
        registers[:] = self._constants
        for register, name in self._program.parameters.items():
            registers[register] = arguments.numbers[name]
        return registers

    def function(self, note: Callable[[str], object]) -> Function:
        if tiering.mode() == "never":
            return interpreter()
        native = self.native.earned(self._program)
        if self.native.failure:
            note(
                f"a program is interpreted, which is slower, as it cannot be compiled: {self.native.failure}"
            )
        return native or interpreter()


_EXECUTABLES: WeakKeyDictionary[Program, Executable] = WeakKeyDictionary()


def executable(program: Program) -> Executable:
    return _EXECUTABLES.get(program) or _EXECUTABLES.setdefault(program, Executable(program))
