"""What a formula gives. A column has no type of its own: it is read as its use demands."""

from dataclasses import dataclass
from typing import Literal

from thiele.engine.formulas.inputs import Source
from thiele.engine.formulas.notes import Place, noted
from thiele_kernels.compiler.graph import Graph, Node

_FORMS: tuple[Literal["number", "text", "either"], ...] = "number", "text", "either"


class FormulaFault(Exception):
    """A formula cannot be resolved. The resolver adds where it was written."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause, fix)
        self.cause, self.fix = cause, fix


class MissingColumn(FormulaFault):
    """A fault of one policy file, which matters only if the file has policies of the product."""


@dataclass(frozen=True, slots=True)
class Value:
    number: Node | None = None
    text: Node | None = None  # a word's code
    column: str | None = None  # where it is a column of the file, unchanged
    either: Node | None = None  # where it could be both: a number, or else a word's code, by the cell

    @staticmethod
    def of_column(graph: Graph, column: str) -> "Value":
        number, text, either = (graph.column(Source(form, column)) for form in _FORMS)
        return Value(number, text, column, either)

    def as_number(self) -> Node:
        if self.number is None:
            raise FormulaFault("text is used where a number is needed", "Compare text with == or !=")
        return self.number

    def as_text(self, use: str) -> Node:
        if self.text is None:
            raise FormulaFault(f"{use} is text, but it is given a number", "Put the value in quotes")
        return self.text

    def any_form(self) -> Node:
        """Every form reads the same cells."""
        return self.as_number() if self.text is None else self.text

    def placed(self, key: str) -> "Value":
        forms = self.number, self.text, self.either
        number, text, either = (None if node is None else noted(node, Place(key)) for node in forms)
        return Value(number, text, self.column, either)


def choose(test: Node, then: Value, otherwise: Value) -> Value:
    pairs = (then.number, otherwise.number), (then.text, otherwise.text), (then.either, otherwise.either)
    number, text, either = (None if a is None or b is None else test.apply("select", a, b) for a, b in pairs)
    if number is None and text is None:
        raise FormulaFault("one branch of an `if` is text and the other a number", "Make them of one kind")
    return Value(number, text, None, either)


def equal(a: Value, b: Value) -> Node:
    if a.either is not None and b.either is not None:  # nothing says which they hold, so each cell decides
        return a.either.equals(b.either)
    if a.number is not None and b.number is not None and (a.text is None or b.text is None):
        return a.number.equals(b.number)
    if a.text is not None and b.text is not None:
        return a.text.equals(b.text)
    raise FormulaFault("text is compared with a number", "Put quotes on both sides or on neither")
