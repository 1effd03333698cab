"""A slow, plain calculation of one policy, as an oracle for the engine. It shares no code with Thiele.

A model is a dict with inline tables. A policy is a dict with `entry_age`, `duration` and `time_in_state`
rather than dates, where None is an empty cell. Both must be valid: nothing is checked, and `[columns]` is
not read. Discrete results are exact but for rounding. Continuous ones are good to about 1e-9 of the largest
amount, or 1e-6 with clocks. `std` comes from a difference of moments, so compare its square.
"""

from reference.features import FEATURES
from reference.generator import random_model, random_policies
from reference.projection import project
from reference.results import MEASURES, allowed_measures, value
from reference.totals import profit_totals, simulation_totals

__all__ = [
    "FEATURES",
    "MEASURES",
    "allowed_measures",
    "profit_totals",
    "project",
    "random_model",
    "random_policies",
    "simulation_totals",
    "value",
]
