"""Gives each name in a formula its meaning, and so turns formulas into graph nodes."""

import datetime
import inspect
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from thiele.engine.formulas import date_spans
from thiele.engine.formulas.accounts import account, due
from thiele.engine.formulas.expansion import ModelSize, ProductSize, TooLarge
from thiele.engine.formulas.extract import Extract
from thiele.engine.formulas.functions import FUNCTIONS, OPERATORS
from thiele.engine.formulas.inputs import Computed
from thiele.engine.formulas.lookups import Lookups
from thiele.engine.formulas.notes import Lookup, noted
from thiele.engine.formulas.placeholders import (
    STEP_LENGTH,
    as_state,
    running,
    step_length,
)
from thiele.engine.formulas.reserves import reserve
from thiele.engine.formulas.special_names import checked
from thiele.engine.formulas.unknown_names import fix_for
from thiele.engine.formulas.values import FormulaFault, MissingColumn, Value, choose, equal
from thiele.errors import InputError, Problem, suggest
from thiele.model import Call, Expression, Formula, Formulas, Model, Name, Number, Operation, Product, Text
from thiele.names import CLOCK, SIMULATION, header, is_age, is_running
from thiele.policies.dates import day_number
from thiele.rates.table import Table, is_age_key, shown
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import Graph, Node

_SIGNATURES = {name: inspect.signature(function) for name, function in FUNCTIONS.items()}

# Formulas nest deeper than Python's stack, so each step yields the work it waits for to `_complete`.
_Work = Generator["_Work", Value, Value]
_Replaced = tuple[tuple[str, Value, str], ...]  # a keyword, its value, and how explain spells that


class UnusableFile(InputError):
    """A product needs a column that this policy file lacks."""


class OversizedModel(InputError):
    """Its formulas expand past a limit, so the search for further problems ends."""


@dataclass(frozen=True, slots=True)
class _Scope:
    replaced: _Replaced = ()
    own: tuple[str, int] | None = None  # the override being defined, and its layer
    in_columns: bool = False


@dataclass
class Names:
    """What the resolvers of one policy file share."""

    model: Model
    columns: tuple[str, ...] | None
    date: datetime.date | None
    origin: datetime.date | None = None  # of t, where that is not the file's date
    graph: Graph = field(default_factory=Graph)
    lookups: Lookups = field(default_factory=Lookups)
    size: ModelSize = field(default_factory=ModelSize)
    hiding: dict[str, None] = field(default_factory=dict)  # columns that some product reads a definition for
    discounts: dict[str, bool] = field(default_factory=dict)  # by key: whether some basis reads it
    written: dict[tuple[str, str], None] = field(default_factory=dict)  # each formula read: its key and text

    def __post_init__(self) -> None:
        in_columns = Resolver(self, None, ())
        self.extract = Extract(self.graph, self.model, self.columns, self.date, in_columns.column_formula)

    def word(self, text: str) -> Value:
        return Value(text=self.graph.lift(self.lookups.vocabulary.code(text)))


class Resolver:
    """One product's names. `overrides` are the layers above its own assumptions, the highest first."""

    def __init__(self, names: Names, product: Product | None, overrides: Sequence[Formulas]) -> None:
        self.names, self.product, self.graph, self.model = names, product, names.graph, names.model
        self._layers = [*overrides, product.assumptions if product else {}, self.model.assumptions]
        self._known: dict[tuple[str, int, _Replaced], Value] = {}
        self._open: dict[tuple[str, int], None] = {}
        self._keys: list[str] = []
        self._keyed: list[tuple[str, str]] = []  # the tables whose keys are being resolved
        self._size = ProductSize(names.size, self.graph)
        self.hides: dict[str, bool] = {}  # by column: false once a definition falls through to it
        self.used: dict[str, Node] = {}  # every assumption and table value, for explain

    def formula(self, formula: Formula) -> Value:
        self.names.written[formula.key, formula.text] = None
        return self._complete(self._expression(formula.tree, _Scope()), formula.key)

    def column_formula(self, formula: Formula) -> Value:
        self.names.written[formula.key, formula.text] = None
        work = self._expression(formula.tree, _Scope(in_columns=True))
        return self._complete(work, formula.key).placed(formula.key)

    def name(self, name: str, key: str) -> Value:
        return self._complete(self._name(name, _Scope()), key)

    def definition_of(self, name: str) -> Formula | None:
        """The highest, unless the name is a table or the file's own column."""
        return next((layer[name] for layer in (*self._layers, self.model.columns) if name in layer), None)

    def knows(self, name: str) -> bool:
        extract = self.names.extract
        return self.defines(name) or extract.columns is None or extract.has(name)

    def _complete(self, work: _Work, key: str) -> Value:
        stack, depth, opened, tables = [work], len(self._keys), len(self._open), len(self._keyed)
        self._keys.append(key)
        answer: Any = None
        try:
            while stack:
                try:
                    stack.append(stack[-1].send(answer))
                    answer = None
                except StopIteration as done:
                    stack.pop()
                    answer = done.value
        except FormulaFault as fault:
            problem = Problem(file=self.model.file, key=self._keys[-1], cause=fault.cause, fix=fault.fix)
            kinds = {MissingColumn: UnusableFile, TooLarge: OversizedModel}
            raise kinds.get(type(fault), InputError)(problem) from None
        finally:
            del self._keys[depth:], self._keyed[tables:]
            self._open = dict(list(self._open.items())[:opened])
        return answer

    def _expression(self, tree: Expression, scope: _Scope) -> _Work:
        self._size.add_term(is_called=bool(scope.replaced))
        match tree:
            case Number(value):
                return Value(self.graph.lift(value))
            case Text(value):
                return self.names.word(value)
            case Name(name):
                return (yield self._name(name, scope))
            case Call():
                return (yield self._call(tree, scope))
        assert isinstance(tree, Operation)
        operands = []
        for operand in tree.operands:
            operands.append((yield self._expression(operand, scope)))
        if tree.operator == "if":
            return choose(operands[0].as_number(), *operands[1:])
        if tree.operator in ("==", "!="):
            same = equal(*operands)
            return Value(same if tree.operator == "==" else ~same)
        vocabulary = self.names.lookups.vocabulary
        if any(date_spans.quoted_day(operand, vocabulary) is not None for operand in operands):
            raise FormulaFault("a date is used where a number is needed", date_spans.USE_YEARS)
        return Value(OPERATORS[tree.operator](*(operand.as_number() for operand in operands)))

    def _call(self, call: Call, scope: _Scope) -> _Work:
        name = self._spelling(call.name)
        is_users = not scope.in_columns and self.defines(name)
        if call.name == "column" and not is_users:
            if len(call.arguments) != 1 or call.keywords or not isinstance(call.arguments[0], Text):
                raise FormulaFault("column() takes one header in quotes", "Write it as column('Sum Assured')")
            return self._own_column(header(call.arguments[0].value))
        if call.name == "years" and not is_users:
            return (yield self._years(call, scope))
        if self.product and not is_users and call.name == "due":
            return Value(due(self.graph, self.product, call))
        if self.product and not is_users and call.name == "reserve":
            return Value(reserve(self.graph, self.model, self.product, call))
        arguments, keywords = [], {}
        for argument in call.arguments:
            arguments.append((yield self._expression(argument, scope)))
        for keyword, argument in call.keywords:
            keywords[keyword] = yield self._expression(argument, scope)
        if call.name == "during" and scope.in_columns:
            raise FormulaFault("during() is no value of the policy file", "Move it to [assumptions]")
        if not is_users:
            return self._built_in(call.name, arguments, keywords)
        if arguments:
            raise FormulaFault(
                f"{name!r} is one of the model's assumptions or tables, which take only keywords",
                f"Write it as {name}(age=age_2), or rename it if a built-in function was meant",
            )
        replaced = {keyword: (keyword, value, label) for keyword, value, label in scope.replaced}
        for keyword, argument in call.keywords:
            replaced[self._spelling(keyword)] = self._spelling(keyword), keywords[keyword], _label(argument)
        return (
            yield self._name(
                name, _Scope(tuple(replaced[k] for k in sorted(replaced)), scope.own), called=True
            )
        )

    def _years(self, call: Call, scope: _Scope) -> _Work:
        if len(call.arguments) != 2 or call.keywords:
            raise FormulaFault("years is given the wrong arguments", date_spans.USAGE)
        dates: list[str | int] = []
        for argument in call.arguments:
            if isinstance(argument, Name) and self._is_valuation_date(argument.name, scope):
                # Formulas add t to it, so outside [columns] it is the date on which t is 0.
                origin = None if scope.in_columns else self.names.origin
                dates.append(day_number(origin or self.names.extract.need_date("valuation_date")) + 1)
            else:
                value = yield self._expression(argument, scope)
                dates.append(date_spans.as_date(value, self.names.lookups.vocabulary))
        return date_spans.years(self.graph, *dates)

    def _is_valuation_date(self, name: str, scope: _Scope) -> bool:
        """An assumption or a keyword may hide it, but no column."""
        spelling = header(name) if scope.in_columns else self._spelling(name)
        is_hidden = self.defines(spelling) or any(keyword == spelling for keyword, _, _ in scope.replaced)
        return spelling == "valuation_date" and (scope.in_columns or not is_hidden)

    def _built_in(self, name: str, arguments: list[Value], keywords: Mapping[str, Value]) -> Value:
        if name not in FUNCTIONS:
            known = [
                *FUNCTIONS,
                "years",
                "due",
                "reserve",
                *self.model.tables,
                *(name for layer in self._layers for name in layer),
            ]
            raise FormulaFault(f"{name!r} is no function, assumption or table", suggest(name, known))
        try:
            _SIGNATURES[name].bind(*arguments, **keywords)
        except TypeError:
            usage = ", ".join(_SIGNATURES[name].parameters).replace("more", "…")
            raise FormulaFault(
                f"{name} is given the wrong arguments", f"Write it as {name}({usage})"
            ) from None
        named = {keyword: value.as_number() for keyword, value in keywords.items()}
        return Value(FUNCTIONS[name](*(value.as_number() for value in arguments), **named))

    def defines(self, name: str) -> bool:
        return name in self.model.tables or any(name in layer for layer in self._layers)

    def spellings(self, name: str) -> list[str]:
        """The assumptions and tables that have this name, in any case."""
        defined = dict.fromkeys(own for layer in (*self._layers, self.model.tables) for own in layer)
        return [own for own in defined if header(own) == header(name)]

    def _spelling(self, name: str) -> str:
        """Assumptions and tables are told apart by case. Columns and running values are not."""
        return name if self.defines(name) else header(name)

    def _own_column(self, name: str) -> Value:
        extract = self.names.extract
        if (value := extract.own(name)) is None:
            fix = suggest(name, extract.columns or ())
            if name in self.model.columns and not fix.endswith("?"):
                fix = f"Under [columns] a formula sees only the file's own headers. {fix}"
            raise MissingColumn(f"the policies have no column {name!r}", fix)
        return value

    def _name(self, name: str, scope: _Scope, called: bool = False) -> _Work:
        if scope.in_columns:
            return self._own_column(header(name))
        name = self._spelling(name)
        for keyword, value, _ in () if called else scope.replaced:
            if keyword == name:
                return value
        if self.product and (value_now := account(self.graph, self.product, name)) is not None:
            return Value(value_now)
        below = scope.own[1] + 1 if scope.own and scope.own[0] == name else 0
        layer = next(
            (k for k in range(below, len(self._layers)) if name in self._layers[k]), len(self._layers)
        )
        replaced = scope.replaced if layer < len(self._layers) or name in self.model.tables else ()
        known = name, layer, replaced
        if known not in self._known:
            if (name, layer) in self._open:
                circle = [entered for entered, _ in list(self._open)[list(self._open).index((name, layer)) :]]
                fix = "Give one of them a value of its own, or another name"
                if len(circle) == 1 and layer == len(self._layers) - 1:
                    fix = "A shared assumption cannot mention itself. To read a table or column, rename it"
                cause = f"{name!r} is defined by way of itself: {' -> '.join([*circle[:20], name])}"
                raise FormulaFault(cause, fix)
            self._open[name, layer] = None
            value = yield self._definition(name, layer, replaced)
            self._known[known] = checked(name, value) if below == 0 else value
            del self._open[name, layer]
            if value.number is not None and (layer < len(self._layers) or name in self.model.tables):
                label = f"{name}({', '.join(f'{k}={text}' for k, _, text in replaced)})" if replaced else name
                self.used.setdefault(label if below == 0 else f"{label} before override", value.number)
        return self._known[known]

    def _definition(self, name: str, layer: int, replaced: _Replaced) -> _Work:
        if self.names.extract.has(name) and name != "duration":
            is_defined = layer < len(self._layers) or name in self.model.tables or is_running(name)
            self.hides[name] = self.hides.get(name, True) and is_defined
        if layer < len(self._layers):
            formula, is_override = self._layers[layer][name], layer < len(self._layers) - 1
            self._keys.append(formula.key)
            self.names.written[formula.key, formula.text] = None
            value = yield self._expression(
                formula.tree, _Scope(replaced, (name, layer) if is_override else None)
            )
            return value.placed(self._keys.pop())
        if name in self.model.tables:
            return (yield self._lookup(self.model.tables[name], _Scope(replaced)))
        if is_age(name):
            entry_age = (yield self._name(f"entry_{name}", _Scope())).as_number()
            return Value(running(self.graph, name, (entry_age * 12).snapped(tolerances.SAME_TIME)))
        if is_running(name) or (name == CLOCK and self.product and self.product.clocks):
            if name == "year":
                self.names.extract.need_date("the running value year")
            return Value(running(self.graph, name))
        return self._policy_value(name)

    def _policy_value(self, name: str) -> Value:
        extract = self.names.extract
        if self.product and name == "product":
            return self.names.word(self.product.name)
        if self.product and name == "state":
            value = extract.given("state", "the product's first state") or self.names.word(
                self.product.states[0]
            )
            return Value(text=as_state(value.as_text("the state")))
        if name == SIMULATION and self.model.simulations:
            return Value(self.graph.simulation(Computed.SIMULATION, self.model.simulations))
        if name == "premium":
            return Value(self.graph.column(Computed.PREMIUM))
        if name == "count":
            return extract.given("count", "1") or Value(self.graph.one)
        if is_age_key(name):
            return Value(extract.entry_age(name.removeprefix("entry_age")))
        if name == STEP_LENGTH and not extract.has(name) and self.product and self.product.step_months:
            return Value(step_length(self.graph))
        if (column := extract.get(name)) is not None:
            return column
        if name == STEP_LENGTH:
            fix = "Leave it out, as a continuous product has no steps, or give the product a step"
            return extract.absent(name, fix, "step_length is only for discrete products")
        if self.defines(name):
            fix = f"Its own mention means the definition below it. Give {name} one under [assumptions]"
            cause = f"{name!r} mentions itself, but no assumption, table or column below it has that name"
            return extract.absent(name, f"{fix}, or write the formula without it", cause)
        known = [*(extract.columns or ()), *self.model.columns, *self.model.tables]
        known += ["age", "duration", "policy_year", *(name for layer in self._layers for name in layer)]
        table = self._keyed[-1][0] if self._keyed and self._keyed[-1][1] == name else None
        return extract.absent(name, fix_for(name, known, table))

    def _lookup(self, table: Table, scope: _Scope) -> _Work:
        keys, columns = [], []
        for key in table.keys:
            self._keyed.append((table.name, key.name))
            value = yield self._name(key.name, scope)
            self._keyed.pop()
            if key.is_text and value.text is None and (constant := value.as_number().value) is not None:
                value = self.names.word(shown(constant))
            use = f"the key {key.name} of the table {table.name!r}"
            if not key.is_text and value.number is None:
                raise FormulaFault(f"{use} is a number, but it is given text", "Leave out the quotes")
            if key.is_text and value.text is None:
                fix = "Give it text. If its rows are bands, such as 18-49, write each as its first value"
                raise FormulaFault(f"{use} is text, but it is given a number", fix)
            keys.append(value.as_text(use) if key.is_text else value.as_number())
            columns.append(value.column)
        if not keys:
            return Value(self.graph.lift(float(table.values.item())))
        return Value(noted(self.names.lookups.look_up(table, keys), Lookup(table, tuple(columns)), *keys))


def _label(tree: Expression) -> str:
    match tree:
        case Name(name):
            return name
        case Number(value) | Text(value):
            return shown(value)
        case Operation(operator, (left, right)):
            return f"{_label(left)} {operator} {_label(right)}"[:60]
    return "…"
