"""Valuing chunks on a pool of threads."""

import threading
from collections import deque
from collections.abc import Callable, Container, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from thiele.engine import Control
from thiele.policies import Batch
from thiele.runs.portfolio import Task

T = TypeVar("T")

# A job takes a chunk's number, its policies, the run's control of its launches, and a core to compute on.
Job = Callable[[int, Batch, Control, AbstractContextManager[object]], T]


def on_threads(
    job: Job[T],
    tasks: Sequence[Task],
    wanted: Container[int],
    cores: int,
    waiting: int = 0,
    advance: Callable[[float], object] = lambda rows: None,
) -> Generator[tuple[int, T], None, None]:
    """Each wanted chunk's outcome, in order. Up to `waiting` more threads may wait for the disk.

    Only a few chunks are read ahead, so memory stays level however slow the jobs are.
    """
    stop, core = threading.Event(), threading.Semaphore(cores)
    running: deque[tuple[int, Future[T]]] = deque()
    pool = ThreadPoolExecutor(cores + waiting, thread_name_prefix="thiele")
    # A core that has no chunk, as at the run's end, takes slices of the others' launches.
    helpers = ThreadPoolExecutor(cores - 1, thread_name_prefix="thiele") if cores > 1 else None
    control = Control(stop.is_set, helpers, cores, core, advance=advance)
    try:
        for index, batch in (chunk for task in tasks for chunk in task.batches(wanted)):
            running.append((index, pool.submit(job, index, batch, control, core)))
            while running and (len(running) > 2 * cores or running[0][1].done()):
                yield running[0][0], running.popleft()[1].result()
        while running:
            yield running[0][0], running.popleft()[1].result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        if helpers:
            helpers.shutdown()
