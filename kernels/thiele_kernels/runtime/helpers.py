"""Shares a launch's jobs with whichever cores are idle."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import TypeVar

from thiele_kernels.runtime.operands import Control

T = TypeVar("T")


def shared_out(jobs: Sequence[Callable[[], T]], control: Control) -> list[T]:
    """The caller does the jobs in turn. A helper joins in once it has a core, so nobody waits for one."""
    if control.helpers is None or len(jobs) == 1:
        return [job() for job in jobs]
    futures: list[Future[T]] = [Future() for _ in jobs]
    waiting = iter(list(zip(jobs, futures, strict=True)))  # a list's iterator gives each to one thread

    def work() -> None:
        for job, future in waiting:
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)
                for _, other in waiting:
                    other.set_exception(error)

    def assist() -> None:
        with control.core:
            work()

    for _ in range(min(control.threads, len(jobs)) - 1):
        control.helpers.submit(assist)
    work()
    wait(futures)  # no thread may go on writing to the caller's arrays
    return [future.result() for future in futures]
