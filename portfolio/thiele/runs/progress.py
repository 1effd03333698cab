"""What a run says while it works: a bar on a terminal, and now and then a line in a log."""

import sys
import threading
import time
from typing import Any

from thiele.errors import printable

_BAR_AFTER = 0.5  # seconds
_LINE_EVERY = 10.0


class Progress:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None
        self._done, self._lock = 0.0, threading.Lock()
        self._next = time.monotonic() + (_BAR_AFTER if self._on_terminal else _LINE_EVERY)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def say(self, text: str) -> None:
        if not self._quiet:
            print(printable(text), file=sys.stderr, flush=True)

    def compiling(self, is_kept: bool) -> None:
        later = (
            "Later runs will not need to"
            if is_kept
            else "To keep them, set NUMBA_CACHE_DIR to a writable folder"
        )
        self.say(f"Compiling the kernels for this machine. {later}.")

    def update(self, done: int, rows: int) -> None:
        """After a chunk."""
        with self._lock:
            self._done = max(self._done, done)
            self._show(self._done, rows)

    def advance(self, more: float, rows: int) -> None:
        """From any thread, within a chunk. One policy may take long in all its simulations."""
        with self._lock:
            self._done = min(self._done + more, rows)
            self._show(self._done, rows)

    def _show(self, done: float, rows: int) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done)
        elif self._quiet or done == rows or time.monotonic() < self._next:
            return
        elif self._on_terminal:
            self._bar = _started_bar(done, rows)
        else:
            self._next = time.monotonic() + _LINE_EVERY
            self.say(
                f"{time.strftime('%H:%M:%S')} {int(done):,} of {rows:,} rows ({int(done * 100 / rows)}%)"
            )


def _started_bar(done: float, rows: int) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,} rows"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    bar.add_task("", total=rows, completed=int(done))
    bar.start()
    return bar
