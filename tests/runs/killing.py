"""Runs one valuation for each given folder, and kills it at the write or rename of that folder's number."""

import itertools
import os
import signal
import sys
import time
from pathlib import Path

import pyarrow.parquet as pq

import thiele
from thiele.engine import Cancelled

OPTIONS = {"outputs": "policies,totals,projection,paths", "on_error": "skip", "by": "branch", "quiet": True}
STEPS = [(os, "replace"), (os, "fsync"), (os, "unlink"), (os, "mkdir"), (pq.ParquetWriter, "write_table")]


def interrupt(step, action, patch=setattr):
    """Call `action` before that step. Returns the counter of steps."""
    steps = itertools.count()

    def counted(function):
        def call(*args, **options):
            if next(steps) == step:
                action()
            return function(*args, **options)

        return call

    for owner, name in STEPS:
        patch(owner, name, counted(getattr(owner, name)))
    return steps


def endless_job(folder, index, batch, control, core):
    """A chunk that is valued until it is cancelled, or for half a minute."""
    (folder / "started").touch()
    if wait_for(control.cancelled):
        (folder / "dropped").touch()
        raise Cancelled


def wait_for(condition):
    return any(condition() or time.sleep(0.01) for _ in range(3000))


if __name__ == "__main__":
    model, policies, *folders = sys.argv[1:]
    model = thiele.load(model)
    thiele.value(model, policies, **OPTIONS)  # the children inherit the kernels and the plan
    for folder in folders:
        if not (child := os.fork()):
            interrupt(int(Path(folder).name), lambda: os.kill(os.getpid(), signal.SIGKILL))
            thiele.value(model, policies, folder, overwrite=True, **OPTIONS)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
