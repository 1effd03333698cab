"""The warning for a state that no policy starts in or can reach."""

from collections.abc import Iterable, Iterator

import numpy as np

from thiele.engine.batch.policy_status import PolicyStatus
from thiele.engine.policy_columns import Members, PolicyColumns
from thiele.engine.programs.policy import diagram_of
from thiele.model import Model, Product

Start = tuple[str, str]  # a product, and a state that some of its policies are in


def starting_states(columns: PolicyColumns, members: Members) -> Iterator[Start]:
    """Only for products with a state that the first does not lead to."""
    for family, positions in members.items():
        instance = columns.binding.families[family].scenarios[0]
        if _is_connected(instance.template.product):
            continue
        today = PolicyStatus.of(columns, {family: positions}, {family: instance})
        for basis, own in columns.as_written(instance, positions):
            for state in np.unique(today.state[own]).tolist():
                yield basis.product.name, basis.product.states[int(state)]


def unreached_states(model: Model, starts: Iterable[Start] | None) -> Iterator[str]:
    """`starts` is None for a model that has been given no policies."""
    if starts is None:
        starts = [(product.name, product.states[0]) for product in model.products]
    states_of: dict[str, set[str]] = {}
    for name, state in starts:
        states_of.setdefault(name, set()).add(state)
    for product in (product for product in model.products if product.name in states_of):
        reachable = diagram_of(product).reachable
        origins = [0, *map(product.states.index, states_of[product.name])]
        reached = {k for origin in origins for k in reachable[origin]}
        for state in (name for k, name in enumerate(product.states) if k not in reached):
            yield f"In the product {product.name!r}, the state {state!r} cannot be reached from the first."


def _is_connected(product: Product) -> bool:
    return len(diagram_of(product).reachable[0]) == len(product.states)
