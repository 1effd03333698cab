"""The code is packed arithmetic on each kind of processor, whichever this one is."""

import re

import pytest

from kernels.running import formula
from kernels.targets import APPLE, ARM, AVX2, AVX512, assembly
from thiele_kernels.compiler.bounds import UNKNOWN
from thiele_kernels.interpreter import machine as interpreter
from thiele_kernels.native import translation

# Arithmetic on several floats at once, and on one.
X86 = r"\bv(?:add|sub|mul|div|sqrt|fn?m\w+)pd\b.*[yz]mm", r"\bv(?:add|sub|mul|div|sqrt|fn?m\w+)sd\b"
NEON = r"\bf(?:add|sub|mul|div|sqrt|ml[as])\b.*\.2d", r"\bf(?:add|sub|mul|div|sqrt|n?madd|n?msub)\s+d\d"


@pytest.mark.parametrize(("target", "patterns"), [(AVX2, X86), (AVX512, X86), (ARM, NEON), (APPLE, NEON)])
def test_native_code_is_packed_and_calls_no_library(target, patterns):
    routine = formula(lambda x, y: (x.apply("exp") / y.apply("log")).floor().apply("sqrt"), UNKNOWN, UNKNOWN)
    code = assembly(translation.source(routine.general, target), target)
    packed, single = (len(re.findall(pattern, code)) for pattern in patterns)
    assert packed > 50  # each of the thirty or so operations takes two registers at least
    assert single == 0
    assert not re.search(r"\b(callq?|bl)\s", code)


def test_the_interpreter_compiles_for_arm():
    code = assembly(interpreter.source(ARM), ARM)
    assert re.search(NEON[0], code)
    assert not re.search(NEON[1], code)
