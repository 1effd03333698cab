import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analysis.folders import write_run
from analysis.pages import Page
from engine.covers import CLAIMS, PREMIUMS, life, run
from thiele.analysis.report import report
from thiele.errors import InputError
from thiele.runs.result import Result, read

MARKUP = '<script>$x_$</script><img src="x">'


def full_run(folder, branches=("north", "south"), products=("term", "endowment"), cashflows=3):
    """Group n of the base has a reserve of 1000 n, which runs off evenly over 20 years, by quarters."""
    groups = pd.DataFrame([(p, b) for p in products for b in branches], columns=["product", "branch"])
    groups = groups.assign(rows=3, count=5.0, reserve=1000.0 * np.arange(1, len(groups) + 1))
    flows = [f"payment_number_{i}" for i in range(1, cashflows + 1)]
    groups = groups.assign(**{f"pv_{name}": groups["reserve"] * 10 for name in flows}, std=30.0)
    factors = {"base": 1, "mortality_up": 1.1, "lapse_down": 0.95}
    totals = pd.concat(groups.assign(scenario=s, reserve=groups["reserve"] * k) for s, k in factors.items())
    totals = totals[["scenario", *groups]]
    rows = totals.merge(pd.DataFrame({"t": np.arange(81) / 4}), how="cross")
    left = 1 - rows["t"] / 20
    projection = rows[["scenario", "product", "branch", "t"]].assign(
        reserve=rows["reserve"] * left,
        reserve_in_force=rows["reserve"] * left**0.5,
        in_active=5 * left,
        in_dead=5 * (1 - left),
        **{f"cf_{name}": 10 * i * left for i, name in enumerate(flows, start=1)},
        net_cashflow=100 * left - 40,
    )
    rejected = pd.DataFrame({"file": "inforce.csv", "row": range(2, 62), "policy_id": MARKUP})
    rejected = rejected.assign(column=["term", "term", None] * 20, reason="the cell is empty")
    record = {"warnings": [f"the table {MARKUP} is unused"], "defaults": ["count is 1"]}
    return write_run(folder, totals=totals, projection=projection, rejected=rejected, record=record)


def page(result):
    return Page(report(result).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return page(full_run(tmp_path_factory.mktemp("report") / "run"))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    branches = [MARKUP, None, "W" * 200, *(f"{i:03}" for i in range(97))]
    products = [MARKUP, *(f"product_{i}" for i in range(9))]
    return report(full_run(tmp_path_factory.mktemp("report") / "run", branches, products, cashflows=14))


def test_the_page_leads_with_the_date_the_headline_and_charts(tmp_path):
    text = report(full_run(tmp_path / "run")).read_text(encoding="utf-8")
    top = Page(text.partition("<table")[0])
    assert {"Valuation at 31 December 2026", "Reserve", "10,000"} <= set(top.texts)
    assert top.tags["svg"] == 2


def test_totals_are_those_of_the_base_and_variances_add(small):
    assert [row["Product"] for row in small.table("Product")] == ["term", "endowment", "Total"]
    assert small.column("Reserve", "Product") == [3000, 7000, 10_000]
    assert small.column("Standard deviation") == pytest.approx([30 * 2**0.5, 30 * 2**0.5, 60], abs=0.05)
    assert small.column("Reserve", "Branch") == [1000, 2000, 3000, 4000, 10_000]
    assert small.column("Present value") == [30_000, 30_000, 30_000, 3000]


def test_scenarios_stand_beside_the_base(small):
    assert [list(row.values())[:4] for row in small.table("Scenario")] == [
        ["base", "10,000", "", ""],
        ["mortality_up", "11,000", "1,000", "10.00%"],
        ["lapse_down", "9,500", "-500", "-5.00%"],
    ]


def test_balances_are_read_each_year_and_payments_are_summed_over_it(small):
    assert small.column("Reserve", "If in force") == [10_000 - 500 * t for t in range(21)]
    assert small.column("Dead") == list(range(21))
    assert small.column("Payment number 1", "Year")[0] == pytest.approx(2 * 10 * (80 + 79 + 78 + 77) / 80)


def test_each_product_shows_its_own_cash_flows_and_they_add_up_to_its_reserve(tmp_path):
    # Half die in the only year, at no interest. `bonus` is a benefit of one product and a memo of the other.
    bonus = {"in": "alive", "amount": 8e9}
    cover = {
        "death_claims": CLAIMS | {"amount": 100e9},
        "premiums": PREMIUMS,
        "bonus": bonus | {"kind": "memo"},
    }
    model = life("year", cover, q=0.5, interest=0)
    (product,) = model["products"].values()
    model["products"] = {"cover": product, "gift": product | {"cashflows": {"bonus": bonus}}}
    book = [{"product": name, "term": 1, "premium": 30e9} for name in model["products"]]
    shown = page(run(model, book, out=tmp_path / "run"))
    assert [table[1:] for table in shown.tables if table[0][0] in ("Cash flow", "Memo")] == [
        [["Death claims", "50,000"], ["Premiums", "-30,000"], ["Reserve", "20,000"]],
        [["Bonus", "8,000"]],
        [["Bonus", "8,000"], ["Reserve", "8,000"]],
    ]
    assert shown.column("Benefits", "Product") == [50_000, 8_000, 58_000]
    assert {", in millions", "28 billion", "28,000,000,000"} <= set(shown.texts)


def test_profits_add_up_but_rates_of_return_do_not(tmp_path):
    groups = pd.DataFrame(
        {"scenario": "base", "product": ["a", "b"], "rows": 1, "count": 1.0, "reserve": 1.0}
    )
    rows = groups[["scenario", "product"]].merge(pd.DataFrame({"t": [0, 0.5, 1]}), how="cross")
    projection = rows.assign(reserve=1.0, reserve_in_force=1.0, net_cashflow=2.0, reserve_held=3.0)
    projection["profit"] = [-10.0, 1, 20, -30, 2, 40]
    totals = groups.assign(npv=[5.0, 7.0], irr=[0.125, None])
    shown = page(write_run(tmp_path / "run", totals=totals, projection=projection))
    assert shown.column("Value of profits") == [5, 7, 12]
    assert [row["Rate of return"] for row in shown.table("Rate of return")] == ["12.50%", "", ""]
    assert (shown.column("Profit"), shown.column("Reserve held")) == ([-37, 60], [6, 6])
    assert "Profit signature" in shown.texts


def test_simulations_have_their_spread_and_their_error(tmp_path):
    # A certain payment of 100 times the simulation's number: 100 to 400, with a deviation of 100 √(5/3).
    model = life("year", {"gift": {"in": "alive", "amount": "100 * simulation"}}, q=0.1) | {"simulations": 4}
    shown = page(run(model, [{"term": 1}], out=tmp_path / "run"))
    figures = {row["Figure"]: float(row["Reserve"]) for row in shown.table("Figure")}
    assert (figures["Mean"], figures["Percentile 50"]) == (250, 250)
    assert figures["Standard error"] == pytest.approx(50 * (5 / 3) ** 0.5, abs=5e-4)
    assert "Distribution of the reserve" in shown.texts


def test_a_run_of_the_first_release_has_a_report(tmp_path):
    folder = Path(__file__).parents[1] / "runs/format-1/run"
    shown = Page(report(folder, tmp_path / "old.html").read_text(encoding="utf-8"))
    totals = pd.read_parquet(folder / "totals.parquet").query("scenario == 'base'")
    assert shown.column("Reserve", "Product")[-1] == pytest.approx(totals["reserve"].sum(), rel=1e-4)


def test_rejected_rows_warnings_and_hashes_are_shown(small):
    assert [list(row.values()) for row in small.table("rows rejected")] == [["term", "40"], ["(none)", "20"]]
    assert small.table("reason")[0]["policy_id"] == MARKUP
    assert {f"the table {MARKUP} is unused", "count is 1", "cd" * 32} <= set(small.texts)


def test_a_thousand_groups_are_summarised_and_listed(large):
    read_page = Page(large.read_text(encoding="utf-8"))
    reserves = read_page.column("Reserve", "Branch")
    assert reserves == [*range(1000, 980, -1), 980 * 981 / 2, 1000 * 1001 / 2]  # in thousands
    assert {"007", "(empty)", "980 others", MARKUP} <= set(read_page.texts)
    assert max(map(len, read_page.tables)) == 1001
    assert not read_page.tags["script"] and not read_page.tags["img"]
    assert all(link.startswith("#") for link in read_page.links)


def test_a_run_may_lack_its_projection_and_its_totals(tmp_path):
    totals = pd.DataFrame(
        {"scenario": "base", "product": ["a", "b"], "rows": 1, "count": 1.0, "reserve": 2.5}
    )
    folder = write_run(tmp_path / "totals", totals=totals.assign(reserve_retrospective=[1.0, None]))
    shown = page(folder)
    assert shown.column("Reserve") == [2.5, 2.5, 5] and not shown.tags["svg"]
    assert [row["Retrospective reserve"] for row in shown.table("Retrospective reserve")] == ["1.0", "", ""]
    assert "The run has no totals." in page(write_run(tmp_path / "bare")).texts
    assert "The run has no totals." in page(write_run(tmp_path / "empty", totals=totals[:0])).texts


def test_the_page_goes_where_it_is_asked_to(tmp_path):
    folder = write_run(tmp_path / "run")
    assert report(str(folder)) == folder / "report.html"
    assert report(read(folder), tmp_path / "q4.html").read_bytes() == (folder / "report.html").read_bytes()
    with pytest.raises(InputError, match=r"\.html"):
        report(folder, folder / "run.json")
    with pytest.raises(InputError, match="in memory"):
        report(Result(read(folder).run, None, {}))


# The page allows no script, so another page frames it and takes the measurements.
PROBE = """<iframe src="report.html" width="{width}" height="900" onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
document.body.textContent = JSON.stringify({{
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  height: page.documentElement.scrollHeight,
  charts: all('.chart svg').map(svg => [box(svg).width, box(svg).height]),
  clipped: all('.chart text').filter(text => box(text).left < box(text.ownerSVGElement).left - 1).length,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
}})"></iframe>"""


@pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium on PATH"
)
@pytest.mark.parametrize("width", [1280, 420])
def test_the_page_fits_a_browser_and_fetches_nothing(large, tmp_path, width):
    probe = large.with_name(f"probe-{width}.html")
    probe.write_text(PROBE.format(width=width))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"  # Chromium does not start as root without it
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["overflow"], seen["clipped"], seen["fetched"]) == (0, 0, 0)
    assert len(seen["charts"]) == 14 and all(300 < w < width and h > 150 for w, h in seen["charts"])
    assert seen["height"] < 20 * 900  # a thousand groups in under twenty screens
