"""The models that lead from the old one to the new, a step at a time."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from thiele.engine import Usage
from thiele.errors import suggest
from thiele.model import Formula, Model, Product
from thiele.names import folded
from thiele.policies import ReadOptions
from thiele.rates import Key, Table
from thiele.runs.options import refusal

T = TypeVar("T")

EXPECTED = ("opening", "cash_flows", "interest", "unpaid")
POLICY_CHANGES = ("experience", "data", "new_business")
LAST = ("other", "closing")
_FIXED = (*EXPECTED, *POLICY_CHANGES, "rebasing", *LAST)
_READING = (*(setting.name for setting in fields(ReadOptions)), "age_basis", "duration_basis")
_PROVENANCE = ("name", "files", "notes", "as_of", "improvement_from")  # of a table, which no lookup reads


@dataclass(frozen=True, slots=True)
class Change:
    step: str
    model: Model  # after it, with only the products that it can change


def for_reserves(model: Model) -> Model:
    """Without what only adds to a run's results."""
    return replace(model, capital=None, profit=None)


class Bases:
    """`start` is the old model as it values the new file, and `changes` go on from there.

    They have only the products of both models. The names in `first` are changed before the others.
    """

    def __init__(
        self, old: Model, new: Model, old_columns: set[str], new_columns: set[str], first: Sequence[str]
    ) -> None:
        self._old, self._new = old, new
        self._successors = {folded(product.name): product for product in new.products}
        self.notes: list[str] = []
        reading = {name: getattr(new, name) for name in (*_READING, "columns", "missing_premium")}
        products = tuple(product for product in old.products if folded(product.name) in self._successors)
        self._model = replace(for_reserves(old), products=products, **reading)

        # The old formulas may read a column that the new model has turned into an assumption.
        dropped = old_columns - new_columns
        self._add_new_names({name: read & dropped for name, read in self._read_by_product().items()})
        self.start = self._model
        rebased = self._take_interest(has_column="interest" in new_columns)
        self.changes = [Change("rebasing", self._model)]
        changed = [name for name in self._changed() if name not in rebased]
        for name in dict.fromkeys([*self._listed(first, changed, rebased), *changed]):
            self.changes.append(self._take(name))

    def _successor(self, product: Product) -> Product:
        return self._successors[folded(product.name)]

    def _read_by_product(self) -> dict[str, set[str]]:
        return Usage(self._model, {}, ()).by_product

    def _changed(self) -> Iterator[str]:
        for name in dict.fromkeys([*self._new.tables, *self._new.assumptions]):
            before, after = _definition(self._old, name), _definition(self._new, name)
            if before is not None and not _is_same(before, after):
                yield name

    def _listed(self, names: Sequence[str], changed: Sequence[str], rebased: set[str]) -> Iterator[str]:
        """A job that is run every quarter may list a name that has not changed this time."""
        for name in names:
            having = sum(_definition(model, name) is not None for model in (self._old, self._new))
            if name in changed:
                yield name
            elif not having:
                cause = f"{name!r} is no table or shared assumption of either model"
                raise refusal("steps", cause, suggest(name, changed) or "Leave it out, as none has changed")
            else:
                reason = "only one of the models has it" if having == 1 else "it is the same in both models"
                reason = "it comes in with the interest, in rebasing" if name in rebased else reason
                self.notes.append(f"Note: {name!r} has no step of its own, as {reason}")

    def _take_interest(self, has_column: bool) -> set[str]:
        """Returns the names that come in with it. Beside `interest`, `discount` is a name like any other."""
        usage, products = _base_usage(self._new), []
        shared = usage.reached({"interest"})
        is_shared = has_column or _definition(self._new, "interest") is not None
        for product in self._model.products:
            successor = self._successor(product)
            has_interest = is_shared or "interest" in successor.assumptions
            names = usage.reached({"interest"} if has_interest else {"interest", "discount"}, successor)
            products.append(_with_own(product, successor, names))
            shared |= names
        # From here on the tables of both models are read, so only their common simulations can be run.
        count = min(filter(None, (self._old.simulations, self._new.simulations)), default=None)
        rebased = replace(self._model, products=tuple(products), simulations=count)
        self._model = _with_shared(rebased, self._new, shared)
        return shared

    def _take(self, name: str) -> Change:
        self._model = _with_shared(self._model, self._new, [name])
        added = self._add_new_names({p: read & {name} for p, read in self._read_by_product().items()})
        read = self._read_by_product()
        products = [product for product in self._model.products if read[product.name] & {name, *added}]
        section = "assumptions" if name in self._new.assumptions else "tables"
        step = f"{section}.{name}" if name in _FIXED else name
        return Change(step, replace(self._model, products=tuple(products)))

    def _add_new_names(self, roots: Mapping[str, set[str]]) -> set[str]:
        """Those that only the new model has, of all that these names lead to in each product."""
        added: set[str] = set()
        while True:
            usage, products, found = _base_usage(self._model), [], set()
            for product in self._model.products:
                reached = usage.reached(set(roots[product.name]), product)
                names = {name for name in reached if self._is_to_come(name, product)}
                products.append(_with_own(product, self._successor(product), names))
                found |= names
            if not found:
                return added
            self._model = _with_shared(replace(self._model, products=tuple(products)), self._new, found)
            added |= found

    def _is_to_come(self, name: str, product: Product) -> bool:
        """Whether only the new model defines it for this product, and that definition is not yet in."""
        if _definition(self._old, name) is not None or name in product.assumptions:
            return False
        is_lacking = _definition(self._new, name) is not None and _definition(self._model, name) is None
        return is_lacking or name in self._successor(product).assumptions


def _base_usage(model: Model) -> Usage:
    """To follow names by their base definitions alone."""
    return Usage(replace(for_reserves(model), products=(), pricing={}, scenarios={}), {}, ())


def _definition(model: Model, name: str) -> Formula | Table | None:
    return model.assumptions.get(name) or model.tables.get(name)


def _is_same(old: object, new: object) -> bool:
    """However a formula is spaced, and whichever file a table's cells come from."""
    if isinstance(old, Formula) and isinstance(new, Formula):
        return old.tree == new.tree
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        return np.array_equal(old, new, equal_nan=True)
    if type(old) is not type(new):
        return False
    if isinstance(old, Table | Key):
        compared = (
            field.name for field in fields(old) if isinstance(old, Key) or field.name not in _PROVENANCE
        )
        return all(_is_same(getattr(old, name), getattr(new, name)) for name in compared)
    if isinstance(old, tuple) and isinstance(new, tuple):
        return len(old) == len(new) and all(map(_is_same, old, new))
    return old == new


def _taken(old: Mapping[str, T], new: Mapping[str, T], names: Iterable[str]) -> dict[str, T]:
    """With these names as `new` defines them, or undefined if it does not."""
    wanted = set(names)
    kept = {name: value for name, value in old.items() if name not in wanted}
    return kept | {name: value for name, value in new.items() if name in wanted}


def _with_shared(model: Model, new: Model, names: Collection[str]) -> Model:
    tables = _taken(model.tables, new.tables, names)
    return replace(model, tables=tables, assumptions=_taken(model.assumptions, new.assumptions, names))


def _with_own(product: Product, successor: Product, names: Collection[str]) -> Product:
    return replace(product, assumptions=_taken(product.assumptions, successor.assumptions, names))
