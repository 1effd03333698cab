"""One policy, from its inputs to its reserve."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.pages import PAGE_SUFFIXES
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.analysis.policy_search import find_policy
from thiele.engine import trace
from thiele.files.arrays import from_numpy
from thiele.model import Model, load
from thiele.runs.inputs import Inputs
from thiele.runs.options import Date, Settings


def explain(
    model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    policies: Any,
    policy: str | int,
    *,
    date: Date = None,
    set: Settings = None,
    scenario: str = "base",
    out: str | os.PathLike[str] | None = None,
    simulation: int = 1,
) -> pd.DataFrame:
    """One row for each step of the policy with this id. `.attrs["facts"]` has its inputs and results.

    `.attrs["formulas"]` has each formula's place and text, and `.attrs["inputs"]` the files' digests.
    `out` may end in .csv, .parquet, .xlsx or .html.
    """
    if out is not None:
        check_suffix(out, also=PAGE_SUFFIXES)
        check_not_input(out, model, policies)
    plan, batch, file = find_policy(load(model), policies, policy, date, set, scenario, simulation)
    with Inputs(plan.model, [file]) as hashing:
        traced = trace(plan, batch)
        inputs = [item for item in hashing.as_recorded() if item["sha256"]]
    place = f"{batch.file}, row {batch.row_numbers()[0]}"
    facts: dict[str, object] = {"policy": str(policy), "found in": place, "scenario": plan.scenarios[-1]}
    facts |= {"valuation date": plan.date.isoformat()} if plan.date else {}
    facts |= {f"{name} (column)" if name in facts else name: fact for name, fact in traced.facts.items()}
    steps = pa.table({name: from_numpy(values, np.isnan(values)) for name, values in traced.steps.items()})
    if out is not None and Path(out).suffix.lower() in PAGE_SUFFIXES:
        from thiele.analysis.explain.page import write_explanation

        states = traced.product.states
        arrows = [(t.name, states[t.source], states[t.target]) for t in traced.product.transitions]
        write_explanation(
            out,
            title=f"Policy {policy}",
            facts=facts,
            steps=steps,
            states=states,
            transitions=arrows,
            formulas=traced.formulas,
            inputs=inputs,
        )
    elif out is not None:
        write_table(steps, out)
    frame = steps.to_pandas()
    frame.attrs |= {"facts": facts, "formulas": list(traced.formulas), "inputs": inputs}
    return frame
