import pickle
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from policies.reading import batches, read, saved
from thiele.errors import InputError
from thiele.policies import Needs, ReadOptions, open_policies


def write(path, group_rows=None, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, row_group_size=group_rows)
    return path


@pytest.mark.parametrize(("group_rows", "chunk_rows"), [(7, 100), (300, 64), (1000, 999), (5000, 100)])
def test_chunks_do_not_follow_row_groups(tmp_path, group_rows, chunk_rows):
    sexes = [("male", "female", None)[i * i // 50 % 3] for i in range(2000)]
    path = write(tmp_path / "p.parquet", group_rows, term=range(2000), Sex=sexes)
    found = read(path, numbers="term", words="sex", chunk_rows=chunk_rows)
    assert found == {"row": [*range(1, 2001)], "term": [*range(2000)], "sex": sexes, "broken": {}}


def test_rows_are_counted_when_no_column_is_needed(tmp_path):
    assert read(write(tmp_path / "p.parquet", term=range(3)), chunk_rows=2)["row"] == [1, 2, 3]
    assert read(saved(tmp_path, "term\n5\n6\n"))["row"] == [2, 3]


def test_a_file_with_no_rows_has_no_pieces(tmp_path):
    assert not list(batches(write(tmp_path / "p.parquet", term=pa.array([], "int8")), numbers="term"))


def test_one_huge_row_group_is_streamed(tmp_path):
    rows = 1 << 21
    path = write(tmp_path / "p.parquet", rows, amount=np.random.default_rng(1).random(rows))
    (piece,) = open_policies(path, ReadOptions())[0].pieces(Needs(numbers=frozenset({"amount"})), 4096)
    before = pa.total_allocated_bytes()
    assert max(pa.total_allocated_bytes() for _ in piece.batches(0)) - before < 8 * rows / 2


def test_a_piece_of_a_table_carries_only_its_own_rows():
    (file,) = open_policies(pa.table({"x": np.arange(100_000.0)}), ReadOptions())
    assert len(pickle.dumps(file.pieces(Needs(numbers=frozenset("x")), 100)[-1])) < 10_000


def test_folders_give_keys_as_written_in_name_order(tmp_path):
    for index, folder in enumerate(["007", "7", "__HIVE_DEFAULT_PARTITION__", "a%20b"]):
        write(tmp_path / f"Branch={folder}" / "rate=1.125" / "part.parquet", term=[index])
    write(tmp_path / "_temporary" / "part.parquet", term=[9])
    write(tmp_path / ".part.parquet.tmp", term=[9])
    (tmp_path / "README.md").write_text("notes")
    for source in (tmp_path, f"{tmp_path}/**/*.parquet", f"{tmp_path}/*"):
        found = read(source, numbers="term rate", words="branch", decimal=",")
        assert (found["term"], found["rate"]) == ([0, 1, 2, 3], [1.125] * 4)
        assert found["branch"] == ["007", "7", None, "a b"]
    assert read(tmp_path / "Branch=007", words="branch")["branch"] == ["007"]


def test_a_key_that_is_also_in_the_file_must_agree(tmp_path):
    write(tmp_path / "term=10" / "p.parquet", term=[10])
    assert read(tmp_path, numbers="term")["term"] == [10]
    write(tmp_path / "term=20" / "p.parquet", term=[10])
    with pytest.raises(InputError, match="column term: the file's folder says '20'"):
        read(tmp_path, numbers="term")


def test_a_folder_of_two_kinds_of_file_is_refused(tmp_path):
    write(tmp_path / "p.parquet", term=[10])
    saved(tmp_path, "term\n5\n")
    with pytest.raises(InputError, match=r"also policies\.csv"):
        read(tmp_path)


@pytest.mark.parametrize("source", ["", "absent.parquet", "*.parquet", "x" * 300])
def test_a_source_without_files_is_refused(tmp_path, source):
    with pytest.raises(InputError, match=r"there is no|cannot be read"):
        read(tmp_path / source)


def test_damage_in_a_late_row_group_is_refused_when_it_is_reached(tmp_path):
    path = write(tmp_path / "p.parquet", 100, term=range(1000))
    start, data = pq.read_metadata(path).row_group(9).column(0).data_page_offset, bytearray(path.read_bytes())
    data[start : start + 20] = b"\xff" * 20
    path.write_bytes(data)
    stream = batches(path, numbers="term", chunk_rows=10)
    assert next(stream).numbers("term")[1] == 1
    with pytest.raises(InputError, match="damaged"):
        list(stream)


def test_files_are_read_without_importing_pandas(tmp_path):
    columns = {"policy_id": ["a", "Total"], "amount": ["1,000.5", ""], "day": ["15/03/2020", None]}
    write(tmp_path / "k=1" / "p.parquet", **columns)
    saved(tmp_path, "policy_id,amount,day\na,5%,2020-01-01\nb\nTotal,true,\n")
    script = """
import sys
from thiele.policies import Needs, ReadOptions, open_policies
for source in sys.argv[1:]:
    (file,) = open_policies(source, ReadOptions())
    (piece,) = file.pieces(Needs(frozenset({"amount"}), frozenset({"day"}), frozenset(file.columns)), 10)
    for batch in piece.batches(0):
        batch.numbers("amount"), batch.dates("day"), batch.select([0])
        [(batch.words(name), batch.cells(name), batch.empty(name)) for name in file.columns]
print("pandas" in sys.modules)
"""
    command = [sys.executable, "-c", script, tmp_path / "k=1", tmp_path / "policies.csv"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "False\n"
