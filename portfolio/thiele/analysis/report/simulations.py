"""How the whole book's reserve is spread over the simulations."""

import numpy as np

from thiele.analysis.output.charts import Chart, band, histogram
from thiele.analysis.report.layout import Column, Section, Unit, in_words
from thiele.runs.result import Result
from thiele.runs.simulations import distribution_lines, standard_error

_PLOTTED_MEANS = 200


def simulations_section(result: Result, unit: Unit) -> Section | None:
    if (record := result.run.get("simulations")) is None:
        return None
    rows = result.simulations
    reserves = rows[rows["scenario"] == "base"].groupby("simulation")["reserve"].sum().to_numpy()
    charts = []
    if len(reserves) > 1:
        charts = [histogram("Distribution of the reserve", reserves), _convergence(reserves)]
    labels, amounts = zip(*distribution_lines(record), strict=True)
    columns = [Column("Figure", list(map(in_words, labels)), "label"), Column("Reserve", amounts)]
    note = f"Simulations: {record['count']:,}. The figures in every other section are means over them."
    return Section("Simulations", note, charts, [unit.table("The whole book", columns)])


def _convergence(reserves: np.ndarray) -> Chart:
    """The first few means are left out, as their wide band would flatten the rest."""
    counts = np.unique(np.linspace(max(2, len(reserves) // 50), len(reserves), _PLOTTED_MEANS).astype(int))
    means = np.array([reserves[:count].mean() for count in counts])
    errors = np.array([standard_error(reserves[:count]) for count in counts])
    return band("Convergence of the mean", counts, means, 2 * errors)
