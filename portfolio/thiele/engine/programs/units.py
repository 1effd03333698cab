"""Parts each amount into what a policy's own figures scale, and what is left: sum_assured times 1.02 ** t.

A present value is then a sum of weights times the present values of units. Policies that differ only in their
weights have the same units, and a premium is usually in the weights alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from thiele.engine.formulas.accounts import followed_by_due
from thiele.engine.formulas.inputs import Computed, Source, inputs
from thiele.engine.formulas.placeholders import RUNNING
from thiele.engine.programs.policy import Policy, Stream
from thiele.engine.programs.reserve_calls import bases_read
from thiele_kernels.compiler.graph import SIMULATION, Node, postorder

_Terms = dict[Node, Node]  # from a unit's amount to its weight
_VARYING = RUNNING | SIMULATION  # which no weight is
_MOST_TERMS = 8  # of one amount


class Units:
    """Unless they are `parted`, each stream is one unit."""

    def __init__(self, policy: Policy, streams: Sequence[Stream], parted: bool) -> None:
        self._graph = graph = policy.graph
        dates = [date for stream in streams for date in stream.schedule[1:]]
        self._common = [
            *policy.rates,
            policy.discount,
            policy.end,
            policy.duration,
            policy.state,
            policy.spell_start,
            *dates,
        ]
        amounts = [stream.schedule.amount for stream in streams]
        self._common += _read_by_earlier_passes(policy, streams)
        known = self._parts(amounts) if parted else {}
        self.terms: dict[Stream, list[tuple[Node, Stream]]] = {}
        self.streams: list[Stream] = []
        for stream, amount in zip(streams, amounts, strict=True):
            self.terms[stream] = []
            for shape, weight in known.get(amount, {amount: graph.one}).items():
                self.streams.append(stream.paying(shape, len(self.streams) + 1 if parted else stream.scale))
                self.terms[stream].append((weight, self.streams[-1]))

    def inputs(self) -> list[Source | Computed]:
        """Policies that agree in these have the same units."""
        found = inputs([*self._common, *(unit.schedule.amount for unit in self.streams)])
        return [name for name in found if name is not Computed.SIMULATION]

    def weights(self) -> list[Node]:
        return list(dict.fromkeys(w for terms in self.terms.values() for w, _ in terms if w.value is None))

    def reweighted(self, stream: Stream, weights: Mapping[Node, Node]) -> Stream:
        parts = (weights.get(weight, weight) * unit.schedule.amount for weight, unit in self.terms[stream])
        return replace(stream, schedule=stream.schedule._replace(amount=self._graph.sum(parts)))

    def _parts(self, amounts: Sequence[Node]) -> dict[Node, _Terms]:
        one, common = self._graph.one, set(postorder(self._common))
        own: set[Node] = set()  # the nodes that read a column which no rate or date does
        known: dict[Node, _Terms] = {}
        for node in postorder(amounts):
            if node not in common and (_is_policy_column(node) or any(arg in own for arg in node.args)):
                own.add(node)
            if not node.depends & _VARYING:
                known[node] = {one: node}
                continue
            terms = _expanded(node, [known[arg] for arg in node.args], own) if node in own else None
            known[node] = terms if terms and len(terms) <= _MOST_TERMS else {node: one}
        return known


def _read_by_earlier_passes(policy: Policy, streams: Sequence[Stream]) -> list[Node]:
    """No weight can be taken out of an account, a payment that due() names, a move at once or a reserve."""
    found = [*(node for account in policy.accounts for node in account), *policy.moves.values()]
    found += _due(policy, [*found, *policy.rates, *(stream.schedule.amount for stream in streams)])
    for other in filter(None, [*bases_read(policy, streams).values(), policy.holding()]):
        formulas = [*other.rates, *(node for stream in other.reserved for node in stream.schedule)]
        found += (*formulas, *_due(other, formulas), other.discount, *other.checks)
    return found


def _due(policy: Policy, formulas: Sequence[Node]) -> list[Node]:
    """The amounts and dates of the cash flows that they name."""
    amounts = [stream.schedule.amount for stream in policy.streams]
    return [node for k in followed_by_due(amounts, formulas) for node in policy.streams[k].schedule]


def _is_policy_column(node: Node) -> bool:
    return node.op == "column" and not node.depends & SIMULATION


def _expanded(node: Node, args: Sequence[_Terms], own: set[Node]) -> _Terms | None:
    """`apply` keeps a fault in a factor, also where the other is 0."""
    first, last = node.args[0], node.args[-1]
    if node.op in ("add", "subtract"):
        pairs = [*args[0].items(), *((s, w if node.op == "add" else -w) for s, w in args[1].items())]
    elif node.op == "multiply" and min(map(len, args)) == 1:  # multiplying two sums out would lose digits
        pairs = [
            (s.apply("multiply", z), w.apply("multiply", v))
            for s, w in args[0].items()
            for z, v in args[1].items()
        ]
    elif node.op == "quotient" and not last.depends & _VARYING:
        pairs = [(shape, weight.apply("quotient", last)) for shape, weight in args[0].items()]
    elif node.op == "quotient" and last not in own:
        pairs = [(shape.apply("quotient", last), weight) for shape, weight in args[0].items()]
    elif node.op == "select" and first not in own:
        pairs = [(first.pick(shape, 0), weight) for shape, weight in args[1].items()]
        pairs += [(first.pick(0, shape), weight) for shape, weight in args[2].items()]
    else:
        return None
    terms: _Terms = {}
    for shape, weight in pairs:
        terms[shape] = terms[shape] + weight if shape in terms else weight
    return terms
