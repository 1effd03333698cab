"""One policy's valuation as a self-contained HTML page."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from thiele.analysis.explain.as_text import format_policy, one_line
from thiele.analysis.explain.state_diagram import lay_out
from thiele.analysis.output.charts import chart
from thiele.analysis.output.pages import digest_grids, grids, write_page

_DRAWN_STATES, _DRAWN_TRANSITIONS = 20, 60  # a larger diagram is a tangle, so it is only listed


def write_explanation(
    path: str | os.PathLike[str],
    *,
    title: str,
    facts: Mapping[str, object],
    steps: pa.Table,
    states: Sequence[str],
    transitions: Sequence[tuple[str, str, str]],
    formulas: Sequence[tuple[str, str]] = (),
    inputs: Sequence[Mapping[str, str]] = (),
) -> None:
    """Write the facts, the state diagram, charts and the steps. A transition is (name, from, to)."""

    def by_state(prefix: str) -> dict[str, np.ndarray]:
        return {s: steps[prefix + s].to_numpy() for s in states if prefix + s in steps.column_names}

    t = steps["t"].to_numpy()
    charts = [
        chart("areas", "Probability of each state", t, by_state("in_"), additive=True),
        chart("lines", "Reserve in each state that has one", t, by_state("reserve_")),
    ]
    drawn = len(states) <= _DRAWN_STATES and len(transitions) <= _DRAWN_TRANSITIONS
    arrows = {name: [row[i] for row in transitions] for i, name in enumerate(("transition", "from", "to"))}
    steps = steps.select(["t", *(name for name in steps.column_names if name != "t")])
    spelled_facts, cells = format_policy(facts, steps.to_pydict())
    write_page(
        path,
        "explain.html",
        title=title,
        facts=spelled_facts,
        diagram=lay_out(states, transitions) if drawn else None,
        transitions=grids(pa.table(arrows)),
        charts=[drawing for drawing in charts if drawing.legend],
        steps=grids(steps, keys=1, cells=list(cells.values())),
        formulas=grids(
            pa.table(
                {"place": [key for key, _ in formulas], "formula": [one_line(text) for _, text in formulas]}
            )
        ),
        inputs=digest_grids(inputs),
    )
