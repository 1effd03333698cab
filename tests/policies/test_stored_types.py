"""Columns as pandas, Polars, DuckDB and Spark store them."""

import base64
from datetime import datetime
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import thiele
from policies.reading import read
from runs.books import MODEL
from thiele.errors import InputError
from thiele.names import plain_code
from thiele.policies import ReadOptions, open_policies


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL.replace('"sum_assured"', '"1000 if rating == 0.7 else 0"'))
    return tmp_path / "model.toml"


def in_each_form(frame, folder):
    frame.to_parquet(folder / "p.parquet", row_group_size=2)
    return frame, pa.Table.from_pandas(frame), folder / "p.parquet"


@pytest.mark.parametrize("kind", ["float32", "float16"])
def test_a_narrow_float_is_its_decimal_in_formulas_groups_and_results(tmp_path, model, kind):
    narrow = np.array([0.7, 1.1], kind)
    frame = pd.DataFrame({"policy_id": narrow, "rating": narrow, "band": narrow, "entry_age": 40, "term": 1})
    for source in in_each_form(frame, tmp_path):
        result = thiele.value(model, source, by=["rating"], keep=["band"], scenarios="none")
        assert result.policies["reserve"].tolist() == pytest.approx([1000 * 0.02 / 1.05, 0])
        for shown in (result.policies["policy_id"], result.policies["band"], result.totals["rating"]):
            assert shown.tolist() == [0.7, 1.1]


@pytest.mark.parametrize("ids", [range(1001, 1010), range(90, 0, -10), [3, 1, 4, 1, 5, 9, 2, 6, 5]])
def test_a_named_index_is_a_column(tmp_path, ids):
    frame = pd.DataFrame({"term": range(9)}, index=pd.Index(ids, name="Policy ID"))
    for source in in_each_form(frame, tmp_path):
        found = read(source, numbers="term", words="policy_id", chunk_rows=1)
        assert (found["policy_id"], found["term"]) == ([*map(str, ids)], [*range(9)])


def test_an_index_that_has_no_name_or_repeats_a_column_adds_nothing(tmp_path):
    frame = pd.DataFrame({"policy_id": [7, 8]})
    for indexed in (frame, frame.set_index("policy_id", drop=False)):
        for source in in_each_form(indexed, tmp_path):
            assert open_policies(source, ReadOptions())[0].columns == ("policy_id",)


def test_an_index_that_no_longer_fits_its_rows_gets_a_warning():
    frame = pd.DataFrame({"term": [1, 2, 3]}, index=pd.RangeIndex(7, 10, name="policy_id"))
    (file,) = open_policies(pa.Table.from_pandas(frame).slice(1), ReadOptions())
    assert file.columns == ("term",)
    assert "index policy_id" in file.warnings[0]


def test_a_uuid_is_text(tmp_path):
    ids = [UUID(int=2**127 + 10), None, UUID(int=255), UUID(int=0xABCDEF << 70)]
    for source in in_each_form(pd.DataFrame({"policy_id": ids, "term": 1}), tmp_path):
        assert read(source, words="policy_id", chunk_rows=3)["policy_id"] == [i and str(i) for i in ids]


def test_a_dataframes_objects_are_read_as_they_show():
    midnights = [datetime.fromisoformat(f"2020-01-01T00:00+0{hours}:00") for hours in (7, 9)]
    frame = pd.DataFrame({"rating": [np.float32(0.7), 1.5], "day": midnights}, dtype=object)
    found = read(frame.assign(band=pd.cut([25, 45], [20, 40, 60])), "rating", "day", "band")
    assert (found["rating"], found["day"]) == ([0.7, 1.5], ["2020-01-01"] * 2)
    assert found["band"] == ["(20, 40]", "(40, 60]"]


def test_any_stream_of_arrow_rows_is_a_table():
    assert read(pa.table({"term": [5]}).to_reader(), numbers="term")["term"] == [5]
    for other in (pd.Series([5]), [5]):
        with pytest.raises(InputError, match="policies cannot be read from a"):
            read(other)


def test_a_period_is_not_taken_for_a_serial(tmp_path):
    frame = pd.DataFrame({"day": pd.period_range("2020-01-01", periods=2, freq="D")})
    for source in in_each_form(frame, tmp_path):
        with pytest.raises(InputError, match=r"column day.*period"):
            read(source, dates="day")


def test_an_int96_keeps_a_far_date(tmp_path):
    table = pa.table({"day": [datetime(9999, 12, 31), datetime(2300, 1, 1)]})
    pq.write_table(table, tmp_path / "p.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(tmp_path / "p.parquet", dates="day")["day"] == ["?", "2300-01-01"]
    assert read(tmp_path / "p.parquet", words="day")["day"][0].startswith("9999-12-31")


def test_an_int128_matters_only_if_it_is_needed(tmp_path):
    seen = pa.array([0], pa.timestamp("us", "Asia/Jakarta"))
    table = pa.table({"big": pa.array([bytes(16)], pa.binary(16)), "term": [5.0], "seen": seen})
    # pyarrow has no such type, so the width of the schema's only integer is doubled in its bytes.
    declared = table.schema.set(0, pa.field("big", pa.int64())).serialize().to_pybytes()
    declared = declared.replace(b"\x01\x40\0\0\0", b"\x01\x80\0\0\0")
    with pq.ParquetWriter(path := tmp_path / "p.parquet", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(declared)})
    assert read(path, numbers="term")["term"] == [5]
    with pytest.raises(InputError, match="column big: a column of type"):
        read(path, numbers="big")
    with pytest.raises(InputError, match="column seen: its time zone cannot be read"):
        read(path, dates="seen")


@pytest.mark.parametrize(
    ("word", "code"),
    [
        *(
            ("7.0", "7"),
            ("7,0", "7"),
            ("-7.00", "-7"),
            ("0.0", "0"),
            ("1e+05", "100000"),
            ("1.2E7", "12000000"),
        ),
        *((word, word) for word in ("007", "07.0", "7.000", "7.5", "7.", "1e5", "1.25e+01", "a7.0")),
    ],
)
def test_a_code_that_was_written_from_a_float(word, code):
    assert plain_code(word) == code


@pytest.mark.parametrize(
    ("amount", "expected"),
    [
        ("1 if plan == '7' else 0", [1, 1, 0, 0]),
        ("1 if plan == '7.0' else 0", [1, 1, 0, 0]),
        ("1 if plan == '7' else 2 if plan == '7.0' else 0", [2, 1, 0, 0]),
        ("by_plan", [1, 1, 2, 3]),
    ],
)
def test_such_a_code_matches_its_whole_number(tmp_path, amount, expected):
    table = "[tables]\nby_plan = { plan = ['7', '007', 'x'], value = [1, 2, 3] }\n"
    (tmp_path / "model.toml").write_text(MODEL.replace("sum_assured", amount) + table)
    (tmp_path / "p.csv").write_text("plan,entry_age,term\n7.0,40,1\n7,40,1\n007,40,1\nx,40,1\n")
    result = thiele.value(tmp_path / "model.toml", tmp_path / "p.csv", scenarios="none")
    assert (result.policies["reserve"] / (0.02 / 1.05)).tolist() == pytest.approx(expected)
