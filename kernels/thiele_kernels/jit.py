"""The one place that sets Numba's options, and where compiled code is kept."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

# No fast-math: it would drop NaN checks, and let a result's last bit depend on the code around it.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def _digest() -> str:
    """Numba's own cache key misses edits to a callee, and the bounds-check setting."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "thiele"
    yield Path(__file__).parent / "__pycache__"
    try:
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "thiele"
        private = Path(tempfile.gettempdir()) / f"thiele-{getpass.getuser()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # Cached code is executed, so a folder that someone else made in a shared place will not do.
        if not hasattr(os, "getuid") or private.lstat().st_uid == os.getuid():
            yield private
    except (OSError, RuntimeError, KeyError):
        return


def _cache_folder() -> Path | None:
    name = f"kernels-{_digest()}"
    for root in _cache_roots():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return root / name
    return None


_CACHE = _cache_folder()


def can_cache() -> bool:
    return _CACHE is not None


def is_cached() -> bool:
    return _CACHE is not None and any(_CACHE.rglob("*.nbc"))


def kernel(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile an entry point now, or load it from the cache. It releases the GIL and allocates nothing."""

    def decorate(function: Callable[..., Any]) -> Any:
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(_CACHE or "")
        try:
            return numba.njit(signature, nogil=True, cache=_CACHE is not None, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    return decorate


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Inlining keeps its vectors in the processor's registers."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def array(dtype: Any, dimensions: int = 1, *, writable: bool = False) -> Any:
    """A contiguous array in a signature. A read-only one accepts writable arrays too."""
    return numba.types.Array(dtype, dimensions, "C", readonly=not writable)
