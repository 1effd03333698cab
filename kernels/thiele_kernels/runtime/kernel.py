"""Numba functions whose machine code is kept in the cache, so that a later run does not import Numba."""

import ctypes
import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, get_type_hints

import numpy as np

from thiele_kernels.codegen.machine_code import Function, cached, compiled

# A kernel takes ints and these contiguous arrays, and returns an int or nothing.
Floats = Annotated[np.ndarray, np.dtype(np.float64), 1]
FloatRows = Annotated[np.ndarray, np.dtype(np.float64), 2]
Indices = Annotated[np.ndarray, np.dtype(np.int32), 1]
Words = Annotated[np.ndarray, np.dtype(np.int64), 1]
WordRows = Annotated[np.ndarray, np.dtype(np.int64), 2]
Bytes = Annotated[np.ndarray, np.dtype(np.uint8), 1]

CACHE_LINE = 64  # bytes
HELPERS: list[Callable[..., Any]] = []
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 3)  # Numba's own: result, exception, arguments
_LOADING = threading.Lock()


def address_of(array: np.ndarray) -> int:
    """Several times quicker than `array.ctypes.data`, where it can be."""
    if array.flags.carray and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data


class Kernel:
    """It releases the GIL and allocates nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        hints = get_type_hints(function, include_extras=True)
        # Of each parameter: its dtype and dimensions, or None for an int.
        self.kinds = [getattr(hint, "__metadata__", None) for name, hint in hints.items() if name != "return"]
        self._code: Function | None = None

    def load(self, on_compile: Callable[[], object] = lambda: None) -> Function:
        with _LOADING:
            name = (
                f"{self.function.__module__}.{self.function.__name__} {os.environ.get('NUMBA_BOUNDSCHECK')}"
            )
            self._code = self._code or cached(name)
            if self._code is None:
                on_compile()
                from thiele_kernels.runtime.numba_source import source

                self._code = compiled(name, partial(source, self))
            return self._code

    def __call__(self, *arguments: Any) -> int:
        words = []
        for argument, kind in zip(arguments, self.kinds, strict=True):
            if kind is None:
                words.append(argument)
            else:
                assert (argument.dtype, argument.ndim) == kind and argument.flags.c_contiguous
                words += address_of(argument), *argument.shape
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        call = _CALL((self._code or self.load()).address)
        if call(ctypes.byref(result), ctypes.byref(exception), (ctypes.c_int64 * len(words))(*words)):
            raise IndexError(f"{self.function.__name__} went outside an array")  # with NUMBA_BOUNDSCHECK=1
        return result.value


def helper(function: Callable[..., Any]) -> Any:
    """A function that kernels may call."""
    HELPERS.append(function)
    return function


# Kernels may call these too. `numba_source` has their code.


def array_at(address: int, size: int, like: np.ndarray) -> np.ndarray:
    """The array at an address, of the dtype of `like`. A signature cannot hold a varying number of arrays."""
    raise NotImplementedError


def copy_lanes(into: int, source: int) -> None:
    """Copy a block's floats from one address to another."""
    raise NotImplementedError


def gather_lanes(into: int, source: int, positions: int, stride: int) -> None:
    """The same, from a block's int32 positions, which count so many floats each."""
    raise NotImplementedError


def any_nan(address: int) -> bool:
    """Among a block's floats."""
    raise NotImplementedError


def prefetch(address: int) -> None:
    """Start to bring an address into the processor's cache."""
    raise NotImplementedError


def run_program(function: int, registers: int, arrays: int, bytecode: int, stride: int, used: int) -> int:
    """Call the interpreter, or native code, at an address. See `codegen.instructions.Emitter`."""
    raise NotImplementedError
