"""Settings of the C library's allocator, for a process that is ours alone."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's numbers for them


def keep_freed_memory() -> None:
    """Each chunk makes arrays like the last one's. Left alone, glibc would fetch new pages for them."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 1 << 24)
        mallopt(_TRIM_THRESHOLD, 1 << 27)
