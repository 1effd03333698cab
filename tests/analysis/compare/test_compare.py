from collections import defaultdict, deque

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.folders import write_run
from thiele.analysis.compare import compare
from thiele.analysis.output.table_files import write_table
from thiele.errors import InputError
from thiele.runs.result import Result, read

POLICIES = pd.DataFrame(
    {
        "scenario": "base",
        "policy_id": [1, 2, 3, 4],
        "product": "term",
        "branch": ["007", "007", "12", "12"],
        "count": 1.0,
        "reserve": [100.0, -200.0, 1e-9, 400.0],
        "pv_claims": [1000.0, 2000.0, 3000.0, 4000.0],
    }
)
STRESSED = pd.concat([POLICIES, POLICIES.assign(scenario="up", reserve=500.0)])


def reserves(ids, values):
    return pd.DataFrame({"policy_id": ids, "reserve": values})


def figures(result):
    return result.matched, result.differing, result.only_in_a, result.only_in_b


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run", policies=POLICIES)


@pytest.mark.parametrize("name", ["other.csv", "other.parquet", "other.xlsx"])
def test_a_run_equals_another_systems_file_in_any_order(run, tmp_path, name):
    other = pd.DataFrame({"Policy ID": ["4", " 3", "2", "1"], "RESERVE": [400, 0, -200, 100], "bel": 1.0})
    write_table(other.assign(branch=[1, 2, 3, 4]), tmp_path / name)
    for result in compare(run, tmp_path / name), compare(str(tmp_path / name), read(run)):
        assert result.equal and figures(result) == (4, 0, 0, 0)
        assert result.totals["column"].tolist() == ["reserve"]
        assert "bel" in str(result) and "pv_claims" in str(result)


def test_differences_are_counted_ranked_totalled_and_written(run, tmp_path):
    result = compare(run, reserves([9, 1, 2, 3], [50, 101, -205, 0]), out=tmp_path / "out.parquet")
    assert not result.equal and figures(result) == (3, 2, 1, 1)
    assert result.totals.iloc[0].tolist() == pytest.approx(["reserve", 300, -54, -354, -350, 2])
    assert result.largest.to_numpy().tolist() == [
        ["2", "reserve", -200, -205, -5],
        ["1", "reserve", 100, 101, 1],
    ]
    assert result.lacking.to_numpy().tolist() == [["4", "A"], ["9", "B"]]
    assert pd.read_parquet(tmp_path / "out.parquet").fillna(-1).to_numpy().tolist() == [
        ["1", "differs", 100, 101, 1],
        ["2", "differs", -200, -205, -5],
        ["4", "only in A", 400, -1, -1],
        ["9", "only in B", -1, 50, -1],
    ]


def test_the_ten_largest_differences_are_shown():
    result = compare(reserves(range(50), 0.0), reserves(range(50), np.arange(50.0) * (-1) ** np.arange(50)))
    assert result.largest["policy_id"].tolist() == [str(i) for i in range(49, 39, -1)]


@pytest.mark.parametrize(("change", "equal"), [(0.99, True), (1.01, False)])
def test_the_tolerance_is_relative_to_the_rows_largest_amount(run, change, equal):
    other = reserves([1, 2, 3, 4], POLICIES["reserve"] + [change, 0, 0, 0]).assign(sum_assured=1e9)
    assert compare(run, other, tolerance=1e-3).equal == equal


def test_a_count_is_not_hidden_by_large_amounts(run):
    assert compare(run, POLICIES.assign(count=[1, 1, 1, 2]), tolerance=1e-3).differing == 1


def test_an_empty_cell_equals_only_an_empty_one():
    result = compare(reserves([1, 2, 3], [None, None, 5]), reserves([1, 2, 3], ["", "0", "5"]))
    assert figures(result) == (3, 1, 0, 0)
    assert result.largest["policy_id"].tolist() == ["2"]


@pytest.mark.parametrize(
    ("ids", "matched"),
    [
        (["7", "12"], 2),
        ([7.0, 12.0], 2),
        (["007", "12"], 1),
        (["A7", "12"], 1),
        ([None, 12], 1),
        (pd.Categorical(["7", "12"]), 2),
        (np.array([7, 12], np.uint8), 2),
        (["x", "y"], 0),
    ],
)
def test_ids_match_as_they_are_written(ids, matched):
    result = compare(reserves([7, 12], 1.0), reserves(ids, 1.0))
    assert (result.matched, result.equal) == (matched, matched == 2)


def test_long_ids_are_not_rounded():
    assert compare(reserves([10**17 + 1], 1.0), reserves([str(10**17 + 1)], 1.0)).equal
    assert not compare(reserves([10**17 + 1], 1.0), reserves([10**17], 1.0)).equal
    extremes = reserves([-(2**63), 0], [1.0, 2.0]).merge(pd.DataFrame({"scenario": ["x", "y"]}), how="cross")
    assert compare(extremes, extremes[::-1]).equal


def test_scenarios_are_matched_by_name(tmp_path, run):
    stressed = write_run(tmp_path / "stressed", policies=STRESSED)
    assert figures(compare(stressed, STRESSED[::-1].replace("up", "UP"))) == (8, 0, 0, 0)
    assert figures(compare(stressed, run)) == (4, 0, 4, 0)
    result = compare(stressed, STRESSED.replace(500.0, 501.0))
    assert result.totals.query("difference != 0").to_numpy().tolist() == [
        ["up", "reserve", 2000, 2004, 4, 0, 4]
    ]


def test_a_side_without_scenarios_is_compared_with_the_base():
    plain = POLICIES.drop(columns="scenario")
    result = compare(plain, STRESSED[::-1])
    assert result.equal and "scenario 'base'" in str(result)
    with pytest.raises(InputError, match="no base"):
        compare(STRESSED.replace("base", "down"), plain)


ROWS = st.lists(
    st.tuples(st.sampled_from("xy"), st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=15
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(ROWS, ROWS)
def test_repeated_ids_pair_off_in_order(a, b):
    waiting = defaultdict(deque)
    for scenario, policy, value in b:
        waiting[scenario, policy].append(value)
    differs = [waiting[s, p].popleft() != value for s, p, value in a if waiting[s, p]]
    result = compare(*(pd.DataFrame(rows, columns=["scenario", "policy_id", "reserve"]) for rows in (a, b)))
    assert figures(result) == (len(differs), sum(differs), len(a) - len(differs), len(b) - len(differs))


def test_two_text_files_compare_their_columns_of_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("policy_id,name,reserve\n1,Ann,1250.5\n2,Bo,3\n")
    (tmp_path / "b.csv").write_text("Results\n\nPolicy ID;Name;Reserve\n1;Anne;1.250,50\n2;Bo;4\n")
    result = compare(tmp_path / "a.csv", tmp_path / "b.csv")
    assert figures(result) == (2, 1, 0, 0) and result.totals["column"].tolist() == ["reserve"]


def test_users_text_cannot_drive_a_terminal():
    assert "\x1b" not in str(
        compare(reserves(["\x1b[2J"], 1.0).assign(**{"\x1b[1m": 1}), reserves(["B"], 1.0))
    )


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (pd.DataFrame({"policy_id": [1], "bel": 1.0}), {}, "no numeric column"),
        (pd.DataFrame({"policy_id": [1], "product": "term", "branch": "007"}), {}, "no numeric column"),
        (pd.DataFrame({"policyid": [1], "reserve": 1.0}), {}, "no column 'policy_id'"),
        (reserves([1, 2], ["1", "#N/A"]), {}, "row 2.*reserve.*#N/A"),
        (reserves([1, 2], [1, np.inf]), {}, "row 2.*reserve.*inf"),
        (pa.table(POLICIES).slice(0, 0), {}, "no rows"),
        (POLICIES, {"tolerance": float("nan")}, "tolerance"),
        (POLICIES, {"tolerance": -1}, "tolerance"),
        (POLICIES, {"out": "out.txt"}, "csv"),
        ("absent.csv", {}, "absent.csv"),
    ],
)
def test_bad_input_is_refused_with_its_cause(run, other, options, message):
    with pytest.raises(InputError, match=message):
        compare(run, other, **options)


def test_a_runs_own_files_are_never_overwritten(run):
    with pytest.raises(InputError, match="is an input"):
        compare(run, POLICIES, out=run / "totals.parquet")


def test_empty_columns_are_not_called_equal():
    with pytest.raises(InputError, match="nothing can be compared"):
        compare(reserves([1], np.nan), reserves([1], np.nan))


def test_a_run_that_lacks_its_policies_a_part_or_its_record_is_refused(tmp_path, run):
    with pytest.raises(InputError, match="policies"):
        compare(write_run(tmp_path / "bare"), POLICIES)
    (run / "policies" / "part-000001.parquet").unlink()
    with pytest.raises(InputError, match="hold 2 rows, but the run wrote 4"):
        compare(run, POLICIES)
    (run / "run.json").unlink()
    with pytest.raises(InputError, match="run"):
        compare(run, POLICIES)


def test_a_result_in_memory_is_compared(run):
    in_memory = Result(read(run).run, None, {"policies": pa.table(POLICIES)})
    assert figures(compare(in_memory, run)) == (4, 0, 0, 0)
