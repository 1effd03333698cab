"""Keeps Python's cycle collector out of the way while a program is built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """A graph is many small objects that all stay alive. Searching them for garbage doubles the time.

    Only the thread that paused the collector starts it again, so threads that overlap cannot keep it off.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
