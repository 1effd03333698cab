"""The speed rests on packed arithmetic, and no result would show its loss."""

import platform
import re

import numba
import pytest

from thiele_kernels.blocks import run_blocks

# Each family's spelling of an operation on several float64s, and on one.
X86 = r"\bv?{}pd\b", r"\bv?{}sd\b"
ARM = r"\bf{}(?:\.2d\s|\s+v\d+\.2d)", r"\bf{}\s+d\d"
SPELLINGS = {"x86_64": X86, "amd64": X86, "arm64": ARM, "aarch64": ARM}


@pytest.mark.skipif(platform.machine().lower() not in SPELLINGS, reason="its assembly is spelt otherwise")
def test_the_lane_machine_does_packed_arithmetic():
    # Code from the cache cannot be inspected, so compile it again with the same options.
    (signature,) = run_blocks.signatures
    compiled = numba.jit(signature, **run_blocks.targetoptions)(run_blocks.py_func)
    assembly = compiled.inspect_asm(signature)
    for operation in ("add", "sub", "mul", "div"):
        packed, single = (
            len(re.findall(spelling.format(operation), assembly))
            for spelling in SPELLINGS[platform.machine().lower()]
        )
        assert packed > single, operation
