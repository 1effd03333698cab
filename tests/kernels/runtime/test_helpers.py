"""Helpers take a launch's jobs only while they hold a core."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from thiele_kernels.runtime.helpers import shared_out
from thiele_kernels.runtime.operands import Control


def test_the_caller_does_not_wait_for_a_helper_that_has_no_core():
    core = threading.Semaphore(0)
    with ThreadPoolExecutor(1) as helpers:
        found = shared_out([threading.get_ident] * 5, Control(helpers=helpers, threads=2, core=core))
        core.release()
    assert found == [threading.get_ident()] * 5


def test_a_core_that_falls_idle_joins_in():
    core, is_helped = threading.Semaphore(0), threading.Event()

    def first():
        core.release()
        return is_helped.wait(30)

    with ThreadPoolExecutor(1) as helpers:
        found = shared_out([first, is_helped.set], Control(helpers=helpers, threads=2, core=core))
    assert found == [True, None]


def test_after_an_error_no_more_jobs_start():
    core, started = threading.Semaphore(0), []
    with ThreadPoolExecutor(1) as helpers:
        with pytest.raises(ZeroDivisionError):
            shared_out(
                [lambda: 1 / 0, lambda: started.append(1)], Control(helpers=helpers, threads=2, core=core)
            )
        core.release()
    assert not started
