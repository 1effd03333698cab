"""One policy's transition probabilities over whole years."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele import limits
from thiele.analysis.output.destination import check_not_input
from thiele.analysis.output.table_files import check_suffix, write_table
from thiele.analysis.policy_search import find_policy
from thiele.engine import matrices
from thiele.model import Model, load
from thiele.runs.options import Date, Settings, refusal


def matrix(
    model: str | os.PathLike[str] | Mapping[str, Any] | Model,
    policies: Any,
    policy: str | int,
    years: int,
    *,
    date: Date = None,
    set: Settings = None,
    out: str | os.PathLike[str] | None = None,
    simulation: int = 1,
) -> pd.DataFrame:
    """The probability of going `from` each state `to` each, in 1 to `years` years from the valuation date."""
    if not isinstance(years, numbers.Integral) or not 1 <= years <= limits.YEARS:
        cause = f"{years!r} is not a whole number from 1 to {limits.YEARS}"
        raise refusal("years", cause, "Give the number of years from the valuation date")
    if out is not None:
        check_suffix(out)
        check_not_input(out, model, policies)
    plan, batch, _ = find_policy(load(model), policies, policy, date, set, simulation=simulation)
    product, probabilities = matrices(plan, batch, int(years))
    labels = [range(1, years + 1), product.states, product.states]
    table = pd.MultiIndex.from_product(labels, names=["years", "from", "to"]).to_frame(index=False)
    table["probability"] = probabilities.ravel()
    if out is not None:
        write_table(table, out)
    return table
