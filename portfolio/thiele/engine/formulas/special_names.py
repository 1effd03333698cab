"""The rules on names that mean something to the engine, whichever layer defines them."""

import sys

from thiele import limits
from thiele.engine.formulas.notes import Rule, bounded, require
from thiele.engine.formulas.placeholders import RUNNING, as_premium
from thiele.engine.formulas.values import FormulaFault, Value
from thiele.names import is_age
from thiele.rates.table import is_age_key
from thiele_kernels import tolerances


def checked(name: str, value: Value) -> Value:
    if name == "premium":
        return Value(as_premium(value.as_number()))
    is_entry_age = is_age_key(name) and not is_age(name)
    if name not in ("term", "count") and not is_entry_age:
        return value
    number, most = value.as_number(), limits.YEARS
    if number.depends & RUNNING:
        raise FormulaFault(f"{name} cannot depend on a running value", "Use entry_age or a column instead")
    if name == "count":
        rule = Rule("the count is {}, but must be a number from 0 up", "Give a count of 0 or more", name)
        return Value(bounded(number, 0, sys.float_info.max, rule))
    if is_entry_age:
        rule = Rule(f"{name} is {{}}, outside the limits of 0 to {most}", "Give the age in years", name)
        return Value(bounded(number, -tolerances.SAME_TIME_YEARS, most, rule))
    months = (number * 12).snapped(tolerances.WHOLE_MONTH)
    cause = f"the term is {{}}, but must be above 0.0001 and at most {most}"
    rule = Rule(cause, "Give the term in years", name)
    return Value(require(months / 12, (months > 0) & (months <= 12 * most), rule, number))
