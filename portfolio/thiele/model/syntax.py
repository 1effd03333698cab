"""A parsed formula. Names are resolved later, when the policy file's columns are known."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Text:
    value: str


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """A built-in function, or a table or assumption read with some names replaced."""

    name: str
    arguments: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...]


@dataclass(frozen=True, slots=True)
class Operation:
    """An operator and its operands.

    One operand: neg, not.  Two: + - * / // % ** < <= > >= == !=.  Two or more: and, or.
    Three: if (test, then, otherwise).  `a < b < c` is parsed as `a < b and b < c`.
    """

    operator: str
    operands: tuple[Expression, ...]


Expression = Number | Text | Name | Call | Operation


def operands(tree: Expression) -> tuple[Expression, ...]:
    """The expressions directly inside this one."""
    if isinstance(tree, Call):
        return (*tree.arguments, *(value for _, value in tree.keywords))
    return tree.operands if isinstance(tree, Operation) else ()


@dataclass(frozen=True, slots=True)
class Formula:
    text: str
    tree: Expression
    key: str  # where it was written, such as assumptions.q, assumptions.q in basis.toml or --set q
