"""Turns the annual probabilities of leaving one state into those of a step, or into intensities."""

from collections.abc import Callable, Sequence
from functools import reduce

from thiele.engine.compiler.graph import Node
from thiele.engine.compiler.reasons import Place, Rule, bounded, literal
from thiele.model import Product

CERTAIN = 1e30  # stands for an infinite intensity, so that shares of one can still be taken


def _first_certain(qs: Sequence[Node]) -> list[Node]:
    """Where a q is 1, the first such counts alone."""
    graph = qs[0].graph
    tests = [q.equals(1) for q in qs]
    some, earlier, alone = graph.any(tests), graph.zero, []
    for q, test in zip(qs, tests, strict=True):
        alone.append(some.pick(test & ~earlier, q))
        earlier |= test
    return alone


def _row_total(product: Product, state: int, qs: Sequence[Node], explained: bool) -> Node:
    total = qs[0].graph.sum(qs)
    if not explained:
        return total.apply("within", 0, 1 + 1e-12)
    names = ", ".join(t.name for t in product.transitions if t.source == state and t.measure == "q")
    cause = f"the dependent q of the transitions {literal(names)} add up to {{}}, which is more than 1"
    rule = Rule(cause, "Lower them, or use another rule for decrements")
    return bounded(total, 0, 1 + 1e-12, rule).noted(Place(f"products.{product.name}.transitions"))


def _pro_rata(qs: Sequence[Node], total: Node, convert: Callable[[Node], Node]) -> tuple[list[Node], Node]:
    whole = (total > 1 - 1e-12).pick(1, total)  # rounding must not leave survivors of a certain exit
    converted = convert(whole)
    if converted is whole:
        return list(qs), whole
    share = (total > 0).pick(converted / total)
    return [q * share for q in qs], converted


def validity(product: Product, state: int, qs: Sequence[Node], explained: bool = False) -> Node:
    """A fault where these annual probabilities are no valid exits of a state, else a number."""
    graph = qs[0].graph
    if product.decrements != "dependent" or len(qs) == 1:
        return graph.sum(qs)
    return reduce(Node.max, qs).equals(1).pick(0, _row_total(product, state, qs, explained))


def step_probabilities(
    product: Product, state: int, qs: Sequence[Node], months: Node, into_year: Node
) -> tuple[list[Node], Node]:
    """Of each exit, and of staying, over `months` that start `into_year` months into the policy year."""
    graph = months.graph

    def convert(q: Node) -> Node:
        if months.value == 12:
            return q
        if product.fractional == "udd":
            return (months * q / (12 - into_year * q)).min(1)
        return -((-q).apply("log1p") * (months / 12)).apply("expm1")

    if len(qs) == 1 or product.decrements == "sequential":
        rates, stay = [], graph.one
        for converted in map(convert, qs):
            rates.append(stay * converted)
            stay *= 1 - converted
        return rates, stay
    qs = _first_certain(qs)
    if product.decrements == "dependent":
        rates, leave = _pro_rata(qs, _row_total(product, state, qs, False), convert)
        return rates, 1 - leave
    logs = [(-convert(q)).apply("log1p").max(-CERTAIN) for q in qs]
    total = graph.sum(logs)
    leave = -total.apply("expm1")
    share = (total < 0).pick(leave / total)
    return [log * share for log in logs], 1 - leave


def intensities(product: Product, state: int, qs: Sequence[Node], into_year: Sequence[Node]) -> list[Node]:
    """`into_year` is, for each q, the share of its year that has passed. Dependent ones share a year."""

    def convert(q: Node, share: Node) -> Node:
        return (q / (1 - share * q) if product.fractional == "udd" else -(-q).apply("log1p")).min(CERTAIN)

    qs = _first_certain(qs) if len(qs) > 1 else qs
    if len(qs) > 1 and product.decrements == "dependent":
        return _pro_rata(qs, _row_total(product, state, qs, False), lambda q: convert(q, into_year[0]))[0]
    return [convert(q, share) for q, share in zip(qs, into_year, strict=True)]
