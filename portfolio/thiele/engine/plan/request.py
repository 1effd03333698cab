"""What a run asks for, and the result columns that follow from that."""

import datetime
from dataclasses import dataclass

from thiele.errors import InputError, Problem
from thiele.model import Model
from thiele.names import YEARLY_PROFIT

_MEASURE_COLUMNS = {
    "std": ("std",),
    "retrospective": ("reserve_retrospective",),
    "net": ("net_premium", "reserve_net"),
    "fpt": ("reserve_fpt",),
    "rollforward": (),
}
_ROLLFORWARD_COLUMNS = ("unpaid", "reserve_issued", "interest")  # of the projection


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    date: datetime.date | None = None
    set: tuple[tuple[str, str], ...] = ()
    by: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    sum: tuple[str, ...] = ()
    every_months: int = 12
    projection: bool = True
    measures: tuple[str, ...] = ()
    scenarios: tuple[str, ...] = ()  # besides the base
    floor: str | None = None
    skip: bool = False  # bad rows, rather than stop at the first
    simulations: int | None = None  # in place of the model's
    simulation: int = 1  # the one to value, for a look at one policy
    # For the steps of a movement:
    origin: datetime.date | None = None  # an earlier date, from which t counts
    elapsed_months: int = 0  # from that to the valuation date
    # From `date`, as of which the rows are read, to the valuation date. Their clocks are then given.
    ageing_months: int | None = None
    allows_unused: bool = False  # names, which a model that lies between two others may have


class ResultColumns:
    """The names of a run's result columns."""

    def __init__(self, model: Model, request: Request) -> None:
        flows = list(dict.fromkeys(flow.name for product in model.products for flow in product.cashflows))
        states = dict.fromkeys(state for product in model.products for state in product.states)
        measures = [name for measure in request.measures for name in _MEASURE_COLUMNS[measure]]
        measures += ["reserve_floored"] * (request.floor is not None)
        measures += ["loss"] * (model.capital is not None)
        self.per_policy = ("count", "premium", "reserve", *(f"pv_{name}" for name in flows), *measures)
        self.summed = tuple(name for name in self.per_policy if name not in ("premium", "net_premium"))
        self.totals = ("rows", *self.summed, *(f"sum_{name}" for name in request.sum))
        self.by_simulation = ("reserve", *(f"pv_{name}" for name in flows)) if model.simulations else ()
        self.projection = (
            *("reserve", "reserve_in_force"),
            *(f"in_{name}" for name in states),
            *(f"cf_{name}" for name in flows),
            "net_cashflow",
            *(("reserve_held", "profit", YEARLY_PROFIT) if model.profit else ()),
            *(_ROLLFORWARD_COLUMNS if "rollforward" in request.measures else ()),
        )
        always = (name for name in self.projection if name not in (*_ROLLFORWARD_COLUMNS, YEARLY_PROFIT))
        self.for_drivers = (*always, *(f"pv_{name}" for name in flows))
        present = {"policy_id", "product", "count", "premium", *request.by}
        self.kept = tuple(name for name in request.keep if name not in present)
        taken = {"scenario", *self.per_policy, *["reserve_standard_error"] * bool(model.simulations)}
        _require_free("--keep", self.kept, taken)
        taken |= {"npv", "irr"} if model.profit else set()
        _require_free("--by", request.by, {*taken, *self.totals, "t", *self.projection})


def _require_free(option: str, names: tuple[str, ...], taken: set[str]) -> None:
    for name in filter(taken.__contains__, names):
        fix = f'Give it another name under [columns], such as given_{name} = "{name}"'
        raise InputError(
            Problem(key=option, cause=f"the results have a column {name!r} of their own", fix=fix)
        )
