"""A checked model. The loader builds it once; no other code reads the raw TOML."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from thiele.model.syntax import Formula
from thiele.rates.table import Table

Formulas = Mapping[str, Formula]
Kind = Literal["benefit", "expense", "premium", "memo"]

STEP_MONTHS = {"year": 12, "half": 6, "quarter": 3, "month": 1, "continuous": 0}
PERIOD_MONTHS = {"month_end": 1, "quarter_end": 3, "year_end": 12}  # for which a claim may wait to be paid
FREQUENCIES = (1, 2, 4, 12)
SIGNS: Mapping[Kind, int] = {"benefit": 1, "expense": 1, "premium": -1, "memo": 0}  # in the net outgo


def frequencies(step_months: int | None) -> list[int]:
    """The instalments a year that are no finer than the step."""
    return [frequency for frequency in FREQUENCIES if frequency * (step_months or 1) <= 12]


@dataclass(frozen=True, slots=True, kw_only=True)
class Transition:
    """One arrow of a product's state diagram."""

    name: str
    source: int  # positions in the product's states
    target: int
    rate: Formula
    measure: Literal["q", "mu"]  # an annual probability, or an intensity


@dataclass(frozen=True, slots=True, kw_only=True)
class CashFlow:
    """Instalments (`states`), a lump sum (`states` and `at`), or a payment on `transitions`."""

    name: str
    kind: Kind
    amount: Formula
    states: tuple[int, ...]
    transitions: tuple[int, ...]
    at: Formula | None
    start: Formula | None  # None is 0
    until: Formula | None  # None is the term
    frequency: Formula | None  # of instalments; None where they are continuous, and for the other forms
    paid: str  # with its default filled in; empty for a lump sum and for continuous instalments

    @property
    def sign(self) -> int:
        return SIGNS[self.kind]


@dataclass(frozen=True, slots=True, kw_only=True)
class Account:
    """An amount that is carried from step to step."""

    name: str
    opening: Formula
    at_issue: Formula
    next: Formula


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    name: str
    states: tuple[str, ...]
    step_months: int  # 0 in a continuous product
    decrements: Literal["dependent", "sequential", "independent"] | None
    fractional: Literal["constant_force", "udd"]
    clocks: tuple[int, ...]  # the states in which formulas may read time_in_state
    assumptions: Formulas
    transitions: tuple[Transition, ...]
    cashflows: tuple[CashFlow, ...]
    accounts: tuple[Account, ...] = ()
    inherited: frozenset[str] = frozenset()  # the assumptions that it has only by way of `like`
    included_file: str | None = None  # where it was written, unless that is the model's own file

    def place_of(self, *parts: str) -> str:
        """The key of the product or of a part of it, spelt as a formula's is."""
        key = ".".join(("products", self.name, *parts))
        return key if self.included_file is None else f"{key} in {self.included_file}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Risk:
    name: str
    scenarios: tuple[str, ...]
    is_offsetting: bool  # whether one policy's gain makes up for another's loss
    driver: Formula | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Capital:
    risks: tuple[Risk, ...]
    correlation: np.ndarray  # in the order of the risks
    files: tuple[tuple[str, str], ...]  # the name and SHA-256 of the one that it was read from
    cost_of_capital: Formula | None
    interest: Formula | None  # None is the shared one

    def formulas(self) -> list[Formula]:
        return list(
            filter(None, [self.cost_of_capital, self.interest, *(risk.driver for risk in self.risks)])
        )

    def scenarios(self) -> list[str]:
        return list(dict.fromkeys(name for risk in self.risks for name in risk.scenarios))


@dataclass(frozen=True, slots=True, kw_only=True)
class Profit:
    reserves: str  # a scenario, "pricing" or "base"
    hurdle: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Model:
    """A valuation's tables, assumptions and products. Make one with `thiele.load`; its fields are private."""

    file: str  # for messages: the path as given, or "model" for a dict
    source: bytes  # the file as it was read; or as TOML, a dict or a model merged with what it includes
    digests: tuple[tuple[str, str], ...]  # the name and SHA-256 of that file, and then of each included one
    tables: Mapping[str, Table]
    columns: Formulas  # by normalised header
    assumptions: Formulas
    pricing: Formulas
    scenarios: Mapping[str, Formulas]
    at_once: Mapping[str, Formulas]  # by scenario, the share that takes each named transition
    products: tuple[Product, ...]
    capital: Capital | None
    simulations: int | None
    profit: Profit | None
    valuation_date: date | None
    age_basis: Literal["last", "nearest", "next", "exact"]
    duration_basis: Literal["exact", "month"]
    date_format: str | None
    decimal: Literal[".", ","] | None
    sheet: str | None
    time_zone: str | None
    header: int | None
    separator: str | None
    missing_premium: Literal["solve", "error"]
    tolerance: float | None  # unless it is set, that depends on the product

    def __repr__(self) -> str:
        return f"<thiele model {self.file}: {', '.join(product.name for product in self.products)}>"
