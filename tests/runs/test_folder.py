import json
import shutil
from pathlib import Path

import pytest

import thiele
from runs import books
from thiele.runs.folder import RunFolder

STORED = Path(__file__).parent / "format-1"


@pytest.fixture
def inputs(tmp_path):
    return books.write_inputs(tmp_path, files=2)


@pytest.fixture
def out(inputs, tmp_path):
    """A folder with a complete run."""
    return thiele.value(*inputs, tmp_path / "out", outputs="policies,totals,paths", on_error="skip").folder


def test_an_earlier_run_is_replaced_only_on_request(inputs, out):
    before = books.contents(out)
    with pytest.raises(thiele.InputError, match="--overwrite"):
        thiele.value(*inputs, out)
    assert books.contents(out) == before


def test_overwriting_removes_all_of_the_earlier_run_and_nothing_else(inputs, out):
    (out / "notes.txt").write_text("signed off")
    thiele.value(inputs[0], books.book(3), out, overwrite=True)
    names = ["model.toml", "notes.txt", "policies/part-00000000.parquet", "projection.parquet", "run.json"]
    assert sorted(books.contents(out)) == [*names, "totals.parquet"]


def test_a_bad_last_row_leaves_the_earlier_run_as_it_was(inputs, out):
    before = books.contents(out)
    books.write_files(inputs[1], [books.book(9), books.with_empty_amount(books.book(9), 8)])
    with pytest.raises(thiele.InputError, match="row 9"):
        thiele.value(*inputs, out, overwrite=True)
    assert books.contents(out) == before


@pytest.mark.parametrize(
    "name", ["policies/extract.parquet", "policies/part-7.parquet", "projection.parquet"]
)
def test_a_users_file_among_an_earlier_run_is_never_deleted(inputs, out, name):
    (out / name).write_text("mine")
    with pytest.raises(thiele.InputError, match=f"{name} is in the way"):
        thiele.value(*inputs, out, overwrite=True)
    assert (out / name).read_text() == "mine"


@pytest.mark.parametrize("name", ["model.toml", "totals.parquet", "run.json"])
def test_a_users_file_under_a_results_name_is_never_replaced(inputs, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(thiele.InputError, match=name):
        thiele.value(*inputs, tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == "mine"


def test_results_and_policies_are_kept_apart(inputs, out):
    with pytest.raises(thiele.InputError, match="among the policies"):
        thiele.value(*inputs, inputs[1] / "results")
    with pytest.raises(thiele.InputError, match="replace their input"):
        thiele.value(inputs[0], out / "policies", out, overwrite=True)


def test_a_file_is_not_a_folder(inputs):
    with pytest.raises(thiele.InputError, match="cannot be written"):
        thiele.value(*inputs, inputs[0])


def test_two_runs_cannot_share_a_folder(inputs, out):
    with RunFolder(out).locked(), pytest.raises(thiele.InputError, match="another run"):
        thiele.value(*inputs, out, overwrite=True)


def test_a_result_notices_that_its_folder_was_overwritten(inputs, out):
    opened = thiele.read(out)
    thiele.value(*inputs, out, overwrite=True, set={"interest": 0})
    with pytest.raises(thiele.InputError, match="another run has replaced"):
        _ = opened.policies


def test_reading_refuses_a_newer_format_a_lost_part_and_what_is_no_run(out, tmp_path):
    next((out / "policies").iterdir()).unlink()
    with pytest.raises(thiele.InputError, match="hold 100 rows, but the run wrote 200"):
        _ = thiele.read(out).policies
    for text, words in [(json.dumps({"format": 2}), "has format 2"), ("[]", "damaged"), ("{", "damaged")]:
        (out / "run.json").write_text(text)
        with pytest.raises(thiele.InputError, match=words):
            thiele.read(out)
    for folder, words in [(tmp_path, "no complete run"), (tmp_path / "absent", "no such folder")]:
        with pytest.raises(thiele.InputError, match=words):
            thiele.read(folder)


def test_a_stored_run_of_format_1_still_opens_and_its_model_still_runs(tmp_path):
    """Never make this folder again once format 1 is released: it stands for the runs that users have."""
    stored = thiele.read(shutil.copytree(STORED / "run", tmp_path / "run"))
    book = {"term": [10, 3], "count": [1, 2], "sum_assured": [1000, 500]}
    expected = [*books.reserve(book), *books.reserve(book, books.STRESSED_Q)]
    assert stored.policies["reserve"].tolist() == pytest.approx(expected, rel=1e-12)
    assert stored.totals["branch"].tolist() == ["007", "12"] * 2
    assert stored.projection["reserve"][0] == pytest.approx(expected[0], rel=1e-12)
    assert stored.paths["probability"].max() == 1
    assert stored.rejected["policy_id"].tolist() == ["A3"]
    assert thiele.report(stored).exists()
    again = thiele.value(STORED / "run" / "model.toml", STORED / "policies.csv", on_error="skip")
    assert thiele.compare(stored, again).equal


def without_manifest(folder):
    """The run as the first release wrote it."""
    record = json.loads((folder / "run.json").read_text())
    del record["files"]
    (folder / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize("has_manifest", [True, False])
def test_an_edited_model_is_replaced_only_by_itself(inputs, out, has_manifest):
    if not has_manifest:
        without_manifest(out)
    edited = books.MODEL.replace("0.05", "0.04")
    (out / "model.toml").write_text(edited)
    for options in ({}, {"resume": True}):
        with pytest.raises(thiele.InputError, match=r"model\.toml has been edited"):
            thiele.value(*inputs, out, overwrite=True, **options)
    thiele.value(out / "model.toml", inputs[1], out, overwrite=True)
    assert (out / "model.toml").read_text() == edited


def test_a_model_that_is_edited_during_the_run_is_kept_and_so_is_the_work(inputs, out, monkeypatch):
    publish = RunFolder.publish

    def editing(*args):
        (out / "model.toml").write_text("mine")
        publish(*args)

    monkeypatch.setattr(RunFolder, "publish", editing)
    with pytest.raises(thiele.InputError, match="has been edited"):
        thiele.value(*inputs, out, overwrite=True)
    assert (out / "model.toml").rename(out / "mine.toml").read_text() == "mine"
    assert thiele.value(*inputs, out, resume=True).has("projection")


def test_a_run_of_the_first_release_can_be_overwritten(inputs, tmp_path):
    out = shutil.copytree(STORED / "run", tmp_path / "run")
    assert len(thiele.value(*inputs, out, overwrite=True).policies) == 200


@pytest.mark.parametrize(
    "name", ["notes.txt", "mine/totals.parquet", "run-2025/model.toml", "run-1.txt", "lock"]
)
def test_a_users_file_in_the_unfinished_folder_is_left_alone(inputs, out, name):
    path = out / ".unfinished" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    assert thiele.value(*inputs, out, overwrite=True).has("projection")
    assert path.read_text() == "mine"


@pytest.mark.parametrize("name", ["ready/notes.txt", "arriving", f"run-{'0' * 32}/policies/notes.txt"])
def test_a_users_file_among_unfinished_work_is_refused(inputs, out, name):
    path = out / ".unfinished" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(thiele.InputError, match=f"{name} is in the way"):
        thiele.value(*inputs, out, overwrite=True)
    assert path.read_text() == "mine"


@pytest.mark.parametrize("has_manifest", [True, False])
@pytest.mark.parametrize("name", ["policies/part-00000001.parquet", "paths", "totals.parquet", "model.toml"])
def test_resuming_mends_a_complete_run_that_has_lost_a_file(inputs, out, tmp_path, name, has_manifest):
    before = books.contents(out)
    if not has_manifest:
        without_manifest(out)
    options = {"outputs": "policies,totals,paths", "on_error": "skip", "resume": True}
    assert thiele.value(*inputs, out, **options).run == thiele.read(out).run
    assert ("files" in thiele.read(out).run) == has_manifest  # a whole run is left as it is
    (out / name).rename(tmp_path / "lost")
    thiele.value(*inputs, out, **options)
    assert books.contents(out) == before


def test_resuming_mends_a_complete_run_with_one_wrong_bit(inputs, out):
    before, part = books.contents(out), out / "paths" / "part-00000000.parquet"
    data = bytearray(part.read_bytes())
    data[len(data) // 3] ^= 1
    part.write_bytes(data)
    thiele.value(*inputs, out, outputs="policies,totals,paths", on_error="skip", resume=True)
    assert books.contents(out) == before


def test_reading_notices_a_lost_part_of_the_paths(out):
    (out / "paths" / "part-00000001.parquet").unlink()
    with pytest.raises(thiele.InputError, match=r"part-00000001\.parquet: the part is missing"):
        _ = thiele.read(out).paths
