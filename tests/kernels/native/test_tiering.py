"""When a program becomes native code, and what happens where it cannot."""

import numpy as np
import pytest

from kernels.running import formula, run
from thiele_kernels.codegen import machine_code
from thiele_kernels.compiler.bounds import UNKNOWN
from thiele_kernels.native import tiering
from thiele_kernels.runtime import launch
from thiele_kernels.runtime.executable import executable
from thiele_kernels.runtime.operands import Control

X = np.arange(200.0)


@pytest.fixture(autouse=True)
def compiled(tmp_path, monkeypatch):
    """The names of the programs that are compiled, from an empty cache."""
    monkeypatch.setenv("THIELE_NATIVE", "never")
    run(scaled(2), {0: X})  # the kernels come from the usual cache
    monkeypatch.delenv("THIELE_NATIVE")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    names = []

    def record(name, source):
        names.append(name)
        return machine_code.compiled(name, source)

    monkeypatch.setattr(tiering, "compiled", record)
    forget()
    yield names
    forget()


def forget():
    """As a new process would."""
    tiering.native_code.cache_clear()


def scaled(factor):
    return formula(lambda x: x * factor + 7, UNKNOWN)


def is_native_after(seconds, factor=3):
    """Of interpreting. The result must be right in either tier."""
    routine = scaled(factor)
    native = executable(routine.general).native
    native.count(seconds)
    assert run(routine, {0: X})["value"].tolist() == (X * factor + 7).tolist()
    return native.function is not None


def test_a_program_is_compiled_once_it_has_taken_long(compiled):
    assert [is_native_after(seconds) for seconds in (0, 1, 1)] == [False, True, True]
    assert len(compiled) == 1


def test_the_switch_comes_in_the_middle_of_a_launch(compiled, monkeypatch):
    monkeypatch.setattr(launch, "BUDGET", 1)
    routine, tiers = scaled(3), []
    native = executable(routine.general).native

    def between_blocks():
        tiers.append(native.function is not None)
        native.count(len(tiers) == 5)

    found = run(routine, {0: X}, control=Control(between_blocks))
    assert found["value"].tolist() == (X * 3 + 7).tolist()
    assert (tiers[0], tiers[-1]) == (False, True)


def test_programs_that_differ_in_their_numbers_share_their_code(compiled):
    assert is_native_after(1, factor=3)
    assert is_native_after(0, factor=0.5)
    assert len(compiled) == 1


def test_a_later_run_reads_the_cache_unless_it_is_damaged(compiled, tmp_path):
    assert is_native_after(1)
    forget()
    assert is_native_after(1)
    assert len(compiled) == 1
    (file,) = tmp_path.rglob("*.code")
    file.write_bytes(file.read_bytes()[:-100])
    forget()
    assert is_native_after(1)
    assert len(compiled) == 2


@pytest.mark.parametrize(("setting", "seconds", "expected"), [(" Always", 0, True), ("never", 100, False)])
def test_the_setting_forces_a_tier(monkeypatch, setting, seconds, expected):
    monkeypatch.setenv("THIELE_NATIVE", setting)
    assert is_native_after(seconds) == expected


@pytest.mark.parametrize("cause", ["LLVM is out of memory", "it has more than 1 instructions"])
def test_a_program_that_cannot_be_compiled_is_interpreted_with_a_note(monkeypatch, cause):
    tries, notes = [], []

    def fail(name, source):
        tries.append(name)
        raise RuntimeError(f"{cause}\nand a long dump")

    monkeypatch.setenv("THIELE_NATIVE", "always")
    monkeypatch.setattr(tiering, "compiled", fail)
    if "instructions" in cause:
        monkeypatch.setattr(tiering, "MOST_INSTRUCTIONS", 1)
    for _ in range(2):
        found = run(scaled(3), {0: X}, control=Control(note=notes.append))
        assert found["value"].tolist() == (X * 3 + 7).tolist()
    assert len(tries) == ("LLVM" in cause)
    assert notes
    assert all(note.endswith(cause) for note in notes)
