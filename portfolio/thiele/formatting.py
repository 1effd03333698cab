"""Numbers as people read them, on terminals and pages. Result files keep every digit instead."""

import math
from collections.abc import Iterable, Sequence

from thiele.errors import printable

_CODES = ("policy_id", "row", "year")  # columns that take no thousands separators
_SMALLEST_FIXED, _LARGEST_FIXED = 1e-5, 1e18  # beyond these, numbers take an exponent


def is_empty(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def largest_size(values: Iterable[object]) -> float:
    """The greatest magnitude among the finite floats, or 0."""
    return max(map(abs, _finite(values)), default=0.0)


def decimals_for(size: float, digits: int) -> int:
    """How many decimals give a number of this size `digits` significant digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if size else 0


def format_column(
    name: str, values: Sequence[object], digits: int = 6, *, decimals: int | None = None
) -> list[str]:
    """A column's cells as text, its numbers to one count of decimals so that their points line up.

    Without `decimals`, the largest has `digits` significant digits, less any zeros that all would end in.
    """
    grouping = "" if name in _CODES else ","
    largest = largest_size(values)
    if decimals is not None:
        style = f"z{grouping}.{decimals}f"
    elif largest and not _SMALLEST_FIXED <= largest < _LARGEST_FIXED:
        style = f"z.{digits - 1}e"
    else:
        style = f"z{grouping}.{_fewest_decimals(_finite(values), decimals_for(largest, digits))}f"

    def cell(value: object) -> str:
        if is_empty(value):
            return ""
        if isinstance(value, float):
            return format(value, style)
        return format(value, grouping) if type(value) is int else printable(str(value))

    return [cell(value) for value in values]


def _finite(values: Iterable[object]) -> list[float]:
    return [value for value in values if isinstance(value, float) and math.isfinite(value)]


def _fewest_decimals(numbers: Sequence[float], most: int) -> int:
    for decimals in range(most):
        if all(round(number, decimals) == round(number, most) for number in numbers):
            return decimals
    return most
