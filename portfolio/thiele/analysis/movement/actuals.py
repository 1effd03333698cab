"""Where each old policy actually stands at the new date. Its aged row takes that as further columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from thiele.engine import BaseValues
from thiele.files.arrays import from_numpy, texts
from thiele.model import Formula, Model, Product, parse_formula
from thiele.names import folded

T = TypeVar("T")

_ACTUAL = ("state", "count")
_GONE = -1
_SAME_DATE = 1e-9  # months


def _column(what: str | int) -> str:
    """For one of those names, or for an account by its number. It keeps apart from the file's own."""
    return f"({what}_at_the_new_date)"


def reading_actuals(model: Model) -> Model:
    """The model, with those columns in place of whatever else gives these names and opens the accounts."""

    def reading(what: str | int) -> Formula:
        return parse_formula(f"column('{_column(what)}')", str(what), None)

    def without(definitions: Mapping[str, T]) -> dict[str, T]:
        return {name: value for name, value in definitions.items() if name not in _ACTUAL}

    def aged(product: Product) -> Product:
        accounts = tuple(replace(account, opening=reading(k)) for k, account in enumerate(product.accounts))
        return replace(product, assumptions=without(product.assumptions), accounts=accounts)

    return replace(
        model,
        columns={**model.columns, **{name: reading(name) for name in _ACTUAL}},
        tables=without(model.tables),
        assumptions=without(model.assumptions),
        products=tuple(map(aged, model.products)),
    )


@dataclass(frozen=True, slots=True)
class Aged:
    """A batch of old policies at the new date. Only some are to be valued."""

    is_wanted: np.ndarray
    state: pa.Array
    count: np.ndarray
    time_in_state: np.ndarray  # months

    def columns(self, rows: np.ndarray, accounts: np.ndarray) -> dict[str, pa.Array]:
        """`accounts` are by number, and then by policy."""
        numbers = {_column("count"): self.count} | {_column(k): own for k, own in enumerate(accounts)}
        columns = {name: from_numpy(values[rows]) for name, values in numbers.items()}
        return columns | {_column("state"): self.state.take(from_numpy(rows))}


class _States(NamedTuple):
    """A model's states, each by product."""

    codes: np.ndarray  # and then by position in the product
    exists: np.ndarray  # and then by code
    has_clock: np.ndarray  # likewise


class Actuals:
    """By the old policies' positions. No two new policies share one, so threads can note them at once."""

    def __init__(self, rows: int, old: Model, new: Model) -> None:
        products = (*old.products, *new.products)
        names = dict.fromkeys(folded(state) for product in products for state in product.states)
        self._codes, self._names = {name: code for code, name in enumerate(names)}, texts(list(names))
        self._state, self._count = np.full(rows, _GONE, np.int32), np.zeros(rows)
        has_clocks = any(product.clocks for product in old.products)
        self._time_in_state = np.zeros(rows) if has_clocks else None  # NaN in a state that has no clock

    def note(self, partners: np.ndarray, new: BaseValues, model: Model) -> None:
        """`partners` has the position of each new policy's old row, or -1."""
        is_old, states = partners >= 0, self._states(model)
        at, state = partners[is_old], states.codes[new.product, new.status().state.astype(int)]
        self._state[at], self._count[at] = state[is_old], new.count[is_old]
        if self._time_in_state is not None:
            months = np.where(states.has_clock[new.product, state], new.time_in_state(), np.nan)
            self._time_in_state[at] = months[is_old]

    def of_old(self, first: int, old: BaseValues, model: Model, months: int) -> tuple[Aged, Aged]:
        """The policies that are still to be issued, as they were; and all that are not gone, as they are."""
        status, states, here = old.status(), self._states(model), slice(first, first + len(old.count))
        own, actual = states.codes[old.product, status.state.astype(int)], self._state[here]
        is_present, is_issued = actual != _GONE, status.duration + months >= -_SAME_DATE
        # A policy that has changed product may be in a state that its old one lacks, or give no clock.
        is_possible = states.exists[old.product, actual]
        actual, clock = np.where(is_possible, actual, own), np.zeros(len(own))
        if self._time_in_state is not None:
            run_on = (old.time_in_state() + months + np.minimum(status.duration, 0)) * (actual == own)
            given = self._time_in_state[here]
            clock = np.where(is_possible & ~np.isnan(given), given, run_on)
            clock = np.where(is_issued & states.has_clock[old.product, actual], clock, 0)
        return (
            Aged(~is_issued, self._named(own), old.count, clock),
            Aged(is_present, self._named(actual), self._count[here], clock),
        )

    def _named(self, states: np.ndarray) -> pa.Array:
        """A policy that is gone gets any state."""
        return pa.DictionaryArray.from_arrays(from_numpy(states.clip(0).astype(np.int32)), self._names)

    def _states(self, model: Model) -> _States:
        codes = np.zeros((len(model.products), max(len(product.states) for product in model.products)), int)
        exists, has_clock = np.zeros((2, len(model.products), len(self._codes)), bool)
        for k, product in enumerate(model.products):
            own = [self._codes[folded(state)] for state in product.states]
            codes[k, : len(own)], exists[k, own] = own, True
            has_clock[k, [own[state] for state in product.clocks]] = True
        return _States(codes, exists, has_clock)
