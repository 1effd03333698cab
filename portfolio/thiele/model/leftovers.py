"""Leave out the assumptions that a product inherits but has no more use for.

A product's unused assumption is an error, since it is usually misspelt. It is no slip where the product has
replaced or removed whatever read it in the parent.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache

from thiele.model.definitions import Model, Product
from thiele.model.syntax import Call, Formula, Name, operands
from thiele.names import header
from thiele.rates.table import is_age_key

_READ_BY_THE_ENGINE = ("interest", "discount", "term", "count", "state", "premium", "time_in_state")


def without_leftovers(model: Model, parents: Mapping[str, str], inherited: Mapping[str, set[str]]) -> Model:
    if not any(inherited.values()):
        return model
    products = {product.name: product for product in model.products}
    shared = {name: {key.name for key in table.keys} for name, table in model.tables.items()}
    for layer in (model.assumptions, model.pricing, *model.scenarios.values()):
        for name, formula in layer.items():
            shared.setdefault(name, set()).update(_mentioned([formula]))

    @cache
    def reached(name: str) -> set[str]:
        return _reached(products[name], shared)

    def trimmed(product: Product) -> Product:
        unused = inherited.get(product.name, set()) - reached(product.name)
        leftovers, ancestor = set(), product.name
        while unused and ancestor in parents:
            ancestor = parents[ancestor]
            leftovers |= unused & reached(ancestor)
        # What a leftover's own mentions stand for goes with it.
        kept = {
            name: formula
            for name, formula in product.assumptions.items()
            if name.partition(" ")[0] not in leftovers
        }
        return replace(product, assumptions=kept)

    return replace(model, products=tuple(map(trimmed, model.products)))


def _reached(product: Product, shared: Mapping[str, set[str]]) -> set[str]:
    names = _mentioned(_formulas(replace(product, assumptions={})))
    names |= {*_READ_BY_THE_ENGINE, *filter(is_age_key, product.assumptions)}
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        found = shared.get(name, set()) | _mentioned(filter(None, [product.assumptions.get(name)]))
        waiting.extend(found - names)
        names |= found
    return names


def _formulas(part: object) -> Iterator[Formula]:
    """Every formula in a part of a model."""
    if isinstance(part, Formula):
        yield part
    elif is_dataclass(part):
        yield from _formulas(tuple(getattr(part, field.name) for field in fields(part)))
    elif isinstance(part, Mapping):
        yield from _formulas(tuple(part.values()))
    elif isinstance(part, tuple):
        for item in part:
            yield from _formulas(item)


def _mentioned(formulas: Iterable[Formula]) -> set[str]:
    names, waiting = set(), [formula.tree for formula in formulas]
    while waiting:
        tree = waiting.pop()
        waiting.extend(operands(tree))
        if isinstance(tree, Name | Call):
            names |= {tree.name, header(tree.name)}
    return names
