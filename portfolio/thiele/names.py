"""How headers and text are compared, and the names that the engine supplies."""

import re
from decimal import Decimal
from unicodedata import normalize

CLOCK = "time_in_state"  # a running value, but only in a product with clocks
YEARLY_PROFIT = "yearly profit"  # a column that the projection keeps for npv and irr, whatever --every
SIMULATION = "simulation"  # supplied only in a model with simulations
_AGE = re.compile(r"age(_[2-9]|_[1-9][0-9]+)?")
_FLOAT_SPELLING = re.compile(
    r"""-?(
        (0|[1-9][0-9]{0,30})[.,](00?|0{4,20})  # pandas, and a database's decimals
        | [1-9]([.,][0-9]{1,20})?e\+[0-9][0-9]  # R
        | [1-9]\.[0-9]{1,20}e([7-9]|1[0-9])  # Spark
    )""",
    re.VERBOSE | re.IGNORECASE,
)


def header(text: str) -> str:
    """A column's name as formulas see it: lower case, with spaces and hyphens as underscores."""
    return re.sub(r"[\s-]", "_", normalize("NFC", text.strip().lower()))


def folded(text: str) -> str:
    """Text as it is compared: without regard to case, outer spaces or how an accent is stored."""
    return normalize("NFC", text.strip().casefold())


def plain_code(word: str) -> str:
    """A code that was written from a float, as its whole number: 7.0 is 7, and 1e+05 is 100000.

    Any other word is returned as it is. So 007 is not 7, and nor is 7.000, which may be 7000.
    """
    if _FLOAT_SPELLING.fullmatch(word) and (number := Decimal(word.replace(",", "."))) == int(number):
        return str(int(number))
    return word


def is_age(name: str) -> bool:
    """Whether this is a life's running age: age, age_2, and so on."""
    return _AGE.fullmatch(name) is not None


def is_running(name: str) -> bool:
    return is_age(name) or name in ("duration", "policy_year", "t", "year")
