"""What may not be named `simulation`, and what may not depend on it."""

from collections.abc import Iterable, Iterator, Sequence

from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.reserves import reserve_calls
from thiele.engine.plan.sharing import Bases, Instance
from thiele.errors import InputError, Problem
from thiele.model import Formulas, Model
from thiele.names import SIMULATION, header
from thiele_kernels.compiler import graph
from thiele_kernels.compiler.routine import Routine

_KEEP_FIXED = "Give it a column or an assumption that is the same in every simulation"


def clashes(model: Model, changes: Formulas, columns: Sequence[str]) -> Iterator[Problem]:
    if model.simulations is None:
        return
    layers = [model.assumptions, model.pricing, model.columns, changes, *model.scenarios.values()]
    layers += (product.assumptions for product in model.products)
    keys = [formula.key for layer in layers for name, formula in layer.items() if header(name) == SIMULATION]
    keys += (
        p.place_of("accounts", a.name)
        for p in model.products
        for a in p.accounts
        if header(a.name) == SIMULATION
    )
    keys += (f"tables.{name}" for name in model.tables if header(name) == SIMULATION)
    cause = f"in a model with simulations, Thiele supplies {SIMULATION!r}"
    for key in keys:
        fix = "Choose another name. To look at one simulation, pass --simulation to explain"
        yield Problem(file=model.file, key=key, cause=cause, fix=fix)
    if SIMULATION in columns:
        cause += ", but the policies have a column of that name"
        yield Problem(file=model.file, key="simulations", cause=cause, fix="Rename that column")


def misplaced(model: Model, basis: Basis) -> Iterator[Problem]:
    """A policy has one premium, one count and one set of dates in all its simulations."""
    product = basis.product
    fixed = {"the premium": basis.premium, "term": basis.term, "count": basis.count, "state": basis.state}
    fixed |= {f"entry_{age.data}": age.args[0] for age in basis.ages()}
    for flow, schedule in zip(product.cashflows, basis.schedules, strict=True):
        if not basis.term.depends & graph.SIMULATION:
            dates = zip(("start", "until", "at", "frequency"), schedule[1:], strict=True)
            fixed |= {f"`{name}` of the cash flow {flow.name!r}": date for name, date in dates}
    if basis.floor is not None:
        fixed["--floor"] = basis.floor
    for what, formula in fixed.items():
        if formula.depends & graph.SIMULATION:
            cause = f"{what} cannot depend on simulation{_under(basis)}"
            yield Problem(file=model.file, key=product.place_of(), cause=cause, fix=_KEEP_FIXED)
    reads_own = any(call.data.basis is None for call in reserve_calls(basis.formulas()))
    for read in (*[basis] * reads_own, *basis.others.values()):
        if read.has_simulated_reserve:
            cause = f"reserve() cannot read a basis that depends on simulation{_under(read)}"
            fix = "Name one on which nothing is simulated, as in reserve('pricing')"
            yield Problem(file=model.file, key=product.place_of(), cause=cause, fix=fix)


def require_fixed_scaling(model: Model, instance: Instance, scaling: Routine) -> None:
    """It may come to depend on the simulation by way of an account."""
    if scaling.simulation_column is not None:
        cause = "the premium and --floor cannot depend on simulation"
        key = next(iter(instance.written.values())).product.place_of()
        raise InputError(Problem(file=model.file, key=key, cause=cause, fix=_KEEP_FIXED))


def require_measures(families: Iterable[Bases[Instance]], measures: Sequence[str]) -> None:
    for family in families:
        for measure in filter(measures.__contains__, ("std", "net", "fpt")):
            require_unsimulated(family.scenarios, "--with", measure)
        if "retrospective" in measures:
            require_unsimulated([family.pricing], "--with", "retrospective")


def require_unsimulated(instances: Iterable[Instance], option: str, choice: str) -> None:
    for basis in (basis for instance in instances for basis in instance.written.values()):
        if basis.is_simulated if choice == "paths" else basis.has_simulated_reserve:
            product = f"the product {basis.product.name!r}"
            cause = f"{choice} cannot be given, as {product} depends on simulation{_under(basis)}"
            raise InputError(Problem(key=option, cause=cause, fix=f"Leave {choice} out"))


def _under(basis: Basis) -> str:
    return f" ({basis.scenario})" if basis.scenario else ""
