"""Resolves a product's formulas into a basis, and attaches the rules on each."""

import math
from collections.abc import Sequence

from thiele.engine.formulas.accounts import AccountFormulas, due_problems
from thiele.engine.formulas.at_once import shares
from thiele.engine.formulas.basis import Basis, Schedule
from thiele.engine.formulas.clocks import ONLY_IN_STATES, misplaced_clocks, time_in_state
from thiele.engine.formulas.notes import Place, Rule, bare, bounded, literal, noted, require
from thiele.engine.formulas.placeholders import (
    ACCOUNT,
    DUE,
    RESERVE,
    RUNNING,
    TIME,
    reads_clock,
    running_ages,
)
from thiele.engine.formulas.reserves import IN_AMOUNTS
from thiele.engine.formulas.resolver import OversizedModel, Resolver, UnusableFile
from thiele.engine.formulas.values import FormulaFault
from thiele.errors import InputError, Problem
from thiele.model import (
    Call,
    CashFlow,
    Expression,
    Formula,
    Formulas,
    Name,
    Number,
    Operation,
    Product,
    Transition,
)
from thiele.model.definitions import Account, frequencies
from thiele.names import CLOCK, header
from thiele_kernels import tolerances
from thiele_kernels.compiler.graph import Node, postorder, substituted

_TOLERANCE, _SEMI_MARKOV_TOLERANCE = 1e-7, 1e-5
_FREQUENCY_WORDS = {"annual": 1, "yearly": 1, "quarterly": 4, "monthly": 12}
_DISCOUNT_TOLERANCE = 1e-9
_CARRIED = ("account", "due", "reserve")
_LONGEST_QUOTED = 80  # characters of a formula in a message


class _Reader:
    """Resolves one product's formulas, and collects their problems so that all are reported at once."""

    def __init__(self, resolver: Resolver, product: Product) -> None:
        self.resolver, self.product, self.graph = resolver, product, resolver.graph
        self.key = product.place_of()
        self.errors: list[InputError] = []

    def number(self, formula: Formula | str) -> Node:
        key = self.key if isinstance(formula, str) else formula.key
        try:
            value = (
                self.resolver.name(formula, key)
                if isinstance(formula, str)
                else self.resolver.formula(formula)
            )
            return value.as_number()
        except FormulaFault as fault:
            self.refuse(key, fault.cause, fault.fix)
        except OversizedModel:
            raise
        except InputError as error:
            self.errors.append(error)
        return self.graph.one

    def refuse(self, key: str, cause: str, fix: str) -> None:
        self.errors.append(InputError(Problem(file=self.resolver.model.file, key=key, cause=cause, fix=fix)))

    def rate(self, transition: Transition) -> Node:
        value, name = self.number(transition.rate), literal(repr(transition.name))
        if transition.measure == "q":
            fix = "A q lies from 0 to 1. Stress one with rated(q, k); give a table per mille scale = 0.001"
            checked = bounded(value, 0, 1, Rule(f"the q of the transition {name} is {{}}", fix))
        else:
            rule = Rule(f"the intensity of the transition {name} is negative ({{}})", "Keep it at 0 or more")
            checked = bounded(value, 0, math.inf, rule)
        return noted(checked, Place(transition.rate.key))

    def per_policy(self, formula: Formula) -> Node:
        return self._fixed(self.number(formula), formula)

    def _fixed(self, value: Node, formula: Formula) -> Node:
        if value.depends & RUNNING:
            self.refuse(
                formula.key, "this cannot depend on a running value", "Use entry_age, term or a column"
            )
            return self.graph.one
        return value

    def on_step_end(
        self, months: Node, what: str, formula: Formula | None, column: str | None = None
    ) -> Node:
        """`formula` gives the date, unless a column does."""
        if not (step := self.product.step_months):
            return months
        text = " ".join(formula.text.split()) if formula else str(column)
        text = text if len(text) <= _LONGEST_QUOTED else "…"
        rounded = f"ceil({text})" if step == 12 else f"ceil({12 // step} * ({text})) / {12 // step}"
        place = f"for {formula.key}" if formula else f"for {column} under [columns]"
        rule = Rule(
            f"{what} is {{}}, which is not the end of a step of {step} month{'s' * (step > 1)}",
            f'Round it to whole steps: {place} write "{rounded}", or floor to round down'
            + ". Or give the product a shorter step" * (step > 1),
            column,
        )
        return require(months, (months / step).floor().equals(months / step), rule, months / 12)

    def schedule(self, flow: CashFlow, term_years: Node, term: Node) -> Schedule:
        def date(formula: Formula | None, what: str, default: Node, latest: Node) -> Node:
            if formula is None:
                return default
            if (years := self.per_policy(formula)) is term_years:
                return term
            months = (years * 12).snapped(tolerances.WHOLE_MONTH)
            checked = self.on_step_end(
                months, f"`{what}` of the cash flow {literal(repr(flow.name))}", formula
            )
            return (
                months
                if months.value == 0
                else noted((months > term).pick(latest, checked), Place(formula.key))
            )

        zero, never = self.graph.zero, term + 12
        return Schedule(
            amount=noted(self.number(flow.amount), Place(flow.amount.key)),
            start=date(flow.start, "start", zero, never),
            until=date(flow.until, "until", term, term),
            at=date(flow.at, "at", zero, never),
            period=zero if flow.frequency is None else self._period(flow.frequency),
        )

    def _period(self, formula: Formula) -> Node:
        if (
            isinstance(formula.tree, Name)
            and formula.tree.name in _FREQUENCY_WORDS
            and not self.resolver.knows(formula.tree.name)
        ):
            self.refuse(
                formula.key,
                "a frequency is a number",
                f"Write frequency = {_FREQUENCY_WORDS[formula.tree.name]}",
            )
            return self.graph.one
        frequency = self.per_policy(formula)
        allowed = frequencies(self.product.step_months)
        fix = f"With this product's step, use {' or '.join(map(str, allowed))}"
        valid = self.graph.any(frequency.equals(n) for n in allowed)
        checked = require(frequency, valid, Rule("the frequency is {}", fix))
        return noted(self.graph.lift(12) / checked, Place(formula.key))

    def function_of_time(self, name: str) -> Node:
        value = self.number(name)
        read = {n.data or "during()" for n in postorder([value]) if n.op in ("running", "during")}
        read |= {
            f"{n.op}()" if n.op != "account" else "an account" for n in postorder([value]) if n.op in _CARRIED
        }
        if barred := sorted(read - {"t", "year"}):
            cause = f"{name} depends on {barred[0]}, but its only running values may be t and year"
            self.refuse(self.key, cause, "Write it in terms of t, the time since the valuation date")
        return value

    def interest(self) -> Node:
        value = self.function_of_time("interest")
        rule = Rule("interest is {}, but must be above -1", "Give a rate such as 0.05 for 5%")
        return bounded(value, math.nextafter(-1, 0), 1e300, rule)

    def discount(self) -> Node:
        value = self.function_of_time("discount")
        today: list[tuple[str, Expression]] = [("t", Number(0))]
        if any(node.op == "running" and node.data == "year" for node in postorder([value])):
            today.append(("year", Operation("-", (Name("year"), Name("t")))))
        used = dict(self.resolver.used)
        first = self.number(Formula("discount", Call("discount", (), tuple(today)), self.key))
        self.resolver.used = used
        fix = "Give the factor from the valuation date to t, such as 1.03 ** -t"
        value = bounded(value, math.ulp(0), 1e300, Rule("discount is {}, but must be above 0", fix))
        rule = Rule("discount is {} at t = 0, but must be 1", fix)
        return (bounded(first, 1 - _DISCOUNT_TOLERANCE, 1 + _DISCOUNT_TOLERANCE, rule) > 0).pick(value)

    def account(self, account: Account) -> AccountFormulas:
        for name in self.resolver.spellings(account.name):
            key = self.product.place_of("accounts", account.name)
            fix = "Rename one of them. To stress an account, open it from a column of another name"
            self.refuse(key, f"an assumption or a table is named {name!r} too", fix)
        opening, at_issue = (
            noted(self._opening(f), Place(f.key)) for f in (account.opening, account.at_issue)
        )
        return AccountFormulas(opening, at_issue, noted(self.number(account.next), Place(account.next.key)))

    def _opening(self, formula: Formula) -> Node:
        """Here an account's name is the policy file's column."""
        value, columns = self.number(formula), {}
        for node in (node for node in postorder([value]) if node.op == "account"):
            name = header(self.product.accounts[node.data].name)
            if (column := self.resolver.names.extract.get(name)) is None:
                problem = Problem(
                    file=self.resolver.model.file,
                    key=formula.key,
                    cause=f"the policies have no column {name!r}, from which the account opens",
                    fix="Add it, or name the column that holds the account's value",
                )
                self.errors.append(UnusableFile(problem))
            columns[node] = self.graph.one if column is None or column.number is None else column.number
        return self._fixed(substituted([value], self.graph, columns)[0], formula)

    def check_readers(
        self, rates: Sequence[Node], schedules: Sequence[Schedule], accounts: Sequence[AccountFormulas]
    ) -> None:
        """What may read due(), reserve() and the clock."""
        product, amounts = self.product, [schedule.amount for schedule in schedules]
        following = [account.next for account in accounts]
        for problem in due_problems(product, amounts, [*rates, *amounts, *following]):
            self.refuse(*problem)
        written = [*(t.rate for t in product.transitions), *(account.next for account in product.accounts)]
        for formula, value in zip(written, [*rates, *following], strict=True):
            if value.depends & RESERVE:
                self.refuse(formula.key, "a rate or an account cannot read reserve()", IN_AMOUNTS)
        for account, value in zip(product.accounts, following, strict=True):
            if reads_clock([value]):
                cause = f"an account is the same in every state, so it cannot read {CLOCK}"
                self.refuse(account.next.key, cause, ONLY_IN_STATES)

    def state(self) -> Node:
        try:
            code = self.resolver.name("state", self.key).as_text("the state")
        except FormulaFault as fault:
            self.refuse(self.key, fault.cause, fault.fix)
            return self.graph.zero
        code = code.args[0] if code.op == "state" else code
        states = self.product.states
        rule = Rule(
            f"the state {{}} is not one of the product {literal(repr(self.product.name))}",
            f"Use one of: {', '.join(states)}",
            "state",
            shows_text=True,
        )
        return noted(self.resolver.names.lookups.position_of_word(code, states), rule, code)

    def time_in_state(self, state: Node, duration: Node) -> Node:
        if self.product.clocks and self.resolver.defines(CLOCK):
            cause = (
                f"an assumption or table is named {CLOCK}, which in a product with clocks is a running value"
            )
            self.refuse(f"{self.key}.clocks", cause, "Rename it")
        try:
            return time_in_state(self.resolver.names.extract, self.product, state, duration)
        except FormulaFault as fault:
            self.refuse(f"{self.key}.clocks", fault.cause, fault.fix)
            return self.graph.zero


def gives_discount(resolver: Resolver) -> bool:
    """Wherever `interest` is defined, it wins."""
    has_interest = resolver.defines("interest") or resolver.names.extract.has("interest")
    if has_interest or not resolver.defines("discount"):
        return False
    return resolver.names.extract.columns is not None or _may_be_a_factor(resolver)


def _may_be_a_factor(resolver: Resolver) -> bool:
    """With no policy file yet, any other `discount`, as of a premium, means that `interest` is a column."""
    used = dict(resolver.used)
    try:
        value = resolver.name("discount", "discount").number
    except InputError:
        return True
    finally:
        resolver.used = used
    return value is not None and (value.depends & RUNNING == TIME or bare(value).value == 1)


def resolve_basis(resolver: Resolver, duration: Node, calendar: float, at_once: Formulas) -> Basis:
    product = resolver.product
    assert product is not None
    reader = _Reader(resolver, product)
    term_years = reader.number("term")
    term_months = (term_years * 12).snapped(tolerances.SAME_DATE)
    term = reader.on_step_end(term_months, "the term", resolver.definition_of("term"), "term")
    rates = tuple(map(reader.rate, product.transitions))
    schedules = tuple(reader.schedule(flow, term_years, term) for flow in product.cashflows)
    interest, discount = (None, reader.discount()) if gives_discount(resolver) else (reader.interest(), None)
    count, premium = reader.number("count"), reader.number("premium")
    accounts = tuple(map(reader.account, product.accounts))
    moves = shares(product, at_once, reader.per_policy)
    reader.check_readers(rates, schedules, accounts)
    if premium.depends & (ACCOUNT | DUE | RESERVE):
        reader.refuse(reader.key, "the premium cannot read an account, due() or reserve()", IN_AMOUNTS)
    state, used = reader.state(), dict(resolver.used)
    if any(node.op == "premium" for node in postorder([term, count, state])):
        reader.refuse(reader.key, "term, count and state cannot depend on the premium", "Use another column")
    months_in_state = reader.time_in_state(state, duration)
    for problem in misplaced_clocks(product, rates, [schedule.amount for schedule in schedules]):
        reader.refuse(*problem)
    if reads_clock([premium]):
        reader.refuse(reader.key, f"the premium depends on {CLOCK}", ONLY_IN_STATES)
    if reader.errors:
        kinds = {type(error) for error in reader.errors}
        problems = dict.fromkeys(problem for error in reader.errors for problem in error.problems)
        raise (kinds.pop() if len(kinds) == 1 else InputError)(*problems)
    formulas = [*rates, *(schedule.amount for schedule in schedules)]
    ages = running_ages([*formulas, *(account.next for account in accounts)])
    is_semi_markov = product.clocks and reads_clock(formulas)
    return Basis(
        product=product,
        rates=rates,
        schedules=schedules,
        accounts=accounts,
        moves=moves,
        interest=interest,
        discount=discount,
        duration=duration,
        term=term,
        state=state,
        time_in_state=months_in_state,
        count=count,
        premium=premium,
        age=next((node for node in ages if node.data == "age"), None),
        first_state=resolver.names.lookups.vocabulary.code(product.states[0]),
        calendar=calendar,
        tolerance=resolver.model.tolerance or (_SEMI_MARKOV_TOLERANCE if is_semi_markov else _TOLERANCE),
        used=used,
    )
