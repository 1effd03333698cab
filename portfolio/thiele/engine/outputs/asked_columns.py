"""The columns that --by, --keep and --sum ask for."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.faults import diagnosis
from thiele.engine.faults.bad_rows import BadRows
from thiele.engine.formulas.basis import Basis
from thiele.engine.formulas.inputs import sources
from thiele.engine.formulas.placeholders import RUNNING
from thiele.engine.formulas.values import Value
from thiele.engine.plan.sharing import Instance
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.engine.programs.per_policy import value_today
from thiele.errors import InputError, Problem
from thiele.files.arrays import from_numpy, texts
from thiele_kernels.compiler.graph import SIMULATION
from thiele_kernels.runtime.simulations import Simulations

_Products = Sequence[tuple[Basis, np.ndarray]]  # those that have a name, with their policies


def _having(
    columns: PolicyColumns, members: Members, bases: Mapping[int, Instance], name: str
) -> Iterator[tuple[Basis, np.ndarray]]:
    for k, positions in members.items():
        yield from (pair for pair in columns.as_written(bases[k], positions) if name in pair[0].asked)


def _evaluated(
    columns: PolicyColumns,
    products: _Products,
    name: str,
    absent: float,
    as_text: bool = False,
    is_group: bool = False,
) -> np.ndarray:
    """A number that depends on the simulation gets its mean."""
    values = np.full(columns.size, absent)
    for basis, positions in products:
        formula = basis.asked[name].as_text(name) if as_text else basis.asked[name].as_number()
        routine, simulations = columns.binding.built(value_today, basis, formula), None
        if columns.needs_every_simulation(routine):
            if as_text or is_group:
                cause = f"{name!r} depends on simulation, so it has no one value for a policy"
                raise InputError(
                    Problem(key="--by" if is_group else "--keep", cause=cause, fix="Leave it out")
                )
            simulations = Simulations(columns.binding.model.simulations or 1, np.zeros(len(positions)))
        columns.fill(routine, positions, {"value": values}, simulations=simulations)
    return values


def _is_text(columns: PolicyColumns, name: str, values: Sequence[Value], is_group: bool) -> bool:
    """A value that is one column or another is text where the file holds text, so that all batches agree."""
    binding = columns.binding
    if all(value.text is not None for value in values):
        numeric = frozenset() if is_group else binding.only_numbers
        words = {s.column for s in sources(value.any_form() for value in values) if s.form == "text"}
        words -= {
            s.column for s in sources(v.number for v in values if v.number is not None) if s.form == "text"
        }
        return any(value.number is None for value in values) or any(
            map(columns.batch.is_text, words - numeric)
        )
    if any(value.number is None for value in values):
        cause = f"{name!r} is text in some products or scenarios, and a number in others"
        raise InputError(Problem(file=binding.model.file, cause=cause, fix="Make it of one kind"))
    return False


def asked_column(
    columns: PolicyColumns, members: Members, bases: Mapping[int, Instance], name: str, is_group: bool
) -> pa.Array:
    """A column of the file as it is written, or else a value that the model works out. It may be empty."""
    batch, binding = columns.batch, columns.binding
    values = [
        basis.asked[name]
        for product in binding.products.values()
        for basis in product.scenarios[: 1 if is_group else None]
        if name in basis.asked
    ]
    is_everywhere = all(name in product.scenarios[0].asked for product in binding.products.values())
    copied = {value.column for value in values}
    if column := binding.copied.get(name) or (is_everywhere and len(copied) == 1 and copied.pop()):
        if not is_group and batch.is_text(column) and column in binding.only_numbers:
            return from_numpy(numbers := batch.numbers(column), np.isnan(numbers))
        cells = batch.cells(column)
        if is_group and (empty := batch.empty(column)).sum() > cells.null_count:
            return cells.take(from_numpy(np.arange(columns.size), empty))
        return cells
    if name == "state":
        states = np.nan_to_num(PolicyStatus.of(columns, members, bases).state).astype(np.int64)
        words: list[str] = []
        for k, positions in members.items():
            states[positions] += len(words)
            words += bases[k].template.product.states
        return texts(words or [""]).take(from_numpy(states))
    is_text = _is_text(columns, name, values, is_group)
    found = (
        _evaluated(columns, list(_having(columns, members, bases, name)), name, np.nan, is_text, is_group)
        + 0.0
    )
    empty = ~np.isfinite(found)
    if is_text:
        return texts(columns.vocabulary.spellings or [""]).take(
            from_numpy(np.where(empty, 0, found).astype(np.int64), empty)
        )
    return from_numpy(found, empty)


def summand(
    columns: PolicyColumns, bad: BadRows, members: Members, bases: Mapping[int, Instance], name: str
) -> np.ndarray:
    """NaN where the value is empty, and 0 in a product that lacks it. Text is a fault."""
    products = list(_having(columns, members, bases, name))
    values = _evaluated(columns, products, name, 0.0)
    for basis, positions in products if np.isnan(values).any() else ():
        if not (formula := basis.asked[name].as_number()).depends & (RUNNING | SIMULATION):
            is_bad = columns.empty_and_unreadable(formula)[1] & np.isnan(values)
            bad.add(positions[is_bad[positions]], partial(diagnosis.of_formula, columns, formula=formula))
    return values
