"""The whole command, from Parquet to Parquet: its time beside a floor, and its peak memory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import tomli_w

from workloads import BRIEF, DATED, TERM, WORKLOADS, assert_agree

# A child's peak starts from its parent's size, so a small process stands in between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def python(*arguments):
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    return subprocess.run([sys.executable, *map(str, arguments)], env=env, check=True, stdout=subprocess.PIPE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "files").mkdir()
    with monkeypatch.context() as patch:
        patch.chdir(tmp_path / "files")
        yield
    shutil.rmtree(tmp_path / "files")  # pytest would keep gigabytes


def write_inputs(workload, book, copies):
    """Returns the command. Copies lie too far apart to be merged."""
    Path("model.toml").write_text(tomli_w.dumps(workload.model), "utf-8")
    with pq.ParquetWriter("book.parquet", book.schema) as out:
        for copy in range(copies):
            out.write_table(book.set_column(0, "policy_id", [np.arange(len(book)) + copy * len(book)]))
    return "-m", "thiele", "value", "model.toml", "book.parquet", "-o", "run", "--overwrite", "--quiet"


def check_results(workload, book, copies):
    reserves, expected = pq.read_table("run/policies", columns=["reserve"])[0].to_numpy(), workload.loop(book)
    for copy in np.split(reserves, copies):
        assert_agree(copy, expected, workload.tolerance)


@pytest.mark.parametrize("workload", WORKLOADS.values(), ids=WORKLOADS)
def test_file_to_file(measure, scaled, workload, ours):
    book, (product,) = workload.book(scaled(1_000_000)), workload.model["products"].values()
    command = (*write_inputs(workload, book, 10), "--outputs", ",".join(BRIEF))
    if not ours:
        amounts = len(["count", "premium", "reserve", *product["cashflows"]])
        command = Path(__file__).with_name("floor.py"), "book.parquet", "floor.parquet", amounts
    labels = "File to file", workload.title, 10 * len(book)
    measure(lambda: python(*command), *labels, baseline="Parquet floor", ours=ours, slow=True)
    if ours:
        check_results(workload, book, 10)
    else:
        assert pq.read_metadata("floor.parquet").num_rows == 10 * len(book)


def test_start_up(measure, ours):
    book = TERM.book(11)
    command = write_inputs(TERM, book, 1) if ours else ("-c", "import numba, pandas, pyarrow.parquet")
    measure(
        lambda: python(*command), "File to file", "Start-up", len(book), baseline="imports alone", ours=ours
    )
    if ours:
        check_results(TERM, book, 1)


@pytest.mark.parametrize("copies", [2, 20])
def test_peak_memory(benchmark, scaled, copies):
    pytest.importorskip("resource", reason="Windows lacks it")
    book = DATED.book(scaled(1_000_000))
    ran = benchmark.pedantic(python, ("-c", PEAK, sys.executable, *write_inputs(DATED, book, copies)))
    check_results(DATED, book, copies)
    benchmark.group = section = "Peak memory"
    benchmark.extra_info.update(section=section, case=DATED.title, policies=copies * len(book))
    benchmark.extra_info["mebibytes"] = float(ran.stdout)
