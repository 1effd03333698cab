"""How a table's ages end, in words."""

from collections.abc import Iterator

import numpy as np

from thiele.rates.table import LOWEST, Key, Table, is_age_key, shown

_SHOWN_CASES = 4


def own_ages(table: Table, axis: int) -> np.ndarray:
    """The levels of an age key that have values of their own, not just a closing rate that carries on."""
    values = np.moveaxis(_telling_values(table), axis, 0)
    is_own = ~np.isnan(values)
    is_one_to_the_end = np.logical_and.accumulate(values[::-1] == 1)[::-1]
    is_own[1:] &= ~is_one_to_the_end[:-1]
    return is_own.reshape(len(values), -1).any(axis=1)


def endings(table: Table) -> Iterator[str]:
    """A sentence for each value of the other keys. Of many, one for each way of ending."""
    ages = next((key for key in table.keys if is_age_key(key.name)), None)
    if ages is None:
        return
    # A select table ends with its ultimate rates.
    times = ("policy_year", "duration") if table.improvement_from is None else ("year",)
    others = [key for key in table.keys if key is not ages and key.name not in times]
    order = [table.keys.index(key) for key in (*others, ages)]
    grid = np.moveaxis(_telling_values(table), order, range(len(order)))
    are_rates = np.nanmin(table.values) >= 0 and np.nanmax(table.values) <= 1 and not may_be_survivors(table)
    cases: list[tuple[tuple[int, ...], str]] = []
    for cell in np.ndindex(grid.shape[: len(others)]):
        by_age = grid[cell].reshape(len(ages.levels), -1)
        if len(used := np.flatnonzero(~np.isnan(by_age).all(axis=0))):
            cases.append((cell, _ending(table, ages, by_age[:, used[-1]], are_rates=bool(are_rates))))
    are_many = len(cases) > _SHOWN_CASES
    if not others or (are_many and len({ending for _, ending in cases}) == 1):
        yield from (f"It {ending}." for _, ending in cases[:1])
        return
    last_of_each = {ending.partition(" with ")[0]: (cell, ending) for cell, ending in cases}
    for cell, ending in list(last_of_each.values())[:_SHOWN_CASES] if are_many else cases:
        among = (f"{key.name} {shown_level(key.levels[i])}" for key, i in zip(others, cell, strict=True))
        yield f"For {', '.join(among)} it {ending}."
    if are_many:
        closing = sum(ending.startswith("closes") for _, ending in cases)
        yield f"There are {len(cases):,} such cases" + (f", of which {closing:,} close." if closing else ".")


def _telling_values(table: Table) -> np.ndarray:
    """Factors of improvement are 1 at any age until the base year, so only their last year shows the end."""
    return table.values if table.improvement_from is None else table.values[..., -2:-1]


def _ending(table: Table, ages: Key, values: np.ndarray, *, are_rates: bool) -> str:
    last = np.flatnonzero(~np.isnan(values))[-1]
    carries_on = last == len(values) - 1
    if ends_with_one := carries_on and values[last] == 1:
        last = np.flatnonzero(values != 1).max(initial=-1) + 1
    age = f"{ages.name} {shown_level(ages.levels[last])}"
    beyond = "which carries on" if carries_on else "and a year or more past that is an error"
    if table.improvement_from is not None:
        return f"has no improvement from {age} on" if ends_with_one else f"ends at {age}, {beyond}"
    end = f"ends at {age} with {shown(values[last])}, {beyond}"
    if not are_rates:
        return end
    return f"closes: the rate is 1 from {age}" if ends_with_one else f"does not close: it {end}"


def may_be_survivors(table: Table) -> bool:
    """Whether the values start from 1 or more, and fall with age without ever rising."""
    axis = next((axis for axis, key in enumerate(table.keys) if is_age_key(key.name)), None)
    if axis is None or table.improvement_from is not None:
        return False
    steps = np.diff(table.values, axis=axis)
    return bool(np.nanmax(table.values) >= 1 and (steps < 0).any() and not (steps > 0).any())


def shown_level(level: float | str) -> str:
    return "(any lower)" if level == LOWEST else shown(level)
