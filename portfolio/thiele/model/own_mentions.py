"""Join successive definitions of one name into one, so that each own mention means the definition before it.

The engine knows one definition of a name in a product or a scenario, whose own mention means the next layer
down. So every mention of that layer must end up in the one formula that keeps the name. An earlier definition
is therefore
- kept under a name such as `mortality of term`, if it does not mention the next layer;
- written in place of a plain mention, if it does;
- and for a mention with keywords, kept under such a name and handed the next layer's values as keywords.

These names are the name itself and some further words, so no formula or column of the user's can have one.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from thiele import limits
from thiele.model.syntax import Call, Expression, Formula, Name, Number, Operation, Text, operands
from thiele.model.tokens import FormulaError
from thiele.names import header

Keywords = tuple[tuple[str, Expression], ...]

_MOST_TERMS = limits.FORMULA_CHARACTERS
_FIX = "Start from fewer others, or mention the name fewer times"


class _Measure(NamedTuple):
    tree: Expression  # held so that its id is not reused
    depth: int
    size: int


class Definition:
    """One name's formula so far, and the further names that it needs."""

    def __init__(self, name: str, defined: Container[str]) -> None:
        self._name, self._defined = name, defined
        self._formulas: dict[str, Formula] = {}
        self._functions: dict[int, tuple[str, dict[Expression, str], Expression]] = {}
        self._measures: dict[int, _Measure] = {}
        self._calls = 0
        self.terms = 0  # in the joined formulas

    def is_mentioned_in(self, formula: Formula) -> bool:
        return next(self._mentions(formula.tree), None) is not None

    def joined(self, chain: Sequence[tuple[str, Formula]]) -> dict[str, Formula]:
        """`chain` has each formula with its owner's name. Each but the first mentions the one before."""
        if len(chain) > limits.FORMULA_DEPTH:
            raise _too_deep()
        formula = chain[0][1]
        join = self._written_in if self.is_mentioned_in(formula) else self._kept_apart
        try:
            for (owner, _), (_, later) in pairwise(chain):
                formula = join(f"{self._name} of {owner}", formula, later)
                self._measure(formula.tree)
            formulas = {self._name: formula, **self._formulas}
            if len(chain) > 1:
                self.terms = sum(self._measure(each.tree).size for each in formulas.values())
        except RecursionError:
            raise _too_deep() from None
        return formulas

    def _kept_apart(self, label: str, earlier: Formula, later: Formula) -> Formula:
        name = self._define(label, earlier)
        tree = self._rewritten(
            later.tree, lambda keywords: Call(name, (), keywords) if keywords else Name(name)
        )
        return replace(later, tree=tree)

    def _written_in(self, label: str, earlier: Formula, later: Formula) -> Formula:
        def meaning(keywords: Keywords) -> Expression:
            return self._under(earlier.tree, keywords, label, earlier) if keywords else earlier.tree

        self._calls = 0
        text = f"{later.text}, where {self._name} is {earlier.text}"
        return Formula(text, self._rewritten(later.tree, meaning), f"{later.key} after {earlier.key}")

    def _measure(self, tree: Expression) -> _Measure:
        """Refuse a tree past the limits. Parts are shared, so each is measured once."""
        if id(tree) not in self._measures:
            parts = list(map(self._measure, operands(tree)))
            depth, size = (
                1 + max((part.depth for part in parts), default=0),
                1 + sum(part.size for part in parts),
            )
            if depth > limits.FORMULA_DEPTH:
                raise _too_deep()
            if size > _MOST_TERMS:
                raise _too_long()
            self._measures[id(tree)] = _Measure(tree, depth, size)
        return self._measures[id(tree)]

    def _is_own(self, name: str) -> bool:
        """A name that nothing defines is read as a header is, without regard to case."""
        return name == self._name or (name not in self._defined and header(name) == self._name)

    def _is_mention(self, tree: Name | Call) -> bool:
        return self._is_own(tree.name) and not (isinstance(tree, Call) and tree.arguments)

    def _mentions(self, tree: Expression) -> Iterator[Name | Call]:
        """The outermost own mentions."""
        waiting = [tree]
        while waiting:
            part = waiting.pop()
            if isinstance(part, Name | Call) and self._is_mention(part):
                yield part
            else:
                waiting.extend(operands(part))

    def _rewritten(self, tree: Expression, meaning: Callable[[Keywords], Expression]) -> Expression:
        """The tree with each own mention replaced by the meaning that it has with its keywords."""

        def rewrite(mention: Name | Call) -> Expression:
            return meaning(tuple((k, self._replaced(value, rewrite)) for k, value in _keywords(mention)))

        return self._replaced(tree, rewrite)

    def _replaced(self, tree: Expression, by: Callable[[Name | Call], Expression]) -> Expression:
        if isinstance(tree, Name | Call) and self._is_mention(tree):
            return by(tree)
        parts = [self._replaced(part, by) for part in operands(tree)]
        if isinstance(tree, Operation):
            return Operation(tree.operator, tuple(parts))
        if isinstance(tree, Call):
            count, names = len(tree.arguments), (keyword for keyword, _ in tree.keywords)
            return Call(tree.name, tuple(parts[:count]), tuple(zip(names, parts[count:], strict=True)))
        return tree

    def _under(self, tree: Expression, keywords: Keywords, label: str, formula: Formula) -> Expression:
        """A part of `formula` as it reads with these keywords in force."""
        self._calls += 1
        if self._calls > _MOST_TERMS:
            raise _too_long()
        if isinstance(tree, Number | Text):
            return tree
        if isinstance(tree, Name | Call) and self._is_mention(tree):
            given = [value for keyword, value in keywords if self._is_own(keyword)]
            if given and isinstance(tree, Name):
                return given[-1]
            inner = {
                k: self._under(value, keywords, f"{label} for {k}", formula) for k, value in _keywords(tree)
            }
            outer = ((keyword, value) for keyword, value in keywords if keyword not in inner)
            return Call(self._name, (), (*outer, *inner.items()))
        if id(tree) not in self._functions:
            self._functions[id(tree)] = (*self._function(tree, label, formula), tree)
        name, parameters, _ = self._functions[id(tree)]
        values = tuple(
            (parameter, self._under(part, keywords, label, formula)) for part, parameter in parameters.items()
        )
        return Call(name, (), keywords + values)

    def _function(self, tree: Expression, label: str, formula: Formula) -> tuple[str, dict[Expression, str]]:
        """Define a name for the tree, with a parameter for each own mention in it."""
        # A parameter's definition is never read. It tells the check for idle keywords what the name reads.
        unread = Formula(self._name, Name(self._name), formula.key)
        parameters: dict[Expression, str] = {
            mention: self._define(f"{self._name} before override", unread)
            for mention in dict.fromkeys(self._mentions(tree))
        }
        body = self._replaced(tree, lambda mention: Name(parameters[mention]))
        if not parameters:  # it needs one for that check, as the keywords may be meant for another part
            parameters[Number(1.0)] = self._define(f"{self._name} in force", unread)
            body = Operation("if", (Name(parameters[Number(1.0)]), body, body))
        return self._define(label, replace(formula, tree=body)), parameters

    def _define(self, label: str, formula: Formula) -> str:
        name = label if label not in self._formulas else f"{label} {len(self._formulas)}"
        self._formulas[name] = formula
        return name


def _keywords(mention: Name | Call) -> Keywords:
    return mention.keywords if isinstance(mention, Call) else ()


def _too_long() -> FormulaError:
    cause = f"with what it inherits, the formula is longer than the limit of {_MOST_TERMS:,} characters"
    return FormulaError(cause, _FIX)


def _too_deep() -> FormulaError:
    cause = f"with what it inherits, the formula is deeper than the limit of {limits.FORMULA_DEPTH} levels"
    return FormulaError(cause, _FIX)
