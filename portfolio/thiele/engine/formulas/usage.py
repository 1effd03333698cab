"""Checks on how a model's names are used, which need no policy file."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache

from thiele.engine.formulas.at_once import moved_by
from thiele.errors import Problem, suggest
from thiele.model import Call, Expression, Formula, Formulas, Model, Name, Operation, Product
from thiele.names import header, is_age

_ALWAYS_READ = ("interest", "discount", "term", "count", "state", "premium")


def product_formulas(product: Product) -> Iterator[Formula]:
    yield from (transition.rate for transition in product.transitions)
    for flow in product.cashflows:
        yield from filter(None, (flow.amount, flow.at, flow.start, flow.until, flow.frequency))
    for account in product.accounts:
        yield from (account.opening, account.at_issue, account.next)


def _parts(formula: Formula) -> Iterator[Expression]:
    stack = [formula.tree]
    while stack:
        yield (tree := stack.pop())
        if isinstance(tree, Operation):
            stack.extend(tree.operands)
        elif isinstance(tree, Call):
            stack.extend((*tree.arguments, *(value for _, value in tree.keywords)))


class Usage:
    """Which names each product reaches, by way of any definition in any layer."""

    def __init__(self, model: Model, changes: Formulas, asked: Iterable[Formula]) -> None:
        self.model, self.asked = model, tuple(asked)
        self.layers = [model.assumptions, model.pricing, changes, *model.scenarios.values()]
        self._mentions: dict[str, set[str]] = {
            name: {k.name for k in t.keys} for name, t in model.tables.items()
        }
        for layer in self.layers:
            for name, formula in layer.items():
                self._mentions.setdefault(name, set()).update(_names([formula]))
        self.by_product = {
            product.name: self.reached(
                {*_ALWAYS_READ, *_names([*product_formulas(product), *self._shares(product), *self.asked])},
                product,
            )
            for product in model.products
        }
        self.used = set().union(*self.by_product.values())
        self._changes, self._valued = changes, set(self.used)  # no scenario reaches [capital]'s formulas
        if model.capital:
            self.used |= self.reached(_names(model.capital.formulas()))
        self._idle = list(self._idle_keywords())

    def problems(self) -> Iterator[Problem]:
        for layer in self.layers[1:]:
            yield from self._unused(layer, self.used if layer is self._changes else self._valued, "Remove it")
        for product in self.model.products:
            fix = "Remove it, or move it to [assumptions] if only an option of the run reads it"
            own = {name: f for name, f in product.assumptions.items() if name not in product.inherited}
            yield from self._unused(own, self.by_product[product.name], fix)
        yield from (problem for problem, is_slip in self._idle if is_slip)

    def warnings(self) -> Iterator[str]:
        for kind, names in (("table", self.model.tables), ("assumption", self.model.assumptions)):
            yield from (f"Nothing uses the {kind} {name!r}." for name in names if name not in self.used)
        yield from (f"{problem.key}: {problem.cause}." for problem, is_slip in self._idle if not is_slip)

    def _shares(self, product: Product) -> Iterator[Formula]:
        for at_once in self.model.at_once.values():
            yield from moved_by(product, at_once).values()

    def reached(self, names: set[str], *products: Product, entry_ages: bool = True) -> set[str]:
        """An age reads its entry age, but not one that a keyword gives."""
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            found = _names(p.assumptions[name] for p in products if name in p.assumptions)
            found |= self._mentions.get(name, set()) | (
                {f"entry_{name}"} if entry_ages and is_age(name) else set()
            )
            waiting.extend(found - names)
            names |= found
        return names

    def _unused(self, layer: Mapping[str, Formula], used: set[str], otherwise: str) -> Iterator[Problem]:
        for name, formula in layer.items():
            if name not in used:
                nearest = suggest(name, sorted(used))
                cause = f"no formula uses {name!r}, so setting it would change nothing"
                fix = nearest if nearest.endswith("?") else otherwise
                yield Problem(file=self.model.file, key=formula.key, cause=cause, fix=fix)

    def _idle_keywords(self) -> Iterator[tuple[Problem, bool]]:
        """Keywords that replace nothing, and whether each looks like a slip that values the wrong life."""
        products = self.model.products
        shared = [formula for layer in self.layers for formula in layer.values()]
        own = [f for product in products for f in (*product.assumptions.values(), *product_formulas(product))]
        defined = {*self._mentions, *(name for product in products for name in product.assumptions)}
        read_by = cache(lambda name: self.reached({name}, *products, entry_ages=False) - {name})
        for formula in (*shared, *own, *self.asked):
            for call in (part for part in _parts(formula) if isinstance(part, Call) and part.name in defined):
                for keyword, _ in call.keywords:
                    if not {keyword, header(keyword)} & read_by(call.name):
                        cause = (
                            f"{call.name!r} does not depend on {keyword!r}, so that keyword replaces nothing"
                        )
                        age = header(keyword).removeprefix("entry_")
                        fix = suggest(
                            age if age in read_by(call.name) else keyword, sorted(read_by(call.name))
                        )
                        problem = Problem(
                            file=self.model.file, key=formula.key, cause=cause, fix=fix or "Leave it out"
                        )
                        yield problem, fix.endswith("?") or header(keyword) not in self.used


def _names(formulas: Iterable[Formula]) -> set[str]:
    written = {part.name for formula in formulas for part in _parts(formula) if isinstance(part, Name | Call)}
    return written | set(map(header, written))
