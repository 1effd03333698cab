"""DuckDB stores an infinite date as the largest number of its type."""

import numpy as np
import pyarrow as pa
import pytest

import thiele
from engine.covers import CLAIMS, life
from thiele.cli.run_summary import print_run


@pytest.mark.parametrize("option", ["by", "keep"])
@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.timestamp("us"), pa.timestamp("us", "Asia/Jakarta")], ids=str
)
def test_they_are_stored_as_they_are_and_shown_at_the_ends_of_the_calendar(option, kind, tmp_path, capsys):
    stored = np.int32 if kind == pa.date32() else np.int64
    ends = pa.array(np.array([1, -1, 0, 0], stored) * np.iinfo(stored).max, mask=np.arange(4) == 3).cast(kind)
    model = thiele.load(life("year", {"claims": CLAIMS}, q=0.1))
    policies = pa.table({"term": [1] * 4, "ends": ends})
    result = thiele.value(model, policies, tmp_path / "run", quiet=True, **{option: ["ends"]})
    assert result.arrow("policies")["ends"].combine_chunks().equals(ends)
    shown = result.policies["ends"]
    assert [day.year for day in shown[:3]] == [9999, 1, 1970]
    assert shown.isna().tolist() == [False, False, False, True]
    print_run(result, model)
    thiele.report(result.folder, out=tmp_path / "report.html")
    assert ("9999-12-31" in capsys.readouterr().out) == ("9999-12-31" in repr(result)) == (option == "by")
