"""Labels on graph nodes that explain a fault to the user. Only a diagnosis keeps them."""

from dataclasses import dataclass

from thiele.rates.table import Table
from thiele_kernels.compiler.graph import Node


@dataclass(frozen=True, slots=True)
class Place:
    """The formula that a node is the value of."""

    key: str


@dataclass(frozen=True, slots=True)
class Rule:
    """A broken rule. `cause` has {} where the values shown with the note go."""

    cause: str
    fix: str
    column: str | None = None
    shows_text: bool = False


@dataclass(frozen=True, slots=True)
class Lookup:
    """A table, noted with the values of its keys."""

    table: Table
    columns: tuple[str | None, ...]  # where a key is a plain column


def noted(value: Node, note: Place | Rule | Lookup, *shown: Node) -> Node:
    """The same value, with what to tell the user if it is a fault although none of `shown` is."""
    return value if value.value is not None and not value.bounds.may_be_nan else value.labelled(note, *shown)


def bare(node: Node) -> Node:
    """Without its notes."""
    while node.op == "label":
        node = node.args[0]
    return node


def require(value: Node, test: Node, rule: Rule, *shown: Node) -> Node:
    """The value, or a fault where the test fails."""
    return noted(test.pick(value, value.graph.nan), rule, *(shown or (value,)))


def bounded(value: Node, low: float, high: float, rule: Rule) -> Node:
    return noted(value.apply("within", low, high), rule, value)


def literal(text: str) -> str:
    """Users' text, made safe inside a Rule's cause."""
    return text.replace("{", "{{").replace("}", "}}")
