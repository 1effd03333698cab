"""Processors to compile for, whichever this one is."""

from thiele_kernels.codegen.machine_code import optimised
from thiele_kernels.codegen.target import Target, machine

AVX2 = Target("x86_64-unknown-linux-gnu", "haswell", "+avx2,+fma")
ARM = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
APPLE = Target("arm64-apple-darwin", "apple-m1", "+neon")


def assembly(text, target):
    return machine(target).emit_assembly(optimised(text, target))
