"""How headers and text are compared, and the names that the engine supplies."""

import re
from unicodedata import normalize

_AGE = re.compile(r"age(_[2-9]|_[1-9][0-9]+)?")


def header(text: str) -> str:
    """A column's name as formulas see it: lower case, with spaces and hyphens as underscores."""
    return re.sub(r"[\s-]", "_", normalize("NFC", text.strip().lower()))


def folded(text: str) -> str:
    """Text as it is compared: without regard to case, outer spaces or how an accent is stored."""
    return normalize("NFC", text.strip().casefold())


def is_age(name: str) -> bool:
    """Whether this is a life's running age: age, age_2, and so on."""
    return _AGE.fullmatch(name) is not None


def is_running(name: str) -> bool:
    return is_age(name) or name in ("duration", "policy_year", "t", "year")
