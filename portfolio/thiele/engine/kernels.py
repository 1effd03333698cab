"""Readies the kernels that every valuation needs."""

from collections.abc import Callable

from thiele.errors import InputError, Problem
from thiele_kernels.codegen import cache
from thiele_kernels.native import tiering
from thiele_kernels.runtime.blocks import run_blocks
from thiele_kernels.runtime.executable import interpreter


def load_kernels(on_compile: Callable[[bool], object] = lambda is_kept: None) -> None:
    if tiering.mode() not in tiering.MODES:
        cause, fix = f"{tiering.mode()!r} is not a setting", "Set it to always or never, or leave it unset"
        raise InputError(Problem(key=tiering.SETTING, cause=cause, fix=fix))
    run_blocks.load(lambda: on_compile(cache.is_writable()))
    interpreter()
