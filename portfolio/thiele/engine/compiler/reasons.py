"""Where a column comes from, and the notes on graph nodes that explain a fault to the user."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from thiele.engine.compiler.graph import POLICY, Graph, Node, cone
from thiele.rates.table import Table

SNAP = 12 * 0.0001 + 1e-12  # months: a duration this near a whole month is that month


@dataclass(frozen=True, slots=True)
class Source:
    """A column of numbers that a program reads."""

    form: Literal["number", "text", "either", "duration", "entry_age", "supplied"]
    column: str
    issue: "str | Node | None" = (
        None  # for an age from a birth date: the issue date's column, or the duration
    )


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


def column_input(graph: Graph, source: Source) -> Node:
    return graph.leaf("input", source, POLICY)


def sources(nodes: Iterable[Node]) -> list[Source]:
    return [node.data for node in cone(nodes) if node.op == "input"]


def require(value: Node, test: Node, rule: Rule, *shown: Node) -> Node:
    """The value, or a fault where the test fails."""
    return test.pick(value, value.graph.nan).noted(rule, *(shown or (value,)))


def bounded(value: Node, low: float, high: float, rule: Rule) -> Node:
    return value.apply("within", low, high).noted(rule, value)


def literal(text: str) -> str:
    """Users' text, made safe inside a Rule's cause."""
    return text.replace("{", "{{").replace("}", "}}")
