import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from analysis.folders import write_run
from analysis.pages import Page
from thiele.analysis.report import report
from thiele.errors import InputError
from thiele.runs.result import Result, read

MARKUP = '<script>$x_$</script><img src="x">'


def full_run(folder, branches=("north", "south"), products=("term", "endowment"), cashflows=3):
    """Group n of the base has a reserve of 1000 n, which runs off evenly over 20 years, by quarters."""
    groups = pd.DataFrame([(p, b) for p in products for b in branches], columns=["product", "branch"])
    groups = groups.assign(rows=3, count=5.0, reserve=1000.0 * np.arange(1, len(groups) + 1))
    flows = [f"payment_number_{i}" for i in range(1, cashflows + 1)]
    groups = groups.assign(**{f"pv_{name}": groups["reserve"] * 1e3 for name in flows}, std=30.0)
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


def page(run):
    return Page(report(run).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return page(full_run(tmp_path_factory.mktemp("report") / "run"))


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    branches = [MARKUP, None, "W" * 200, *(f"{i:03}" for i in range(97))]
    products = [MARKUP, *(f"product_{i}" for i in range(9))]
    return report(full_run(tmp_path_factory.mktemp("report") / "run", branches, products, cashflows=14))


def test_totals_are_those_of_the_base_and_variances_add(small):
    assert [row["product"] for row in small.table("product")] == ["term", "endowment", "Total"]
    assert small.column("reserve", "product") == [3000, 7000, 10_000]
    assert small.column("std") == pytest.approx([30 * 2**0.5, 30 * 2**0.5, 60], abs=5e-5)
    assert small.column("reserve", "branch") == [1000, 2000, 3000, 4000, 10_000]
    assert small.column("pv_payment_number_2") == [3e6, 7e6, 1e7]


def test_scenarios_stand_beside_the_base(small):
    assert [list(row.values())[:4] for row in small.table("scenario")] == [
        ["base", "10,000", "", ""],
        ["mortality_up", "11,000", "1,000", "+10.00%"],
        ["lapse_down", "9,500", "-500", "-5.00%"],
    ]


def test_balances_are_read_each_year_and_payments_are_summed_over_it(small):
    assert small.column("reserve", "t") == [10_000 - 500 * t for t in range(21)]
    assert small.column("in_dead") == list(range(21))
    assert small.column("cf_payment_number_1")[0] == 4 * 10 * (80 + 79 + 78 + 77) / 80
    assert small.tags["svg"] == 5


def test_rejected_rows_warnings_and_hashes_are_shown(small):
    assert [list(row.values()) for row in small.table("rows rejected")] == [["term", "40"], ["(none)", "20"]]
    assert small.table("reason")[0]["policy_id"] == MARKUP
    assert {f"the table {MARKUP} is unused", "count is 1", "cd" * 32} <= set(small.texts)


def test_a_thousand_groups_are_summarised_and_listed(large):
    read_page = Page(large.read_text(encoding="utf-8"))
    reserves = read_page.column("reserve", "branch")
    assert reserves == [*range(1_000_000, 980_000, -1000), 1000 * 980 * 981 / 2, 1000 * 1000 * 1001 / 2]
    assert {"007", "(empty)", "980 others", MARKUP} <= set(read_page.texts)
    assert max(map(len, read_page.tables)) == 1001
    assert not read_page.tags["script"] and not read_page.tags["img"]
    assert all(link.startswith("#") for link in read_page.links)


def test_a_run_may_lack_its_projection_and_its_totals(tmp_path):
    totals = pd.DataFrame(
        {"scenario": "base", "product": ["a", "b"], "rows": 1, "count": 1.0, "reserve": 2.5}
    )
    run = write_run(tmp_path / "totals", totals=totals.assign(reserve_retrospective=[1.0, None]))
    shown = page(run)
    assert shown.column("reserve") == [2.5, 2.5, 5] and not shown.tags["svg"]
    assert [row["reserve_retrospective"] for row in shown.table("product")] == ["1", "", ""]
    assert "The run has no totals." in page(write_run(tmp_path / "bare")).texts
    assert "The run has no totals." in page(write_run(tmp_path / "empty", totals=totals[:0])).texts


def test_the_page_goes_where_it_is_asked_to(tmp_path):
    run = write_run(tmp_path / "run")
    assert report(str(run)) == run / "report.html"
    assert report(read(run), tmp_path / "q4.html").read_bytes() == (run / "report.html").read_bytes()
    with pytest.raises(InputError, match=r"\.html"):
        report(run, run / "run.json")
    with pytest.raises(InputError, match="in memory"):
        report(Result(read(run).run, None, {}))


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
    assert len(seen["charts"]) == 5 and all(300 < w < width and h > 150 for w, h in seen["charts"])
    assert seen["height"] < 20 * 900  # a thousand groups in under twenty screens
