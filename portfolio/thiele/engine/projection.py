"""The sums of a batch's sheets by scenario and group."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from thiele import limits
from thiele.engine.compiler.assembler import Program
from thiele.engine.compiler.launch import Sums
from thiele.engine.groups import Groups
from thiele.engine.passes.discrete.step import PERIOD_MONTHS
from thiele.engine.plan import Plan
from thiele.errors import InputError, Problem
from thiele.files.arrays import texts, to_numpy


def require_room(name: str, rows: int) -> None:
    if rows > limits.RESULT_ROWS:
        cause = f"the {name} would pass the limit of {limits.RESULT_ROWS:,} rows"
        fix = "Use fewer --by columns or scenarios"
        if name == "projection":
            fix += ", a longer --every, or --outputs policies,totals"
        raise InputError(Problem(cause=cause, fix=fix))


def last_row(months: np.ndarray, every: float) -> np.ndarray:
    """The last row on or before so many months from the valuation date."""
    return np.floor((months + 1e-9) / every).astype(np.int64)


class Projection:
    def __init__(self, plan: Plan, groups: Groups, months_left: Sequence[np.ndarray]) -> None:
        """`months_left` has, for each scenario, what is left of each policy's term."""
        self._plan, self._groups, every = plan, groups, plan.request.every_months
        self._places = {name: place for place, name in enumerate(plan.projection_columns)}
        longest = np.array([groups.largest(months) for months in months_left])
        self._lengths = last_row(longest, every) + 1
        require_room("projection", int(self._lengths.sum()))
        # A claim may be paid after the term.
        delay = max(
            (PERIOD_MONTHS.get(f.paid, 0) for p in plan.model.products for f in p.cashflows), default=0
        )
        self.rows = int(last_row(longest.max(initial=0) + delay, every)) + 1
        self._cells = np.zeros((*self._lengths.shape, self.rows, len(self._places)))
        self._is_delayed = delay > 0

    def sums(self, scenario: int, program: Program, order: np.ndarray) -> Sums:
        places = np.array([self._places[name] for name in program.sheet], np.int32)
        return Sums(self._cells[scenario], self._groups.of_policy.take(order), places)

    def finished(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums by scenario, group, row and column, and how many rows each scenario and group has."""
        cells, products = self._cells, self._plan.model.products
        signs = np.zeros((len(products), len(self._places)))
        for k, product in enumerate(products):
            for flow in product.cashflows:
                signs[k, self._places[f"cf_{flow.name}"]] = 1 if flow.kind == "premium" else -1
        names = texts([product.name for product in products])
        of_group = to_numpy(pc.index_in(self._groups.keys["product"], value_set=names))
        cells[..., -1] = np.einsum("sgrc,gc->sgr", cells, signs[of_group])
        lengths = self._lengths
        if self._is_delayed:
            lengths = np.maximum(lengths, (cells.any(axis=3) * np.arange(1, cells.shape[2] + 1)).max(axis=2))
        return cells, lengths
