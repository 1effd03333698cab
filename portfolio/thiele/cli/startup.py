"""Keeps what a valuation never uses out of its start-up."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def without_blas() -> Iterator[None]:
    """Numba imports all of scipy.linalg to learn whether there is a BLAS, which no kernel uses.

    It remembers the answer, so this is for the command's own process and not for a user's program.
    """
    if _BLAS in sys.modules:
        yield
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[_BLAS]
