"""Which products share their launches, and which products and scenarios share their programs."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Generic, TypeVar

import numpy as np

from thiele.engine.formulas.basis import Basis
from thiele.engine.plan.shapes import Shape, generalised, shape_of
from thiele_kernels.compiler import bounds
from thiele_kernels.compiler.graph import Node
from thiele_kernels.compiler.tables import Cells, TableParameter
from thiele_kernels.runtime.operands import NO_ARGUMENTS, Arguments

T = TypeVar("T")


@dataclass(frozen=True, slots=True, eq=False)
class Bases(Generic[T]):
    """One product or family in each scenario, the base first, and on the pricing assumptions."""

    scenarios: tuple[T, ...]
    pricing: T
    is_priced: bool  # whether a missing premium is solved, rather than 0

    def every(self) -> tuple[T, ...]:
        return *self.scenarios, self.pricing


@dataclass(frozen=True, slots=True, eq=False)
class Instance:
    """A family's basis as a launch values it: the programs of a template, with arguments."""

    template: Basis
    arguments: Arguments
    written: Mapping[int, Basis]  # by product, with all that a message needs

    @staticmethod
    def alone(product: int, basis: Basis) -> "Instance":
        return Instance(basis, NO_ARGUMENTS, {product: basis})


def _alike(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def families(products: Mapping[int, Bases[Basis]], product_number: Node | None) -> list[Bases[Instance]]:
    """A family's products have one shape in every scenario, and it looks up their numbers by product.

    The base's programs are chosen before the scenarios part any products, and no scenario shares them. So its
    bits cannot depend on which scenarios are run.
    """
    shapes = {
        b: shape_of(b, by_policy=True) for own in products.values() for b in own.every() if len(products) > 1
    }
    unstressed = {k: replace(own, scenarios=own.scenarios[:1]) for k, own in products.items()}
    bases = _grouped(unstressed, shapes, product_number)
    new = _with_parameters(list(dict.fromkeys(one for family in bases for one in family.every())))
    base_of = {k: family for family in bases for k in family.pricing.written}

    found = _grouped(products, shapes, product_number)
    stressed = (one for family in found for one in family.scenarios if one is not family.scenarios[0])
    new |= _with_parameters(list(dict.fromkeys(stressed)))

    def completed(family: Bases[Instance]) -> Bases[Instance]:
        first, wider = family.scenarios[0], base_of[next(iter(family.pricing.written))]
        base = replace(new[wider.scenarios[0]], written=first.written)
        scenarios = tuple(base if one is first else new[one] for one in family.scenarios)
        pricing = replace(new[wider.pricing], written=family.pricing.written)
        return replace(family, scenarios=scenarios, pricing=pricing)

    return list(map(completed, found))


def _grouped(
    products: Mapping[int, Bases[Basis]], shapes: Mapping[Basis, Shape], product_number: Node | None
) -> list[Bases[Instance]]:
    found = []
    for members in _alike(products, lambda k: tuple(shapes[b].key for b in products[k].every() if shapes)):
        alike = list(zip(*(products[k].every() for k in members), strict=True))
        merged = {own: _merged(members, own, shapes, product_number) for own in dict.fromkeys(alike)}
        *scenarios, pricing = (merged[own] for own in alike)
        found.append(Bases(tuple(scenarios), pricing, products[members[0]].is_priced))
    return found


def _merged(
    members: Sequence[int], bases: Sequence[Basis], shapes: Mapping[Basis, Shape], product_number: Node | None
) -> Instance:
    if len(members) == 1 or product_number is None:
        return Instance(bases[0], NO_ARGUMENTS, dict(zip(members, bases, strict=True)))
    looked_up: dict[tuple[float, ...], Node] = {}

    def number(values: tuple[float, ...]) -> Node:
        by_product = np.full(max(members) + 1, np.nan)
        by_product[list(members)] = values
        return looked_up.setdefault(values, product_number.gather(Cells(by_product)))

    basis = generalised([shapes[basis] for basis in bases], number, lambda tables: tables[0])
    return Instance(basis, NO_ARGUMENTS, dict(zip(members, bases, strict=True)))


def _with_parameters(instances: Sequence[Instance]) -> dict[Instance, Instance]:
    if len(instances) < 2:
        return {one: one for one in instances}
    shapes = {one: shape_of(one.template, by_policy=False) for one in instances}
    new: dict[Instance, Instance] = {}
    for alike in _alike(instances, lambda one: shapes[one].key):
        new |= {alike[0]: alike[0]} if len(alike) == 1 else _instances(alike, [shapes[one] for one in alike])
    return new


def _instances(alike: Sequence[Instance], shapes: Sequence[Shape]) -> dict[Instance, Instance]:
    numbers: dict[tuple[float, ...], Node] = {}
    tables: dict[tuple[Cells, ...], TableParameter] = {}
    graph = alike[0].template.term.graph

    def number(values: tuple[float, ...]) -> Node:
        # The formulas' graph holds the parameters of every template, so each needs a name of its own.
        return numbers.setdefault(values, graph.parameter(len(graph.nodes), bounds.Bounds.of(*values)))

    def table(cells: tuple[Cells, ...]) -> TableParameter:
        covering = reduce(bounds.either, (own.bounds for own in cells))
        return tables.setdefault(cells, TableParameter(len(tables), cells[0].size, covering))

    template = generalised(shapes, number, table)
    return {
        one: Instance(
            template,
            Arguments(
                {p.data: values[k] for values, p in numbers.items()}, {t: own[k] for own, t in tables.items()}
            ),
            one.written,
        )
        for k, one in enumerate(alike)
    }
