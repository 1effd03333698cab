"""One policy's figures as text. All its amounts share their decimals, so that they compare by eye."""

from collections.abc import Mapping, Sequence

from thiele.formatting import decimals_for, format_column, largest_size

_AMOUNTS = ("cf_", "pv_", "reserve_", "reserve ")
_DIGITS = 7  # of the largest amount, at least


def format_policy(
    facts: Mapping[str, object], steps: Mapping[str, Sequence[float | None]]
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The facts, and the cells of each column of the steps."""
    columns = [*((name, [fact]) for name, fact in facts.items()), *steps.items()]
    amounts = (cell for name, cells in columns if _is_amount(name) for cell in cells)
    decimals = min(max(decimals_for(largest_size(amounts), _DIGITS), 2), 12)

    def spelled(name: str, cells: Sequence[object], digits: int) -> list[str]:
        return format_column(name, cells, digits, decimals=decimals if _is_amount(name) else None)

    return (
        {name: spelled(name, [fact], 10)[0] for name, fact in facts.items()},
        {name: spelled(name, cells, 6) for name, cells in steps.items()},
    )


def one_line(formula: str) -> str:
    return " ".join(line.strip() for line in formula.strip().splitlines())


def _is_amount(name: str) -> bool:
    return name in ("premium", "reserve") or name.startswith(_AMOUNTS)
