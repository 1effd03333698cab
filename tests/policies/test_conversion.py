from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from policies.reading import batches, read
from thiele.errors import InputError
from thiele.policies import Needs, ReadOptions, open_policies


def column(values, kind=None):
    return pa.table({"x": pa.array(values, kind)})


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([1, None, -3], pa.int8(), [1, None, -3]),
        ([1.5, np.nan, np.inf], pa.float32(), [1.5, None, "?"]),
        ([True, None, False], None, [1, None, 0]),
        (["TRUE", " ", "false", "2", "NA", None], pa.large_string(), [1, None, 0, 2, "?", None]),
        ([Decimal("0.35"), None, Decimal("-0.07")], pa.decimal128(12, 2), [0.35, None, -0.07]),
        ([Decimal("12345678901234567890.35")], pa.decimal128(30, 2), [12345678901234567890.35]),
        ([Decimal("0.35")], pa.decimal32(5, 2), [0.35]),
        (["1", "5%", None, "1"], pa.dictionary(pa.int8(), pa.string()), [1, 0.05, None, 1]),
        ([None, None], None, [None, None]),
        ([date(2020, 1, 1)], None, ["?"]),
    ],
)
def test_numbers_of_each_stored_type(values, kind, expected):
    assert read(column(values, kind), numbers="x")["x"] == expected


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        (["M", "F", " ", "M"], None, ["M", "F", None, "M"]),
        (["ab", "", "c"], None, ["ab", None, "c"]),
        (["term", "term"], pa.string_view(), ["term", "term"]),
        ([" a", None, "007", ""], pa.large_string(), [" a", None, "007", None]),
        ([1.0, 2.5, np.nan, -0.0, 0.0, 1e16], None, ["1", "2.5", None, "0", "0", "10000000000000000"]),
        ([0.1], pa.float32(), ["0.1"]),
        ([2**60 + 1, None], None, [str(2**60 + 1), None]),
        ([Decimal("100.00"), Decimal("1.50")], None, ["100", "1.5"]),
    ],
)
def test_words_of_each_stored_type(values, kind, expected):
    assert read(column(values, kind), words="x")["x"] == expected


def test_chunks_with_their_own_dictionaries_keep_their_words():
    chunks = [
        pa.DictionaryArray.from_arrays(pa.array([0, 1, 0, None], "int8"), [*words]) for words in ("MFX", "FM")
    ]
    table = pa.table({"x": pa.chunked_array(chunks)})
    for size in (1, 3, 8):
        assert read(table, words="x", chunk_rows=size)["x"] == ["M", "F", "M", None, "F", "M", "F", None]
    assert next(batches(table, words="x")).cells("x").type == pa.string()


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2020-03-15",
            " 2020/3/15 ",
            "2020-03-15 00:00:00",
            "2020-03-15T23:30:00-05:00",
            "20200315",
            "43905",
        ),
        *("15/03/2020", "3/15/2020 12:00 AM", "15.03.2020", "15-Mar-2020", "15MAR2020", "15MAR2020:00:00:00"),
        *("March 15th, 2020", "Sunday, 15 March 2020", "15 Maret 2020", "15. März 2020", "15 mars 2020"),
        *(20200315, 43905.75, date(2020, 3, 15), datetime(2020, 3, 15, 23, 59)),
    ],
)
def test_spellings_of_a_date(cell):
    assert read(column([cell, None]), dates="x")["x"] == ["2020-03-15", None]


@pytest.mark.parametrize(
    "cell",
    [
        "2021-02-29",
        "31/04/2020",
        "2020",
        "202003",
        "March 2020",
        "1900-01-01",
        "9999-12-31",
        20201301,
        20200230,
        0,
    ],
)
def test_what_is_no_date_is_unreadable(cell):
    assert read(column([cell]), dates="x")["x"] == ["?"]


def test_a_timestamp_is_on_its_own_zones_day():
    zoned = column([datetime(2020, 3, 14, 17, tzinfo=UTC)], pa.timestamp("ns", "Asia/Jakarta"))
    assert read(zoned, dates="x")["x"] == ["2020-03-15"]
    assert read(column([datetime(1960, 1, 1, 12)]), dates="x")["x"] == ["1960-01-01"]


def test_a_date_anywhere_in_the_file_settles_day_and_month():
    table = pa.table({"a": ["03/04/2020"] * 40_000, "b": ["01/01/2020"] * 39_999 + ["12/25/2020"]})
    assert next(batches(table, dates="a b", chunk_rows=40_000)).dates("a")[0] == 18325  # 2020-03-04


@pytest.mark.parametrize("cells", [["03/04/2020"], ["03/04/2020", "25/04/2020", "04/25/2020"], ["15-Mar-20"]])
def test_an_ambiguous_date_names_the_setting(cells):
    with pytest.raises(InputError, match=r"(?s)row 1, column x.*date_format"):
        read(column(cells), dates="x")


@pytest.mark.parametrize(
    ("cell", "date_format", "expected"),
    [
        ("03/04/2020", "%d/%m/%Y", "2020-04-03"),
        ("03/04/2020 00:00", "%m/%d/%Y", "2020-03-04"),
        ("03/04/20", "%d/%m/%Y", "?"),
        ("04/25/2020", "%d/%m/%Y", "?"),
        ("2020-04-03", "%d/%m/%Y", "2020-04-03"),
        ("2020-04-03", "%Y-%d-%m", "2020-03-04"),
        ("03-Apr-85", "%d-%b-%y", "1985-04-03"),
        (1021985, "%d%m%Y", "1985-02-01"),
    ],
)
def test_date_format_is_obeyed(cell, date_format, expected):
    assert read(column([cell]), dates="x", date_format=date_format)["x"] == [expected]


@pytest.mark.parametrize("date_format", ["dd/mm/yyyy", "%d/%M/%Y", "%d%d", "%Q"])
def test_a_format_that_gives_no_date_is_refused(date_format):
    with pytest.raises(InputError, match="date_format"):
        read(column(["03/04/2020"]), dates="x", date_format=date_format)


def test_a_column_of_lists_is_refused_only_if_it_is_needed():
    table = pa.table({"riders": [[1]], "term": [10]})
    assert read(table, numbers="term")["term"] == [10]
    with pytest.raises(InputError, match="column riders"):
        read(table, numbers="riders")


def test_a_dataframe_may_have_a_named_index_and_mixed_cells():
    frame = pd.DataFrame(
        {
            "Policy ID": [1, "A2"],
            "Sex": pd.Categorical(["M", None]),
            "Sum": [2.125, "1.000,5"],
            "junk": [object()] * 2,
        }
    )
    found = read(frame.set_index("Policy ID"), numbers="sum", words="policy_id sex")
    assert (found["policy_id"], found["sex"], found["sum"]) == (["1", "A2"], ["M", None], [2.125, 1000.5])


def test_a_selection_keeps_its_rows_and_places():
    batch = list(batches(column(range(10)), numbers="x", chunk_rows=5))[1]
    chosen = batch.select(np.array([4, 1, 2])).select(np.array([0, 2]))
    assert chosen.numbers("x").tolist() == chosen.positions().tolist() == [9, 7]
    assert chosen.row_numbers().tolist() == [10, 8]


def test_stored_floats_are_not_copied():
    values = np.arange(10.0)
    (file,) = open_policies(pa.table({"x": values}), ReadOptions())
    (piece,) = file.pieces(Needs(numbers=frozenset("x")), 5)
    assert all(np.shares_memory(batch.numbers("x"), values) for batch in piece.batches(0))
