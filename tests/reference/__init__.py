"""A slow, plain calculation of one policy, as an oracle for the engine. It shares no code with Thiele.

A model is a dict with inline tables. A policy is a dict with `entry_age` and `duration` rather than dates,
where None is an empty cell. Both must be valid: nothing is checked, and `[columns]` is not read.
Discrete results are exact but for rounding, and continuous ones are good to about 1e-9 of the largest amount.
`std` comes from a difference of moments, so compare its square.
"""

from reference.generator import random_model, random_policies
from reference.results import MEASURES, project, value

__all__ = ["MEASURES", "project", "random_model", "random_policies", "value"]
