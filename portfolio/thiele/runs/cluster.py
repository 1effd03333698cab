"""Valuing chunks on Dask workers, which read their own pieces and write their own parts."""

import logging
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable, Container, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar

from thiele.engine import Cancelled, Control
from thiele.errors import InputError
from thiele.runs.inputs import stamp, versions
from thiele.runs.options import refusal
from thiele.runs.portfolio import Task
from thiele.runs.threads import Job

T = TypeVar("T")

_CONNECTING_SECONDS = 5
_POLL_SECONDS = 5
_POLLS_WITHOUT_WORKERS = 4
_ADDRESS = "Give local, or a running scheduler's address such as tcp://127.0.0.1:8786"


@contextmanager
def connected(cluster: Any, workers: int) -> Iterator[Any]:
    """A client for "local" or an address. The caller's own client is left open."""
    try:
        from distributed import Client, LocalCluster
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        raise refusal("cluster", "Dask is not installed", "Install Thiele with its cluster extra") from None

    if isinstance(cluster, Client):
        if cluster.status != "running":
            raise refusal("cluster", "the Dask client is closed", "Connect it again")
        yield cluster
    elif cluster == "local":
        with ExitStack() as stack:
            with _deaf_to_ctrl_c():
                local = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",  # the default listens on every interface
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(local)
            yield stack.enter_context(Client(local, set_as_default=False))
    elif isinstance(cluster, str) and ":" in cluster:
        with silence_logging_cmgr(logging.CRITICAL):  # Dask logs a lost scheduler with tracebacks
            try:
                client = Client(cluster, timeout=_CONNECTING_SECONDS, set_as_default=False)
            except (OSError, ValueError):
                raise refusal("cluster", f"no Dask scheduler answers at {cluster}", _ADDRESS) from None
            with client:
                yield client
    else:
        raise refusal("cluster", f"{cluster!r} is not a cluster", _ADDRESS)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers that start in here inherit the deafness, so they print no tracebacks. We stop them instead."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@dataclass(frozen=True)
class _Order:
    """One piece for a worker, with what the worker must find before it starts."""

    task: Task
    wanted: frozenset[int]
    version: str
    file: Path | None
    stamp: list[int] | None
    folder: Path | None

    def carry_out(self, job: Job[T], worker: str, is_dropped: Callable[[], bool]) -> list[tuple[int, T]]:
        _require_version(worker, versions()["thiele"], self.version)  # it may have joined during the run
        fix = "Put it on a drive that every worker has at the same path"
        if stamp(self.file) != self.stamp:
            raise refusal("cluster", f"the worker {worker} cannot see {self.file}, or sees another file", fix)
        if self._has_no_folder():
            raise refusal("cluster", f"the worker {worker} cannot see the folder {self.folder}", fix)

        def cancelled() -> bool:
            return is_dropped() or self._has_no_folder()

        batches = self.task.batches(self.wanted)
        return [(index, job(index, batch, Control(cancelled), nullcontext())) for index, batch in batches]

    def _has_no_folder(self) -> bool:
        return self.folder is not None and not self.folder.is_dir()


def _on_worker(job: Job[T], order: _Order) -> list[tuple[int, T]] | InputError:
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    try:
        return order.carry_out(job, worker.address, lambda: task.state == "cancelled")
    except Cancelled:
        raise Reschedule from None  # in case the piece is wanted again after all
    except InputError as error:  # returned, or Dask would log the user's data with a traceback
        return error


def _require_version(worker: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        found = f"Thiele {theirs}" if isinstance(theirs, str) else "no Thiele"
        cause = f"the worker {worker} has {found}, but this is Thiele {ours}"
        raise refusal("cluster", cause, "Install the same version on every worker")


def on_cluster(
    job: Job[T],
    tasks: Sequence[Task],
    wanted: Container[int],
    client: Any,
    paths: Mapping[str, Path | None],
    folder: Path | None,
) -> Generator[tuple[int, T], None, None]:
    """Each wanted chunk's outcome, in order. Dask gives the work of a lost worker to another."""
    ours = versions()["thiele"]
    running: deque[Any] = deque()
    with _losses_explained(client):
        for worker, theirs in client.run(version, "thiele", on_error="return").items():
            _require_version(worker, theirs, ours)
        # A task, unlike scattered data, can be run again if the worker that holds it dies.
        shared = client.submit(pickle.loads, pickle.dumps(job), pure=False)
        try:
            for task in tasks:
                if chunks := frozenset(index for index in task.chunks if index in wanted):
                    file = paths[task.piece.file]
                    order = _Order(task, chunks, ours, file, stamp(file), folder)
                    running.append(client.submit(_on_worker, shared, order, pure=False))
                    while len(running) > 2 * _threads(client) + 2:
                        yield from _outcomes(running.popleft(), client)
            while running:
                yield from _outcomes(running.popleft(), client)
        finally:
            for future in (shared, *running):
                future.release()


@contextmanager
def _losses_explained(client: Any) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except InputError:
        raise
    except KilledWorker:
        raise ConnectionError("every worker that took one piece died, perhaps for lack of memory") from None
    except Exception as error:
        # A client that is losing its scheduler can fail in any way.
        is_lost = isinstance(error, CancelledError | ClosedClientError | CommClosedError)
        if is_lost or client.status != "running":
            raise ConnectionError("the Dask scheduler was lost, or cancelled the work") from None
        raise


def _threads(client: Any) -> int:
    if client.status != "running":
        raise CancelledError
    return sum(client.nthreads().values())


def _outcomes(future: Any, client: Any) -> list[Any]:
    idle = 0
    try:
        while idle < _POLLS_WITHOUT_WORKERS:
            try:
                outcomes = future.result(_POLL_SECONDS)
            except TimeoutError:
                if future.done():
                    raise
                idle = 0 if _threads(client) else idle + 1
                continue
            if isinstance(outcomes, InputError):
                raise outcomes
            return outcomes
    finally:
        future.release()
    raise refusal("cluster", "the scheduler has no workers", "Start some with dask worker ADDRESS")
