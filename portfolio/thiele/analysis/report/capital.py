"""The charges, their total and the risk margin."""

from thiele.analysis.output.charts import Chart, chart
from thiele.analysis.report.layout import (
    Column,
    Section,
    Table,
    Unit,
    each_in_words,
    in_words,
    years,
)
from thiele.runs.capital import SCOPE, capital_lines
from thiele.runs.result import Result


def capital_section(result: Result, unit: Unit) -> Section | None:
    if (record := result.run.get("capital")) is None:
        return None
    risks, scenarios, amounts = zip(*capital_lines(record), strict=True)
    today = [
        Column("Risk", list(map(in_words, risks)), "label"),
        Column("Biting scenario", scenarios, "label"),
        Column("Charge", amounts),
    ]
    blocks: list[Chart | Table] = [unit.table("Charges", today, is_summed=True)]
    if record["risk_margin"] is None:
        return Section("Capital", SCOPE, blocks)
    rows = result.capital
    charges = each_in_words({name: rows[f"charge_{name}"].to_numpy() for name in record["risks"]})
    blocks.append(chart("lines", "Run-off of the charges", rows["t"].to_numpy(), charges))
    run_off = [
        years(rows["t"]),
        *(Column(name, own) for name, own in charges.items()),
        Column("Total", rows["total"]),
        Column("Discounted cost", rows["cost"]),
    ]
    note = f"{SCOPE} The risk margin is the sum of each year's discounted cost of capital."
    return Section("Capital", note, blocks, [unit.table("Capital year by year", run_off, is_folded=True)])
