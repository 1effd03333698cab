"""The processor that code is compiled for."""

import os
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

from thiele_kernels.compiler.lanes import LANES

_LONG_SEGMENT = 150  # instructions, whose values overflow a processor's registers


@dataclass(frozen=True, slots=True)
class Target:
    triple: str
    processor: str
    features: str
    has_avx512: bool = False  # whose registers hold a whole block's values, and whose masks cost nothing

    @property
    def has_fma(self) -> bool:
        return not self.triple.startswith("x86") or "+fma" in self.features.split(",")

    def strip(self, instructions: int) -> int:
        """The lanes that go through a segment together. Short ones need more, to hide each one's delay."""
        if self.has_avx512:
            return LANES
        return LANES // 2 if instructions < _LONG_SEGMENT else LANES // 4


@cache
def host() -> Target:
    """This machine, unless Numba's settings name another processor."""
    processor, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if processor == "generic" else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    has_avx512 = "+avx512f" in features.split(",")
    return Target(llvm.get_process_triple(), processor or llvm.get_host_cpu_name(), features, has_avx512)


def machine(target: Target) -> llvm.TargetMachine:
    if target.triple == llvm.get_process_triple():
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
    else:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.processor,
        target.features,
        opt=2,
        reloc="static" if target.triple.startswith("x86") else "default",  # as LLVM's loader needs
        codemodel="jitdefault",
        jit=True,
    )
