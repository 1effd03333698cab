"""The sums of a batch's projections by scenario and group."""

import numpy as np
import pyarrow.compute as pc

from thiele import limits
from thiele.engine.outputs.groups import Groups
from thiele.engine.plan.plan import Plan
from thiele.errors import InputError, Problem
from thiele.files.arrays import texts, to_numpy
from thiele.model.definitions import PERIOD_MONTHS
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.runtime.operands import Sums
from thiele_kernels.tolerances import SAME_DATE


def require_room(name: str, rows: int, columns: int) -> None:
    if rows > limits.RESULT_ROWS or rows * columns > limits.RESULT_CELLS:
        limit = (
            f"{limits.RESULT_ROWS:,} rows" if rows > limits.RESULT_ROWS else f"{limits.RESULT_CELLS:,} cells"
        )
        fix = "Use fewer --by columns or scenarios"
        if name == "projection":
            fix += ", a longer --every, or --outputs policies,totals"
        elif name == "simulations":
            fix += ", or fewer --simulations"
        raise InputError(Problem(cause=f"the {name} would pass the limit of {limit}", fix=fix))


def last_row(months: np.ndarray, every: float) -> np.ndarray:
    """The last row on or before so many months from the valuation date."""
    return np.floor((months + SAME_DATE) / every).astype(np.int64)


def row_starts(lengths: np.ndarray) -> np.ndarray:
    """Where each scenario and group starts, when their rows stand one after another."""
    return (np.cumsum(lengths) - lengths.ravel()).reshape(lengths.shape)


def row_positions(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """So many rows from each start."""
    return np.repeat((starts - row_starts(lengths)).ravel(), lengths.ravel()) + np.arange(lengths.sum())


class Projection:
    def __init__(self, plan: Plan, groups: Groups, longest: np.ndarray) -> None:
        """`longest` has, by scenario and group, the most months that are left of a term."""
        self._plan, self._groups, every = plan, groups, plan.request.every_months
        self._places = {Tape(name): place for place, name in enumerate(plan.projection_columns)}
        self._lengths = last_row(longest, every) + 1
        require_room("projection", int(self._lengths.sum()), len(self._places))
        # A claim may be paid after the term.
        delay = max(
            (PERIOD_MONTHS.get(f.paid, 0) for p in plan.model.products for f in p.cashflows), default=0
        )
        self._room = last_row(longest + delay, every) + 1
        self._starts, self.rows = row_starts(self._room).astype(np.int32), int(self._room.max(initial=1))
        self._cells = np.zeros((self._room.sum() + self.rows, len(self._places)))

    def sums(self, scenario: int, order: np.ndarray) -> Sums:
        """For the policies at these positions. A launch sees only the scenario's own cells."""
        first, starts = self._starts[scenario, 0], self._starts[scenario]
        cells = self._cells[first : starts[-1] + self.rows]
        groups = self._groups.of_policy.take(order if len(starts) > 1 else order[:0])
        return Sums(cells, (starts - first).take(groups), self._places)

    def finished(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each scenario and group in turn, and how many each has."""
        cells, lengths, products = self._cells[: -self.rows], self._lengths, self._plan.model.products
        if (self._room > lengths).any():
            rows = (np.arange(len(cells)) - np.repeat(self._starts, self._room.ravel()) + 1) * cells.any(
                axis=1
            )
            lengths = np.maximum(
                lengths, np.maximum.reduceat(rows, self._starts.ravel()).reshape(lengths.shape)
            )
            cells = cells[row_positions(self._starts, lengths)]
        signs = np.zeros((len(products), len(self._places)))
        for k, product in enumerate(products):
            for flow in product.cashflows:
                signs[k, self._places[Tape(f"cf_{flow.name}")]] = -flow.sign
        names = texts([product.name for product in products])
        of_group = to_numpy(pc.index_in(self._groups.keys["product"], value_set=names))
        of_row = np.repeat(np.tile(of_group, len(lengths)), lengths.ravel())
        net = self._places[Tape("net_cashflow")]
        for place in np.flatnonzero(signs.any(axis=0)):
            cells[:, net] += cells[:, place] * signs[:, place].take(of_row)
        return cells, lengths
