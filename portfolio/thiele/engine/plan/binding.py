"""A model's formulas, resolved against the columns of one policy file."""

import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any, TypeVar

from thiele.engine.formulas.at_once import moved_by
from thiele.engine.formulas.basis import Basis, check_clocked_reserves, with_others
from thiele.engine.formulas.basis_reader import resolve_basis
from thiele.engine.formulas.clocks import ONLY_IN_STATES
from thiele.engine.formulas.inputs import Computed, inputs, sources
from thiele.engine.formulas.notes import Place, noted
from thiele.engine.formulas.placeholders import RESERVE, reads_clock
from thiele.engine.formulas.reserves import IN_AMOUNTS, PRICING
from thiele.engine.formulas.resolver import Names, OversizedModel, Resolver, UnusableFile
from thiele.engine.formulas.values import FormulaFault, Value
from thiele.engine.plan.profit import holding_reserves
from thiele.engine.plan.request import Request
from thiele.engine.plan.sharing import Bases, families
from thiele.engine.plan.simulations import clashes, misplaced
from thiele.engine.plan.warnings import about_basis, about_names
from thiele.errors import InputError, Problem
from thiele.model import Formula, Formulas, Model, Product
from thiele.policies import Needs
from thiele.policies.dates import calendar_year
from thiele_kernels.compiler.collector import collector_paused
from thiele_kernels.compiler.graph import Node

T = TypeVar("T")


class Binding:
    """Nothing here changes once it is made, except that programs are built when they are first needed."""

    def __init__(
        self,
        model: Model,
        columns: tuple[str, ...] | None,
        request: Request,
        day: date | None,
        changes: Formulas,
        floor: Formula | None,
        used_names: Mapping[str, set[str]],
    ) -> None:
        self.model, self.date, self._request = model, day, request
        self._changes, self._floor, self._used_names = changes, floor, used_names
        if problems := list(clashes(model, changes, columns or ())):
            raise InputError(*problems)
        self._names = names = Names(model, columns, day, request.origin)
        self._programs: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        self._unknown: dict[str, InputError] = {}
        try:
            self._read_own_columns()
        except FormulaFault as fault:
            raise InputError(Problem(file=model.file, cause=fault.cause, fix=fault.fix)) from None
        self._written_for_all = dict(names.written)
        self.products: dict[int, Bases[Basis]] = {}
        self.unusable: dict[int, InputError] = {}  # which matters only if the file has such policies
        with collector_paused():
            self._resolve_products()
        self.families = families(self.products, self.product_number) if columns is not None else []
        self.family_of = {k: number for number, own in enumerate(self.families) for k in own.pricing.written}

        self.vocabulary = names.lookups.vocabulary
        self.expected = tuple(names.extract.expected)
        every = list(dict.fromkeys(b for bases in self.products.values() for b in bases.every()))
        self.needs = self._needs(every)
        self.defaults = self._defaults()
        found = [text for basis in every for read in basis.and_others() for text in about_basis(read)]
        self.warnings = tuple(dict.fromkeys([*found, *(() if self.unusable else about_names(names))]))

    def built(self, build: Callable[..., T], *arguments: Hashable) -> T:
        if (key := (build, *arguments)) not in self._programs:
            with self._lock, collector_paused():
                if key not in self._programs:
                    self._programs[key] = build(*arguments)
        return self._programs[key]

    def refusal(self, products: Iterable[int], file: str) -> InputError:
        problems = dict.fromkeys(problem for k in products for problem in self.unusable[k].problems)
        return InputError(*(replace(problem, cause=f"{problem.cause} ({file})") for problem in problems))

    def _read_own_columns(self) -> None:
        extract, products = self._names.extract, self.model.products
        self.duration = extract.duration()
        identity = extract.given("policy_id", "the row's number")
        if identity is not None and identity.column is None:
            raise FormulaFault(
                "policy_id under [columns] must name a column", 'Write policy_id = "its_header"'
            )
        self.id_column = None if identity is None else identity.column

        self.product_word = self.product_number = None
        if extract.has("product") and (product := extract.get("product")) is not None:
            self.product_word = product.as_text("the product")
            self.product_number = self._names.lookups.position_of_word(
                self.product_word, [p.name for p in products]
            )
        elif len(products) > 1 and extract.columns is not None:
            cause = f"the model has {len(products)} products, but the policies have no column product"
            raise FormulaFault(cause, "Add that column, or define product under [columns]")

        premium = extract.get("premium") if extract.has("premium") else None
        self.premium = None if premium is None else premium.as_number()
        # A column of the file that an option names is copied as it is written.
        self.copied: dict[str, str] = {}
        layers = [self.model.assumptions, self._changes, *self.model.scenarios.values()]
        hidden = {"state"}.union(*layers, *(product.assumptions for product in products))
        for name in (*self._request.by, *self._request.keep):
            if name not in hidden and extract.has(name) and (value := extract.get(name)) and value.column:
                self.copied[name] = value.column

    def _resolve_products(self) -> None:
        problems: dict[Problem, None] = {}
        for k, product in enumerate(self.model.products):
            try:
                self.products[k] = self._bases(product)
            except UnusableFile as error:
                self.unusable[k] = error
            except OversizedModel as error:
                raise InputError(*problems, *error.problems) from None
            except InputError as error:
                problems |= dict.fromkeys(error.problems)
        for name, unknown in self._unknown.items():
            if not any(name in bases.scenarios[0].asked for bases in self.products.values()):
                problems |= dict.fromkeys(unknown.problems)
        if problems:
            raise InputError(*problems)

    def _bases(self, product: Product) -> Bases[Basis]:
        base = self._basis(product, {}, "", {})

        @cache
        def alone(name: str) -> Basis:
            overrides = self.model.pricing if name == PRICING else self.model.scenarios.get(name, {})
            at_once, label = self.model.at_once.get(name, {}), name if name == PRICING else f"scenario {name}"
            is_touched = overrides.keys() & self._used_names[product.name] or moved_by(product, at_once)
            return self._basis(product, overrides, label, at_once) if is_touched else base

        def checked(basis: Basis) -> Basis:
            check_clocked_reserves(basis, self.model.file)
            if self.model.simulations and (problems := list(misplaced(self.model, basis))):
                raise InputError(*problems)
            return basis

        @cache
        def completed(basis: Basis) -> Basis:
            self._check_measures(basis)
            return checked(with_others(basis, alone))

        @cache
        def projected(basis: Basis) -> Basis:
            plain = completed(basis)
            holding = checked(holding_reserves(self.model, basis, alone)) if self.model.profit else plain
            return holding if self._request.projection else plain

        first, scenarios, pricing = (
            projected(base),
            [projected(alone(name)) for name in self._request.scenarios],
            completed(alone(PRICING)),
        )
        has_premiums = any(flow.kind == "premium" for flow in product.cashflows)
        return Bases(
            (first, *scenarios),
            pricing,
            has_premiums and Computed.PREMIUM in inputs(pricing.formulas()),
        )

    def _basis(self, product: Product, overrides: Formulas, label: str, at_once: Formulas) -> Basis:
        resolver, request = Resolver(self._names, product, [overrides, self._changes]), self._request
        self._names.written = dict(self._written_for_all)
        basis = self._at_valuation_date(resolver, at_once)
        floor = None
        if self._floor is not None:
            floor = noted(_number(resolver.formula(self._floor), "--floor"), Place("--floor"))
            if reads_clock([floor]):
                raise InputError(Problem(key="--floor", cause="this reads time_in_state", fix=ONLY_IN_STATES))
        asked = {}
        for option, names in (("--by", request.by), ("--keep", request.keep), ("--sum", request.sum)):
            for name in (name for name in names if option == "--sum" or name not in self.copied):
                try:
                    asked[name] = resolver.name(name, option)
                except UnusableFile as error:  # it may be an assumption of another product
                    self._unknown[name] = InputError(*(replace(p, file=None) for p in error.problems))
                else:
                    if option == "--sum":
                        _number(asked[name], option)
        if resolver.defines("discount"):
            key = formula.key if (formula := resolver.definition_of("discount")) else "tables.discount"
            is_read = any(name.partition("(")[0] == "discount" for name in resolver.used)
            self._names.discounts[key] = is_read or self._names.discounts.get(key, False)
        options = {"--floor": floor} | {name: value.number for name, value in asked.items()}
        for name in (
            name for name, value in options.items() if value is not None and value.depends & RESERVE
        ):
            raise InputError(Problem(key=name, cause="an option cannot read reserve()", fix=IN_AMOUNTS))
        self._names.hiding |= {name: None for name, is_hidden in resolver.hides.items() if is_hidden}
        return replace(basis, scenario=label, written=tuple(self._names.written), floor=floor, asked=asked)

    def _at_valuation_date(self, resolver: Resolver, at_once: Formulas) -> Basis:
        """That is later than the file's date, if its rows are to be aged."""
        ageing = self._request.ageing_months
        calendar = 12 * calendar_year(self.date) + (ageing or 0) if self.date else 0
        basis = resolve_basis(resolver, self.duration + (ageing or 0), calendar, at_once)
        if ageing is not None and basis.product.clocks:
            basis = replace(basis, time_in_state=resolver.graph.column(Computed.TIME_IN_STATE))
        return replace(basis, elapsed=self._request.elapsed_months)

    def _check_measures(self, basis: Basis) -> None:
        """A net premium, or a fund per survivor, would leave open what an account or a reserve is to be."""
        flows = zip(basis.product.cashflows, basis.schedules, strict=True)
        if basis.accounts or any(flow.sign and own.amount.depends & RESERVE for flow, own in flows):
            for measure in filter(("net", "fpt", "retrospective").__contains__, self._request.measures):
                cause = f"--with {measure} is not defined for a product that "
                cause += "has accounts" if basis.accounts else "pays amounts which read reserve()"
                fix = "Leave it out, or value this product in a run of its own"
                raise InputError(
                    Problem(file=self.model.file, key=basis.product.place_of(), cause=cause, fix=fix)
                )

    def _needs(self, every: list[Basis]) -> Needs:
        read = [
            self.duration,
            self.product_word,
            self.premium,
            *(n for basis in every for n in basis.nodes()),
        ]
        asked = [item for basis in every for item in basis.asked.items()]
        read += [value.number for name, value in asked if name in self._request.sum]
        formulas = _needs_of(node for node in read if node is not None)
        self.only_numbers = formulas.numbers - formulas.words  # which a text file's other columns may not be
        shown = _needs_of(value.any_form() for _, value in asked)
        words = formulas.words | shown.words | {*self.copied.values(), *filter(None, [self.id_column])}
        return Needs(formulas.numbers | shown.numbers, formulas.dates | shown.dates, words)

    def _defaults(self) -> tuple[str, ...]:
        defaults = dict(self._names.extract.defaults)
        if self.premium is None and any(bases.is_priced for bases in self.products.values()):
            defaults["premium"] = "solved"
        listed = ", ".join(f"{name} is {default}" for name, default in defaults.items())
        return (f"absent columns took their defaults: {listed}",) if defaults else ()


def _needs_of(nodes: Iterable[Node]) -> Needs:
    numbers, dates, words = set(), set(), set()
    for source in sources(nodes):
        if source.form in ("number", "either"):
            numbers.add(source.column)
        if source.form in ("text", "either"):
            words.add(source.column)
        dates.update(source.date_columns)
    return Needs(frozenset(numbers), frozenset(dates), frozenset(words))


def _number(value: Value, option: str) -> Node:
    if value.number is None:
        raise InputError(Problem(key=option, cause="this is text", fix="Give a number or a formula for one"))
    return value.number
