"""These run on real worker processes, which listen on 127.0.0.1 alone."""

import logging
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from distributed import Client, Future, LocalCluster

import thiele
from runs import books
from runs.killing import OPTIONS, endless_job, wait_for
from thiele.engine import Plan, load_kernels
from thiele.runs import cluster, inputs


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )


@pytest.fixture(scope="module")
def client():
    load_kernels()  # or each worker would compile them
    with local_cluster(2) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def book(tmp_path):
    model, policies = books.write_inputs(tmp_path, files=5)
    books.write_files(policies, [books.with_empty_amount(books.book(5), 2)])
    return model, policies


def on_threads(book, tmp_path):
    return books.contents(thiele.value(*book, tmp_path / "threads", **OPTIONS).folder)


def test_an_address_gives_the_bytes_of_threads_from_any_working_folder(client, book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers stay where they were
    thiele.value("cover.toml", "book", "dask", cluster=client.scheduler.address, **OPTIONS)
    assert books.contents(tmp_path / "dask") == on_threads(("cover.toml", "book"), tmp_path)


def test_local_starts_its_own_workers(book, tmp_path):
    thiele.value(*book, tmp_path / "dask", cluster="local", threads=1, **OPTIONS)
    assert books.contents(tmp_path / "dask") == on_threads(book, tmp_path)


def test_a_client_values_a_dataframe_in_memory_and_stays_open(client, book):
    frame = books.book(100).to_pandas()
    ours, theirs = (thiele.value(book[0], frame, cluster=where, **OPTIONS) for where in (None, client))
    for name in ("policies", "totals", "projection", "paths"):
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), check_exact=True)
    assert client.status == "running"


def test_a_bad_row_on_a_worker_is_bad_input(client, book, tmp_path):
    with pytest.raises(thiele.InputError, match="row 3"):
        thiele.value(*book, tmp_path / "dask", cluster=client)
    assert not (tmp_path / "dask").exists()


def test_a_chunk_that_runs_twice_counts_once(client, book, tmp_path, monkeypatch):
    submit = client.submit

    def twice(*args, **options):
        submit(*args, **options).result()
        return submit(*args, **options)

    monkeypatch.setattr(client, "submit", twice)
    thiele.value(*book, tmp_path / "dask", cluster=client, **OPTIONS)
    assert books.contents(tmp_path / "dask") == on_threads(book, tmp_path)


def test_a_worker_does_not_build_the_plan_again_for_each_piece(client, tmp_path):
    def count_plans(dask_worker):
        dask_worker.plans, build = [], Plan.__init__
        Plan.__init__ = lambda *args: dask_worker.plans.append(None) or build(*args)

    client.run(count_plans)
    thiele.value(*books.write_inputs(tmp_path, files=30, rows=2), cluster=client, quiet=True)
    built = client.run(lambda dask_worker: len(dask_worker.plans))
    assert 1 <= sum(built.values()) <= 6  # Dask may drop an idle worker's copy and send it again


def test_a_worker_drops_its_piece_when_the_run_is_stopped(client, book, tmp_path, monkeypatch):
    def ctrl_c(*_):
        assert wait_for((tmp_path / "started").exists)
        raise KeyboardInterrupt

    monkeypatch.setattr("thiele.runs.run.MemoryJob", lambda *_: partial(endless_job, tmp_path))
    monkeypatch.setattr(Future, "result", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        thiele.value(*book, cluster=client, quiet=True)
    assert wait_for((tmp_path / "dropped").exists)


def test_another_version_on_a_worker_is_refused(client, book, monkeypatch):
    monkeypatch.setitem(inputs.versions(), "thiele", "99")
    with pytest.raises(thiele.InputError, match=r"worker .* has Thiele .*, but this is Thiele 99"):
        thiele.value(*book, cluster=client)


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs Linux")  # noqa: PTH112
def test_a_path_that_workers_cannot_see_is_refused(client, book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # each process has its own /proc/self/cwd, like a machine's own disk
    with pytest.raises(thiele.InputError, match=r"cannot see .*0000\.parquet"):
        thiele.value(book[0], "/proc/self/cwd/book", cluster=client)
    with pytest.raises(thiele.InputError, match="cannot see the folder"):
        thiele.value(*book, "/proc/self/cwd/dask", cluster=client)


def test_a_killed_worker_costs_only_time(client, tmp_path):
    book, out = books.write_inputs(tmp_path, files=60, rows=5), tmp_path / "dask"
    workers = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(thiele.value, *book, out, cluster=client, **OPTIONS)
        while len(books.parts_so_far(out)) < 3 and not run.done():
            pass
        os.kill(next(iter(workers.values())), signal.SIGKILL)
        assert not run.done()
        run.result()
    assert books.contents(out) == on_threads(book, tmp_path)


def test_an_absent_scheduler_and_one_without_workers_are_refused(book, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTING_SECONDS", 0.3)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(thiele.InputError, match="no Dask scheduler answers"):
            thiele.value(*book, cluster=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    with local_cluster(0) as empty, pytest.raises(thiele.InputError, match="has no workers"):
        thiele.value(*book, cluster=empty.scheduler_address)
    with pytest.raises(thiele.InputError, match="not a cluster"):
        thiele.value(*book, cluster="locl")


def test_a_lost_scheduler_is_reported_without_a_traceback(book, tmp_path):
    command = [sys.executable, "-m", "thiele", "value", *book, "-o", tmp_path / "dask", "--cluster"]
    with local_cluster(0) as empty:
        process = subprocess.Popen([*command, empty.scheduler_address], stderr=subprocess.PIPE, text=True)
        assert wait_for(lambda: empty.scheduler.tasks)
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, "scheduler was lost" in said, "--resume" in said) == (1, True, True)
    assert "Traceback" not in said
