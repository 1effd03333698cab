"""Processors to compile for, whichever this one is."""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from unittest.mock import patch
from weakref import WeakKeyDictionary

from thiele_kernels.codegen import machine_code
from thiele_kernels.codegen.machine_code import optimised
from thiele_kernels.codegen.target import Target, host, machine
from thiele_kernels.native import tiering
from thiele_kernels.runtime import executable

AVX2 = Target("x86_64-unknown-linux-gnu", "haswell", "+avx2,+fma")
AVX512 = Target("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx512f,+fma", has_avx512=True)
ARM = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
APPLE = Target("arm64-apple-darwin", "apple-m1", "+neon")


def assembly(text, target):
    return machine(target).emit_assembly(optimised(text, target))


@contextmanager
def using_other_strips():
    """Native code is made as for AVX-512 if this processor lacks it, and the other way round."""
    other = replace(host(), has_avx512=not host().has_avx512)
    with (
        patch.object(machine_code, "host", lambda: other),
        patch.object(tiering, "native_code", cache(tiering.NativeCode)),
        patch.object(executable, "_EXECUTABLES", WeakKeyDictionary()),
    ):
        yield
