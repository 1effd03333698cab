import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

import thiele
from runs import books, killing
from runs.killing import OPTIONS
from thiele.runs import inputs as run_inputs
from thiele.runs import part_files, threads
from thiele.runs import run as runs_run


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture(scope="module")
def replacing(tmp_path_factory):
    """An earlier run, the run that replaces it, and how many writes and renames that takes."""
    home = tmp_path_factory.mktemp("replacing")
    model, policies = books.write_inputs(home, files=2, rows=5)
    earlier = thiele.value(model, books.book(3), home / "earlier").folder
    books.write_files(policies, [books.with_empty_amount(books.book(5), 2)])
    later = shutil.copytree(earlier, home / "later")
    with pytest.MonkeyPatch.context() as patch:
        steps = killing.interrupt(None, None, patch.setattr)
        thiele.value(model, policies, later, overwrite=True, **OPTIONS)
    inputs = thiele.load(model), policies  # a loaded model keeps its plan
    return SimpleNamespace(inputs=inputs, earlier=earlier, later=later, steps=next(steps))


def check_and_finish(replacing, out):
    """The folder shows one whole run or none, and repeating the command gives the uninterrupted bytes."""
    runs = [books.contents(replacing.earlier), books.contents(replacing.later)]
    if (out / "run.json").exists():
        assert {name: data for name, data in books.contents(out).items() if name[0] != "."} in runs
    else:
        with pytest.raises(thiele.InputError, match="incomplete"):
            thiele.read(out)
        left = {path.relative_to(out).as_posix(): path.read_bytes() for path in out.glob("[!.]*.parquet")}
        assert any(left.items() <= run.items() for run in runs)
    thiele.value(*replacing.inputs, out, resume=True, overwrite=True, **OPTIONS)
    assert books.contents(out) == runs[1]


def test_each_write_and_rename_fails_in_turn(replacing, tmp_path):
    failures = 0
    for step in range(replacing.steps):
        out = shutil.copytree(replacing.earlier, tmp_path / str(step))
        with pytest.MonkeyPatch.context() as patch:
            killing.interrupt(step, full_disk, patch.setattr)
            try:
                thiele.value(*replacing.inputs, out, overwrite=True, **OPTIONS)
            except (OSError, thiele.InputError) as error:
                assert os.strerror(errno.ENOSPC) in str(error)
                failures += 1
        check_and_finish(replacing, out)
    assert failures > replacing.steps / 2  # a failure to clear up afterwards is no failure of the run


def test_kills_at_seeded_moments(replacing, tmp_path):
    steps = random.Random(1).sample(range(replacing.steps - 2), 24)
    folders = [shutil.copytree(replacing.earlier, tmp_path / str(step)) for step in steps]
    model, policies = replacing.inputs
    command = [sys.executable, killing.__file__, model.file, policies, *folders]
    statuses = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert statuses == [str(-signal.SIGKILL)] * len(folders)
    for out in folders:
        check_and_finish(replacing, out)


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A run of six chunks that was interrupted in its fifth. `firsts` lists the chunks valued since."""
    model, policies = books.write_inputs(tmp_path, files=6, rows=10)
    (tmp_path / "q.csv").write_text("age,q\n0,0.02\n")
    model.write_text(books.MODEL.replace("0.02", '"rates"') + '[tables.rates]\nfile = "q.csv"\nextend = true')
    run = SimpleNamespace(inputs=(model, policies), out=tmp_path / "out", firsts=[], stop_at=40)
    value_batch = part_files.value_batch

    def watched(plan, batch, *more):
        if batch.first == run.stop_at:
            raise KeyboardInterrupt
        run.firsts.append(batch.first)
        return value_batch(plan, batch, *more)

    monkeypatch.setattr(part_files, "value_batch", watched)
    with pytest.raises(KeyboardInterrupt) as caught:
        thiele.value(model, policies, run.out, **OPTIONS)
    assert "--resume" in caught.value.__notes__[0]
    run.firsts, run.stop_at = [], None
    return run


def resume(run, **changes):
    thiele.value(*run.inputs, run.out, resume=True, **OPTIONS | changes)
    redone = sorted(run.firsts)
    whole = thiele.value(*run.inputs, run.out.with_name("whole"), **OPTIONS)
    assert books.contents(run.out) == books.contents(whole.folder)
    return redone


def test_resuming_skips_finished_chunks(stopped):
    assert resume(stopped, threads=3) == [40, 50]


def test_resuming_redoes_damaged_parts(stopped):
    flipped, cut, lost, *_ = books.parts_so_far(stopped.out)
    data = bytearray(flipped.read_bytes())
    data[len(data) // 3] ^= 1
    flipped.write_bytes(data)
    cut.write_bytes(cut.read_bytes()[:100])
    lost.unlink()
    assert resume(stopped) == [0, 10, 20, 40, 50]


@pytest.mark.parametrize("name", ["progress.npz", "started.json"])
def test_a_damaged_checkpoint_costs_only_time(stopped, name):
    path = next(stopped.out.rglob(name))
    path.write_bytes(path.read_bytes()[:-30])
    assert resume(stopped) == [0, 10, 20, 30, 40, 50]


def test_parts_of_work_that_was_divided_more_finely_are_not_published(stopped):
    part = books.parts_so_far(stopped.out)[0]
    shutil.copy(part, part.with_name("part-00000009.parquet"))
    next(stopped.out.rglob("progress.npz")).write_bytes(b"")
    assert resume(stopped) == [0, 10, 20, 30, 40, 50]


@pytest.mark.parametrize("change", ["model", "table", "policy file", "policy files", "option", "version"])
def test_resuming_refuses_a_change_and_keeps_the_work(stopped, tmp_path, monkeypatch, change):
    model, policies = stopped.inputs
    if change == "model":
        model.write_text(model.read_text().replace("0.05", "0.04"))
    elif change == "table":
        (tmp_path / "q.csv").write_text("age,q\n0,0.03\n")
    elif change == "policy file":
        books.write_files(policies, [books.book(10, 77)])
    elif change == "policy files":
        (policies / "0005.parquet").unlink()
    elif change == "version":
        monkeypatch.setitem(run_inputs.versions(), "thiele", "99")
    options = OPTIONS | ({"every": "month"} if change == "option" else {})
    with pytest.raises(thiele.InputError, match=f"cannot be resumed: the (list of )?{change}"):
        thiele.value(model, policies, stopped.out, resume=True, **options)
    assert len(books.parts_so_far(stopped.out)) >= 4


def test_an_interrupted_run_is_not_thrown_away_by_accident(stopped):
    with pytest.raises(thiele.InputError, match="incomplete"):
        thiele.read(stopped.out)
    with pytest.raises(thiele.InputError, match="--resume"):
        thiele.value(*stopped.inputs, stopped.out)
    assert len(thiele.value(*stopped.inputs, stopped.out, overwrite=True).policies) == 120


def test_resuming_a_complete_run_changes_nothing_and_still_refuses_other_policies(tmp_path):
    model, _ = books.write_inputs(tmp_path)
    first = thiele.value(model, books.book(9), tmp_path / "out", resume=True)
    assert thiele.value(model, books.book(9), tmp_path / "out", resume=True).run == first.run
    with pytest.raises(thiele.InputError, match="has changed"):
        thiele.value(model, books.book(9, 1), tmp_path / "out", resume=True)


def test_a_file_that_changes_during_the_run_is_noticed(tmp_path, monkeypatch):
    model, policies = books.write_inputs(tmp_path, files=1)
    value_batch = part_files.value_batch

    def meddling(*args):
        valued = value_batch(*args)
        books.write_files(policies, [books.book(7)])
        return valued

    monkeypatch.setattr(part_files, "value_batch", meddling)
    with pytest.raises(thiele.InputError, match="changed"):
        thiele.value(model, policies, tmp_path / "out")


def test_a_slow_disk_holds_the_readers_back():
    read, ahead = [], []
    task = SimpleNamespace(
        chunks=range(60), batches=lambda _: ((read.append(i) or i, None) for i in range(60))
    )
    for index, _ in threads.on_threads(lambda *_: time.sleep(0.002), [task], range(60), cores=2):
        ahead.append(len(read) - index)
    assert len(ahead) == 60
    assert max(ahead) <= 5


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_keeps_out_a_second_run_and_on_a_signal_says_how_to_go_on(tmp_path, stop):
    inputs = books.write_inputs(tmp_path, files=40, rows=5)
    out = tmp_path / "out"
    command = [sys.executable, "-m", "thiele", "value", *inputs, "-o", out, "--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not any(out.glob(".unfinished/run-*/progress.npz")) and process.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.002)
        process.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
        try:
            with pytest.raises(thiele.InputError, match="another run"):
                thiele.value(*inputs, out, overwrite=True)
        finally:
            process.send_signal(stop)
            process.send_signal(signal.SIGCONT)
        said = process.communicate()[1]
    assert (process.returncode, "--resume" in said, "Traceback" in said) == (1, True, False)
    thiele.value(*inputs, out, resume=True)
    assert books.contents(out) == books.contents(thiele.value(*inputs, tmp_path / "whole").folder)


@pytest.mark.parametrize("harm", [Path.unlink, lambda part: part.write_bytes(b"")])
@pytest.mark.parametrize(
    ("moment", "output"),
    [("_write_parts", "policies"), ("finish_parts", "paths"), ("finish_parts", "rejected")],
)
def test_a_part_that_vanishes_stops_the_run_and_resuming_mends_it(replacing, tmp_path, moment, output, harm):
    """Before the parts are made one dataset, or after."""
    out = shutil.copytree(replacing.earlier, tmp_path / "out")
    owner = runs_run.Run if moment == "_write_parts" else runs_run
    step, harmed = getattr(owner, moment), []

    def meddling(*args):
        outcome = step(*args) if moment == "_write_parts" else None
        if not harmed:
            harmed.append(min(out.glob(f".unfinished/run-*/{output}/part-*")))
            harm(harmed[0])
        return outcome or step(*args)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, moment, meddling)
        with pytest.raises(OSError, match=f"{output}/part-00000000.parquet was removed or changed"):
            thiele.value(*replacing.inputs, out, overwrite=True, **OPTIONS)
    assert thiele.read(out).run == thiele.read(replacing.earlier).run
    check_and_finish(replacing, out)


def test_a_file_saved_among_the_parts_during_the_run_is_neither_deleted_nor_published(tmp_path, monkeypatch):
    inputs, out = books.write_inputs(tmp_path, files=1), tmp_path / "out"
    value_batch = part_files.value_batch

    def meddling(*args):
        (next(out.glob(".unfinished/run-*/policies")) / "mine.parquet").write_text("mine")
        return value_batch(*args)

    monkeypatch.setattr(part_files, "value_batch", meddling)
    with pytest.raises(thiele.InputError, match=r"mine\.parquet is in the way") as caught:
        thiele.value(*inputs, out)
    assert (out / caught.value.problems[0].cause.split()[0]).read_text() == "mine"
