import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from policies.reading import read
from thiele.errors import InputError

LAKES = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Iceberg": "metadata/00001-6f0c.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
}


def put(path, content=b"term\n5\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def put_parquet(path, term=5):
    pq.write_table(pa.table({"term": [term]}), put(path))
    return path


@pytest.mark.parametrize("kind", LAKES)
@pytest.mark.parametrize(
    "source",
    [
        *("store", "store/lake", "store/lake/data/year=1", "store/lake/data/year=1/0.parquet"),
        *("store/**/*.parquet", "store/*/*", "store/lake/data/*", "links", "links/0.parquet", "door"),
    ],
)
def test_a_lake_table_is_refused_however_it_is_reached(tmp_path, kind, source):
    put(tmp_path / "store/lake" / LAKES[kind], b"{}")
    part = put_parquet(tmp_path / "store/lake/data/year=1/0.parquet")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/0.parquet").symlink_to(part)
    (tmp_path / "door").symlink_to(part.parent)
    with pytest.raises(InputError, match=f"the {kind} table in"):
        read(tmp_path / source)


def test_a_lake_table_is_refused_from_within(tmp_path, monkeypatch):
    put(tmp_path / LAKES["Delta"])
    monkeypatch.chdir(put_parquet(tmp_path / "year=1/0.parquet").parent)
    with pytest.raises(InputError, match="Delta"):
        read("0.parquet")


def test_what_lies_beside_a_lake_table_is_read(tmp_path):
    put(tmp_path / "lake" / LAKES["Delta"])
    put(tmp_path / "metadata/fields.json")
    put_parquet(tmp_path / "export/0.parquet")
    assert read(tmp_path / "lake/../export", numbers="term")["term"] == [5]


@pytest.mark.parametrize(
    "name", ["b.txt", "b.csv.bz2", "b.zip", "b.jsonl", "part-0", "sub/b.orc", "a.csv.bak"]
)
def test_a_file_that_is_not_read_is_named(tmp_path, name):
    put(tmp_path / "a.csv"), put(tmp_path / name)
    for source in (tmp_path, tmp_path / "*"):
        with pytest.raises(InputError, match=f"{name}: this file may hold policies"):
            read(source)
    assert read(tmp_path / "*.csv", numbers="term")["term"] == [5]


def test_what_is_plainly_no_data_is_passed_over(tmp_path):
    for name in ("a.csv", "README", "readme.txt", "notes.pdf", "model.toml", "_b.txt", ".a.crc", "Thumbs.db"):
        put(tmp_path / name)
    put(tmp_path / "DONE", b"")
    assert read(tmp_path, numbers="term")["term"] == [5]


def test_packed_files_are_read_with_the_others(tmp_path):
    put(tmp_path / "text/a.csv")
    put(tmp_path / "text/b.CSV.gz", gzip.compress(b"term\n6\n"))
    put(tmp_path / "text/c.csv.gz", gzip.compress(b"term\n"))
    put_parquet(tmp_path / "columns/a.parquet.gzip"), put_parquet(tmp_path / "columns/b_0", 6)
    for folder in ("text", "columns"):
        assert read(tmp_path / folder, numbers="term")["term"] == [5, 6]


def test_a_file_beside_its_packed_copy_is_refused(tmp_path):
    put(tmp_path / "a.csv.gz", gzip.compress(put(tmp_path / "a.csv").read_bytes()))
    with pytest.raises(InputError, match="counted twice"):
        read(tmp_path)
