"""This compiles the kernels afresh, so it is run only by name, as .ci/run does."""

import getpass
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import thiele
import thiele_data
import thiele_kernels
from runs import books


def test_an_install_with_nowhere_to_keep_compiled_code_still_runs(tmp_path):
    site, nowhere = tmp_path / "site", tmp_path / "nowhere"
    for package in (thiele, thiele_data, thiele_kernels):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(package.__file__).parent, site / package.__name__, ignore=ignored)
    # A file stands in the place of each folder, since permissions do not stop root.
    caches = [path.with_name("__pycache__") for path in site.rglob("*.py")]
    for path in (*caches, nowhere, tmp_path / f"thiele-{getpass.getuser()}"):
        path.touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(nowhere))
    env = os.environ | places | {"PYTHONPATH": str(site), "TMPDIR": str(tmp_path)}
    model, book = books.write_inputs(tmp_path, files=1)
    command = [sys.executable, "-m", "thiele", "value", model, book, "-o", tmp_path / "out"]
    ran = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (ran.returncode, "Compiling" in ran.stderr) == (0, True), ran.stderr
    assert not any(tmp_path.rglob("*.code"))
    expected = books.reserve(pq.read_table(book)).sum()
    assert thiele.read(tmp_path / "out").totals["reserve"][0] == pytest.approx(expected, rel=1e-12)
