"""Check one product: its states, transitions and cash flows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

from thiele import limits
from thiele.errors import suggest
from thiele.model.accounts import read_accounts
from thiele.model.definitions import (
    FREQUENCIES,
    PERIOD_MONTHS,
    SIGNS,
    STEP_MONTHS,
    CashFlow,
    Product,
    Transition,
    frequencies,
)
from thiele.model.section import Section, shown
from thiele.model.syntax import Formula, Number
from thiele.names import folded
from thiele_kernels.tolerances import WHOLE_MONTH_YEARS

_PRODUCT_KEYS = (
    "like",
    "states",
    "step",
    "decrements",
    "fractional",
    "clocks",
    "assumptions",
    "transitions",
    "cashflows",
    "accounts",
)
_CASHFLOW_KEYS = ("kind", "in", "on", "at", "amount", "start", "until", "frequency", "paid")


class _Names:
    """A product's states or transitions, found by name."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        self._what, self._names = what, names
        self._positions = {folded(name): position for position, name in enumerate(names)}

    def find(self, section: Section, key: str, wanted: Iterable[str]) -> tuple[int, ...]:
        found: list[int] = []
        for name in wanted:
            position = self._positions.get(folded(name))
            if position is None:
                fix = suggest(name, self._names) or "Define it first"
                section.refuse(key, f"the product has no {self._what} {shown(name)}", fix)
            elif position in found:
                section.refuse(key, f"{shown(name)} is listed twice", "List it once")
            else:
                found.append(position)
        return tuple(found)


def read_product(name: str, section: Section) -> Product | None:
    section.check_keys(_PRODUCT_KEYS, required=("states", "step"))
    step = section.choice("step", STEP_MONTHS)
    months = None if step is None else STEP_MONTHS[step]
    decrements, fractional = section.setting("decrements"), section.setting("fractional")
    assumptions = section.section("assumptions").assumptions()
    states = section.texts("states")
    if not states or not section.check_count("states", len(states), limits.STATES, "states"):
        return None
    section.check_labels(states, "states")
    state_names = _Names("state", states)
    clocks = () if section.values.get("clocks") == [] else section.texts("clocks")

    arrows = section.section("transitions")
    transitions = [
        _transition(label, arrow, state_names, months)
        for label, arrow in arrows.members(limits.TRANSITIONS, "transitions").items()
    ]
    _require_decrements(section, states, filter(None, transitions))

    transition_names = _Names("transition", list(arrows.values))
    flows = section.section("cashflows").members(limits.CASHFLOWS, "cash flows")
    cashflows = [
        _cashflow(label, flow, state_names, transition_names, months) for label, flow in flows.items()
    ]
    return Product(
        name=name,
        states=tuple(states),
        step_months=months or 0,
        decrements=decrements,
        fractional=fractional or "constant_force",
        clocks=tuple(sorted(state_names.find(section, "clocks", clocks))),
        assumptions=assumptions,
        transitions=tuple(filter(None, transitions)),
        cashflows=tuple(filter(None, cashflows)),
        accounts=read_accounts(section, months),
        included_file=section.file if section.is_included else None,
    )


def _transition(name: str, section: Section, states: _Names, months: int | None) -> Transition | None:
    section.check_keys(("from", "to", "q", "mu"), required=("from", "to"))
    for key in ("from", "to"):
        if isinstance(section.values.get(key), list):
            section.refuse(key, "a transition joins two states only", "Write a transition for each state")
            return None
    source, target = (states.find(section, key, filter(None, [section.text(key)])) for key in ("from", "to"))
    if source and source == target:
        fix = "Remove it: whoever does not leave a state stays in it"
        section.refuse(None, "the transition ends in the state that it leaves", fix)
    if ("q" in section) == ("mu" in section):
        fix = "Give q for an annual probability, or mu for an intensity"
        section.refuse(None, "a transition needs exactly one of q and mu", fix)
    elif "mu" in section and months:
        fix = 'Give an annual probability as q, or set step = "continuous"'
        section.refuse("mu", "only a continuous product takes an intensity", fix)
    measure: Literal["q", "mu"] = "mu" if "mu" in section else "q"
    rate = section.formula(measure)
    if not (source and target and rate):
        return None
    return Transition(name=name, source=source[0], target=target[0], rate=rate, measure=measure)


def _require_decrements(section: Section, states: Sequence[str], transitions: Iterable[Transition]) -> None:
    exits = Counter(transition.source for transition in transitions if transition.measure == "q")
    shared = [states[source] for source, count in exits.items() if count > 1]
    if shared and "decrements" not in section:
        section.refuse(
            None,
            f"more than one q leaves the state {shown(shared[0])}, and nothing says how they combine",
            'Add decrements = "dependent" (they are one row of a transition matrix), "sequential" (each '
            'applies to those left by the ones before it) or "independent" (each is a single-decrement rate)',
        )


def _cashflow(
    name: str, section: Section, states: _Names, arrows: _Names, months: int | None
) -> CashFlow | None:
    section.check_keys(_CASHFLOW_KEYS, required=("amount",))
    frequency, paid = None, ""
    if ("in" in section) == ("on" in section):
        fix = "Give 'in' for payments while in a state, or 'on' for a payment on a transition"
        section.refuse(None, "a cash flow needs exactly one of 'in' and 'on'", fix)
    elif "on" in section:
        _refuse_options(section, ("at", "frequency"), "a payment on a transition")
        paid = _claim_timing(section, months)
    elif "at" in section:
        _refuse_options(section, ("frequency", "paid"), "a single payment at a duration")
    elif section.values.get("frequency") == "continuous":
        _refuse_options(section, ("paid",), "a continuous payment")
        if months:
            fix = f'Use {_listed(frequencies(months))}, or set step = "continuous"'
            section.refuse("frequency", "only a continuous product pays continuously", fix)
    else:
        frequency = _frequency(section, months)
        paid = section.choice("paid", ("advance", "arrears")) or "advance"
    kind = section.choice("kind", SIGNS) or "benefit"
    held = states.find(section, "in", section.texts("in"))
    crossed = arrows.find(section, "on", section.texts("on"))
    at, start, until = (_duration(section, key, months) for key in ("at", "start", "until"))
    amount = section.formula("amount")
    if amount is None:
        return None
    return CashFlow(
        name=name,
        kind=kind,
        amount=amount,
        states=held,
        transitions=crossed,
        at=at,
        start=start,
        until=until,
        frequency=frequency,
        paid=paid,
    )


def _refuse_options(section: Section, options: Iterable[str], form: str) -> None:
    for option in options:
        if option in section:
            section.refuse(option, f"this option does not apply to {form}", "Remove it")


def _claim_timing(section: Section, months: int | None) -> str:
    if months is None:  # the step is at fault, so either kind of timing may be meant
        return ""
    timings = ("end", "middle", "start", *PERIOD_MONTHS) if months else ("immediately", *PERIOD_MONTHS)
    return section.choice("paid", timings) or timings[0]


def _listed(numbers: Sequence[int]) -> str:
    return " or ".join(map(str, numbers))


def _frequency(section: Section, months: int | None) -> Formula | None:
    if "frequency" not in section:
        return Formula("1", Number(1.0), section.place_of("frequency"))
    formula, allowed = section.formula("frequency"), frequencies(months)
    if formula and isinstance(formula.tree, Number) and formula.tree.value not in allowed:
        if formula.tree.value in FREQUENCIES:
            cause, fix = "these instalments are more frequent than the product's step", ", or a shorter step"
        else:
            cause, fix = f"a year cannot have {formula.tree.value:g} instalments", ""
        section.refuse("frequency", cause, f"Use {_listed(allowed)}{fix}")
    return formula


def _duration(section: Section, key: str, months: int | None) -> Formula | None:
    formula = section.formula(key)
    if formula and isinstance(formula.tree, Number):
        years = formula.tree.value
        if years < 0:
            section.refuse(key, f"the duration {years:g} is before issue", "Give the years since issue")
        elif months and years <= limits.YEARS:
            step = months / 12
            if abs(years - round(years / step) * step) > WHOLE_MONTH_YEARS:
                fix = 'Use a shorter step, or a whole number of steps, such as "7 / 12" for seven months'
                section.refuse(key, f"the duration {years:g} does not fall on the end of a step", fix)
    return formula
