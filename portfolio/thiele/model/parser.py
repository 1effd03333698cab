"""Parse a formula by precedence climbing. Nothing is ever executed."""

import math
import re
from typing import NamedTuple

from thiele import limits
from thiele.errors import InputError, Problem
from thiele.model.syntax import Call, Expression, Formula, Name, Number, Operation, Text
from thiele.model.tokens import FormulaError, Token, tokenize

_IF, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 10)
_PRECEDENCE = {
    "if": _IF,
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "//", "%"), _PRODUCT),
    "**": _POWER,
}
_FIXES = {
    "=": "Write == to compare, and start a formula without =",
    "if": "Write a choice as: a if test else b",
    "in": "Compare with each value in turn, as in: plan == 'A' or plan == 'B'",
    ",": "Write numbers with a decimal point and no commas",
    ">": "Write != for unequal, and >= for at least",
}
_SPLIT = "Give its parts names in [assumptions]"
_QUOTED_CHARACTERS = 30  # each side of a fault


def parse_formula(value: str | int | float | bool, key: str, file: str | None) -> Formula:
    """Read a number or a formula. `key` and `file` say where it was written."""
    try:
        if not isinstance(value, str):
            number = _finite(value)
            return Formula(str(value), number, key)
        if len(value) > limits.FORMULA_CHARACTERS:
            raise FormulaError(
                f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters", _SPLIT
            )
        if not value.strip():
            raise FormulaError("the formula is empty", "Write a number or a formula")
        return Formula(value, _Parser(tokenize(value)).formula(), key)
    except FormulaError as error:
        cause = error.cause
        if error.position is not None:
            cause += f", at character {error.position + 1} of {_excerpt(str(value), error.position)!r}"
        raise InputError(Problem(file=file or None, key=key, cause=cause, fix=error.fix)) from None


def _excerpt(text: str, position: int) -> str:
    low, high = max(0, position - _QUOTED_CHARACTERS), position + _QUOTED_CHARACTERS
    return ("…" if low else "") + text[low:high] + ("…" if high < len(text) else "")


def _finite(value: str | float) -> Number:
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise FormulaError("a number is infinite, too large or not a number", "Write a finite number")
    return Number(number)


class _Part(NamedTuple):
    """A subtree, with the measures that keep later walks over it safe."""

    tree: Expression
    depth: int = 1
    size: int = 1


def _too_deep() -> FormulaError:
    return FormulaError(f"the formula is deeper than the limit of {limits.FORMULA_DEPTH} levels", _SPLIT)


def _above(tree: Expression, *parts: _Part) -> _Part:
    depth = 1 + max((part.depth for part in parts), default=0)
    size = 1 + sum(part.size for part in parts)
    if depth > limits.FORMULA_DEPTH:
        raise _too_deep()
    if size > 2 * limits.FORMULA_CHARACTERS:  # each a < b < c holds b twice, so nesting them doubles the tree
        raise FormulaError("the formula has too many chained comparisons inside each other", _SPLIT)
    return _Part(tree, depth, size)


def _operation(operator: str, *parts: _Part) -> _Part:
    return _above(Operation(operator, tuple(part.tree for part in parts)), *parts)


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self._ahead = tokens[::-1]
        self._nesting = 0

    def formula(self) -> Expression:
        tree = self._expression(_IF).tree
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return tree

    @property
    def _next(self) -> Token:
        return self._ahead[-1]

    def _take(self, symbol: str) -> bool:
        found = self._next.text == symbol
        if found:
            self._ahead.pop()
        return found

    def _expect(self, symbol: str) -> None:
        if not self._take(symbol):
            raise self._unexpected(repr(symbol))

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._next
        if token.kind == "end":
            return FormulaError(f"the formula ends where {wanted} is needed", "Complete it", token.position)
        fix = _FIXES.get(token.text, "Check the operators and brackets")
        cause = f"{_excerpt(token.text, 0)!r} stands where {wanted} is needed"
        return FormulaError(cause, fix, token.position)

    def _expression(self, loosest: int) -> _Part:
        """An operand, and every operator after it that binds at least as tightly as `loosest`."""
        self._nesting += 1
        if self._nesting > limits.FORMULA_DEPTH + 1:
            raise _too_deep()
        left = self._operand(loosest)
        while (precedence := _PRECEDENCE.get(self._next.text, 0)) >= loosest:
            left = self._infix(left, precedence)
        self._nesting -= 1
        return left

    def _infix(self, left: _Part, precedence: int) -> _Part:
        operator = self._ahead.pop().text
        if precedence == _IF:
            test = self._expression(_OR)
            self._expect("else")
            return _operation("if", test, left, self._expression(_IF))
        right = self._expression(_SIGN if precedence == _POWER else precedence + 1)
        if precedence in (_OR, _AND):
            parts = [left, right]
            while self._take(operator):
                parts.append(self._expression(precedence + 1))
            return _operation(operator, *parts)
        links = [_operation(operator, left, right)]
        while precedence == _COMPARISON == _PRECEDENCE.get(self._next.text):
            operator = self._ahead.pop().text
            left, right = right, self._expression(_SUM)
            links.append(_operation(operator, left, right))
        return links[0] if len(links) == 1 else _operation("and", *links)

    def _operand(self, loosest: int) -> _Part:
        if loosest <= _NOT and self._take("not"):
            return _operation("not", self._expression(_NOT))
        if self._take("-"):
            return _operation("neg", self._expression(_SIGN))
        if self._take("+"):
            return self._expression(_SIGN)
        if self._take("("):
            inner = self._expression(_IF)
            self._expect(")")
            return inner
        kind, text, _ = self._next
        if kind in ("symbol", "end") and text not in ("True", "False"):
            raise self._unexpected("a value")
        self._ahead.pop()
        if kind == "name":
            return self._call(text) if self._take("(") else _Part(Name(text))
        if kind == "text":
            return _Part(Text(re.sub(r"\\(.)", r"\1", text[1:-1])))
        return _Part(_finite(text if kind == "number" else text == "True"))

    def _call(self, name: str) -> _Part:
        arguments: list[_Part] = []
        keywords: dict[str, _Part] = {}
        while not self._take(")"):
            kind, keyword, position = self._next
            if kind == "name" and self._ahead[-2].text == "=":
                if keyword in keywords:
                    raise FormulaError(f"the keyword {keyword!r} is given twice", "Give it once", position)
                del self._ahead[-2:]
                keywords[keyword] = self._expression(_IF)
            elif keywords:
                raise self._unexpected("another keyword or ')'")
            else:
                arguments.append(self._expression(_IF))
            if not self._take(",") and self._next.text != ")":
                raise self._unexpected("',' or ')'")
        named = tuple((keyword, part.tree) for keyword, part in keywords.items())
        call = Call(name, tuple(part.tree for part in arguments), named)
        return _above(call, *arguments, *keywords.values())
