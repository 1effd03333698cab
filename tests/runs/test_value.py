import datetime
import hashlib
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import thiele
from runs import books
from thiele import limits
from thiele.engine import Request, make_plan

EVERYTHING = {"outputs": ["policies", "totals", "projection", "paths"], "by": ["branch"], "measures": ["std"]}
ROUNDING = 1e-12


@pytest.fixture
def inputs(tmp_path):
    return books.write_inputs(tmp_path)


@pytest.fixture(params=["memory", "folder"])
def run(request, tmp_path, inputs):
    """Values policies in memory, or into a folder that is then read afresh."""

    def valued(policies, **options):
        if request.param == "memory":
            return thiele.value(inputs[0], policies, quiet=True, **options)
        return thiele.read(thiele.value(inputs[0], policies, tmp_path / "out", quiet=True, **options).folder)

    return valued


def test_policies_come_in_input_order_for_each_scenario(run, inputs):
    book, policies = pq.read_table(inputs[1]), run(inputs[1]).policies
    assert policies["scenario"].tolist() == ["base"] * 200 + ["worse"] * 200
    assert policies["policy_id"].tolist() == [*range(200)] * 2
    expected = [*books.reserve(book), *books.reserve(book, books.STRESSED_Q)]
    assert policies["reserve"].to_numpy() == pytest.approx(expected, rel=ROUNDING)
    assert policies["scenario"].dtype == policies["product"].dtype == "str"


def test_a_table_of_several_chunks_keeps_its_order_and_numbers_its_rows(run, inputs):
    rows = 2 * make_plan(thiele.load(inputs[0]), Request(projection=False)).chunk_rows + 17
    book = books.book(rows).drop_columns("policy_id")
    result = run(book, scenarios="none", outputs=["policies", "totals"])
    assert np.array_equal(result.policies["policy_id"].astype(int), np.arange(1, rows + 1))
    np.testing.assert_allclose(result.policies["reserve"], books.reserve(book), rtol=ROUNDING)
    assert result.totals["reserve"].item() == pytest.approx(books.reserve(book).sum(), rel=1e-10)


def test_totals_and_projection_add_up_by_group(run, tmp_path):
    # Groups come and go from file to file, some are empty, and later files run for longer.
    tables = [
        books.replaced(
            books.book(300, 300 * n),
            branch=[None if i % 7 == 0 else str(i * (n + 1) % (40 + 90 * (n % 3))) for i in range(300)],
            term=1 + np.arange(300) % (2 + 3 * n),
        )
        for n in range(5)
    ] + [books.book(2, 5000 + n) for n in range(5)]
    result = run(books.write_files(tmp_path / "groups", tables), by=["Branch", "entry_age"], scenarios="none")
    book = pa.concat_tables(tables).to_pandas()
    book["reserve"] = books.reserve(book)
    book["claims"] = book["count"] * book["sum_assured"] * (1 - (1 - books.Q) ** book["term"])
    keys = ["branch", "entry_age"]
    expected = book.groupby(keys, dropna=False)
    totals = result.totals.set_index(keys).sort_index()
    assert totals["rows"].tolist() == expected.size().tolist()
    np.testing.assert_allclose(totals["reserve"], expected["reserve"].sum(), rtol=ROUNDING)
    projected = result.projection.groupby(keys, dropna=False)
    np.testing.assert_allclose(projected["reserve"].first(), expected["reserve"].sum(), rtol=ROUNDING)
    np.testing.assert_allclose(projected["cf_claims"].sum(), expected["claims"].sum(), rtol=ROUNDING)
    assert projected["t"].max().tolist() == expected["term"].max().tolist()


def test_codes_stay_as_written_and_sort_as_numbers(run):
    book = books.replaced(books.book(5), branch=["10", None, "7", "9", "007"])
    branches = run(book, by="branch", scenarios="none").totals["branch"]
    assert branches.fillna("empty").tolist() == ["007", "7", "9", "10", "empty"]


def test_an_accent_matches_however_it_is_stored(inputs):
    book = books.book(2).append_column("Re\u0301gion", [["Li\u00e8ge", "Lie\u0300ge"]])
    setting = {"q_death": f"{books.STRESSED_Q} if r\u00e9gion == 'li\u00e8ge' else 0"}
    reserves = thiele.value(inputs[0], book, set=setting, scenarios="none").policies["reserve"]
    np.testing.assert_allclose(reserves, books.reserve(book, books.STRESSED_Q), rtol=ROUNDING)


def test_variances_add_and_an_empty_value_empties_its_total(run, tmp_path):
    coin = books.replaced(books.book(8), term=[1] * 8, count=[2] * 8, sum_assured=[1.05] * 8)
    tables = [coin.append_column("state", [[state] * 8]) for state in ("alive", "alive", "dead")]
    result = run(books.write_files(tmp_path / "coins", tables), measures="std,retrospective")
    assert result.totals["std"][0] == pytest.approx((32 * books.Q * (1 - books.Q)) ** 0.5, rel=1e-9)
    assert result.arrow("totals")["reserve_retrospective"].null_count == 2


@pytest.mark.parametrize(
    ("first", "second", "together"),
    [
        (pa.array([1, 2], pa.int8()), pa.array([2, 2**60]), [1, 2, 2, 2**60]),
        (pa.array([7, 8]), pa.array(["007", "7"]), ["7", "8", "007", "7"]),
        (pa.nulls(2), pa.array(["a", "b"]).dictionary_encode(), [None, None, "a", "b"]),
        (pa.array([Decimal("0.35"), Decimal(1)]), pa.array([0.35, 2.0]), [0.35, 1.0, 0.35, 2.0]),
    ],
)
def test_files_whose_types_differ_give_one_dataset(run, tmp_path, first, second, together):
    tables = [
        books.replaced(books.book(2), policy_id=ids, branch=codes)
        for ids, codes in (([1, 2], first), (["A3", "04"], second))
    ]
    result = run(books.write_files(tmp_path / "mixed", tables), scenarios="none", **EVERYTHING)
    policies = pq.read_table(result.folder / "policies") if result.folder else result.arrow("policies")
    assert policies["policy_id"].to_pylist() == ["1", "2", "A3", "04"]
    assert policies["branch"].to_pylist() == together
    assert sorted(result.arrow("totals")["branch"].to_pylist(), key=str) == sorted(set(together), key=str)
    assert set(result.paths["policy_id"]) == {"1", "2", "A3", "04"}


def test_skipped_rows_are_listed_and_every_row_is_accounted_for(run, tmp_path):
    tables = [books.with_empty_amount(books.book(rows, 10 * rows), 0) for rows in (3, 1, 4)]
    result = run(books.write_files(tmp_path / "bad", tables), on_error="skip")
    assert result.run["rows"] == {"read": 8, "valued": 5, "expired": 0, "rejected": 3}
    assert list(result.rejected) == ["file", "row", "policy_id", "column", "reason"]
    assert result.rejected["policy_id"].tolist() == ["30", "10", "40"]
    assert result.policies["policy_id"].tolist() == [31, 32, 41, 42, 43] * 2


def test_a_run_whose_every_row_is_rejected_has_empty_results(run):
    result = run(books.with_empty_amount(books.book(1), 0), on_error="skip", **EVERYTHING)
    frames = (result.policies, result.totals, result.projection, result.paths)
    assert [(len(frame), "reserve" in frame) for frame in frames] == [(0, True)] * 4


def test_the_first_bad_row_is_the_one_reported(run, tmp_path):
    tables = [books.with_empty_amount(books.book(rows, 10), rows - 1) for rows in (5000, 1, 1)]
    with pytest.raises(thiele.InputError, match=r"0000\.parquet, row 5000"):
        run(books.write_files(tmp_path / "bad", tables))
    assert not (tmp_path / "out").exists()


def test_editing_a_result_leaves_the_policies_alone(run):
    book = books.book(3)
    policies = run(book, keep="sum_assured", scenarios="none").policies
    policies.loc[0, ["policy_id", "reserve", "sum_assured"]] = 99
    assert book == books.book(3)


def test_memory_and_folder_hold_the_same(inputs, tmp_path):
    held = thiele.value(*inputs, quiet=True, **EVERYTHING)
    thiele.value(*inputs, tmp_path / "out", quiet=True, **EVERYTHING)
    stored = thiele.read(tmp_path / "out")
    for name in ("policies", "totals", "projection", "paths", "rejected"):
        pd.testing.assert_frame_equal(getattr(held, name), getattr(stored, name), check_exact=True)
    schema = pq.read_table(tmp_path / "out" / "policies").schema
    assert {schema.field(name).type for name in ("scenario", "product", "branch")} == {pa.string()}


def test_any_number_of_threads_gives_the_same_bytes(tmp_path):
    inputs = books.write_inputs(tmp_path, files=12)
    folders = [thiele.value(*inputs, tmp_path / str(n), threads=n, **EVERYTHING).folder for n in (1, 2, 5)]
    assert books.contents(folders[0]) == books.contents(folders[1]) == books.contents(folders[2])


def test_the_record_ties_the_results_to_their_inputs(inputs, tmp_path):
    model, policies = inputs
    (tmp_path / "q.csv").write_text("age,q\n0,0.02\n")
    model.write_text(books.MODEL + '[tables]\nrates = { file = "q.csv", extend = true }\n')
    options = {"set": {"q_death": "rates"}, "date": datetime.datetime(2026, 12, 31, 9), "every": "quarter"}
    result = thiele.value(model, policies, tmp_path / "out", quiet=True, **options)
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert record == result.run
    files = [model, tmp_path / "q.csv", *sorted(policies.iterdir())]
    assert [(item["path"], item["sha256"]) for item in record["inputs"]] == [
        (str(file), hashlib.sha256(file.read_bytes()).hexdigest()) for file in files
    ]
    assert record["options"].items() >= {"date": "2026-12-31", "scenarios": ["base", "worse"]}.items()
    assert any("duration" in text for text in record["defaults"])
    assert (tmp_path / "out" / "model.toml").read_bytes() == model.read_bytes()
    assert result.projection["t"][:2].tolist() == [0, 0.25]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"every": "week"}, "--every: 'week'"),
        ({"outputs": ["total"]}, "Did you mean 'totals'"),
        ({"outputs": []}, "no output"),
        ({"measures": "sd"}, "Did you mean 'std'"),
        ({"scenarios": ["wors"]}, "Did you mean 'worse'"),
        ({"on_error": "ignore"}, "stop, skip"),
        ({"threads": 0}, "--threads"),
        ({"date": "31/12/2026"}, "2026-12-31"),
        ({"date": "2026-02-30"}, "not a date"),
        ({"set": ["interest=0"]}, "dict"),
        ({"set": {"interest": None}}, "not a number or a formula"),
        ({"by": [3]}, "not a list of names"),
        ({"by": "region"}, "region"),
        ({"resume": True}, "in memory"),
    ],
)
def test_a_bad_option_is_refused_by_name(inputs, options, words):
    with pytest.raises(thiele.InputError, match=words):
        thiele.value(*inputs, **options)


def test_an_empty_extract_is_not_a_reserve_of_nothing(inputs):
    with pytest.raises(thiele.InputError, match="no policies"):
        thiele.value(inputs[0], books.book(0))


@pytest.mark.parametrize(("limit", "name"), [(7, "totals"), (50, "projection")])
def test_too_many_result_rows_are_refused(inputs, monkeypatch, limit, name):
    monkeypatch.setattr(limits, "RESULT_ROWS", limit)
    with pytest.raises(thiele.InputError, match=f"the {name} would pass the limit of {limit} rows"):
        thiele.value(*inputs, by="branch", outputs=name)


def test_a_result_shows_its_totals_with_text_as_text(inputs):
    result = thiele.value(inputs[0], books.replaced(books.book(1), branch=["<b>\x1b[2J"]), by="branch")
    assert f"{books.reserve(books.book(1))[0]:,.2f}" in repr(result)
    assert "\x1b" not in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
    with pytest.raises(thiele.InputError, match="has no paths"):
        _ = result.paths
