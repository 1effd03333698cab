"""Warnings that depend on the valuation date or on the policies."""

import pytest

from engine.covers import CLAIMS, life, run
from rates.samples import eiopa


@pytest.mark.parametrize(("date", "is_warned"), [("2024-06-30", False), ("2024-12-31", True), (None, False)])
def test_a_curve_of_another_day(date, is_warned, tmp_path):
    (tmp_path / "rates.xlsx").write_bytes(eiopa())
    curve = {"file": str(tmp_path / "rates.xlsx"), "sheet": "RFR_spot_no_VA", "value": "Euro"}
    model = life("year", {"claims": CLAIMS}, q=0.1, interest="curve", tables={"curve": curve})
    warnings = run(model, [{"term": 2}], date=date).run["warnings"]
    assert any("2024-06-30, but the valuation date is 2024-12-31" in text for text in warnings) == is_warned
    assert len(warnings) == is_warned
