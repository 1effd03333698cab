"""When a program goes from the interpreter to native code. Both give the same bits, so any block will do."""

import os
import threading
from functools import lru_cache, partial

from thiele_kernels.codegen.machine_code import Function, cached, compiled
from thiele_kernels.compiler.program import Program
from thiele_kernels.native.translation import source

SETTING = "THIELE_NATIVE"
MODES = ("auto", "always", "never")
MOST_INSTRUCTIONS = 30_000  # LLVM cannot be interrupted, and its time grows faster than a program's length

# In seconds of interpreting. The code is kept for later runs, so it is made before it would pay in this one.
_WORTH_LOOKING = 0.002
_WORTH_COMPILING, _FOR_EACH_INSTRUCTION = 0.004, 0.0001


def mode() -> str:
    return os.environ.get(SETTING, "").strip().lower() or "auto"


class NativeCode:
    """Of all the programs with one digest."""

    def __init__(self, digest: str) -> None:
        self.function: Function | None = None
        self.failure: str | None = None  # why it has none, if it should have
        self._name = f"program {digest}"
        self._interpreted = 0.0
        self._has_looked = False
        self._lock = threading.Lock()

    def count(self, seconds: float) -> None:
        self._interpreted += seconds

    def earned(self, program: Program) -> Function | None:
        """While one thread compiles, the others go on interpreting."""
        is_forced = mode() == "always"
        is_open = self.function is None and self.failure is None
        if is_open and (is_forced or self._interpreted >= _WORTH_LOOKING) and self._lock.acquire(is_forced):
            try:
                is_hot = self._interpreted >= _WORTH_COMPILING + _FOR_EACH_INSTRUCTION * program.length
                self._obtain(program, is_forced or is_hot)
            finally:
                self._lock.release()
        return self.function

    def _obtain(self, program: Program, is_hot: bool) -> None:
        try:
            if not self._has_looked:
                self._has_looked, self.function = True, cached(self._name)
            if is_hot and self.function is None and self.failure is None:
                if program.length > MOST_INSTRUCTIONS:
                    self.failure = f"it has more than {MOST_INSTRUCTIONS:,} instructions"
                else:
                    self.function = compiled(self._name, partial(source, program))
        except (RuntimeError, OSError) as error:
            self.failure = str(error).strip().partition("\n")[0][:200]


@lru_cache(maxsize=1024)
def native_code(digest: str) -> NativeCode:
    return NativeCode(digest)
