"""Where a run differs from the plain calculation in tests/reference."""

import math
from collections import Counter

import reference
from engine.covers import MEASURES, run

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_ROUNDING = 1e-10


def _tolerance(model):
    is_continuous = any(product["step"] == "continuous" for product in model["products"].values())
    return model.get("tolerance", 1e-7) if is_continuous else _ROUNDING


def _size(row):
    amounts = [abs(x) for name, x in row.items() if name.startswith(("pv_", "reserve")) and x]
    return max([row["count"] * row["premium"], *amounts])


def value_differences(model, policies, measures=MEASURES):
    """(scenario, policy, column, ours, the oracle's) for each result that is out of tolerance."""
    results = run(model, policies, outputs=["policies"], measures=measures).policies
    found, tolerance = [], _tolerance(model)
    for scenario in ["base", *model.get("scenarios", {})]:
        rows = results[results["scenario"] == scenario].to_dict("records")
        for policy, ours in zip(policies, rows, strict=True):
            expected = reference.value(model, policy, scenario=scenario, measures=measures)
            for name, right in expected.items():
                got, size = ours[name], _size(expected)
                if right is None:
                    agrees = math.isnan(got)
                elif name == "std":  # the oracle's is a difference of moments
                    agrees = abs(got**2 - right**2) <= 2 * tolerance * max(size, right) ** 2
                else:
                    agrees = abs(got - right) <= tolerance * max(size, abs(right))
                if not agrees:
                    found.append((scenario, policy["policy_id"], name, got, right))
    return found


def projection_differences(model, policies, every, scenario="base", measures=()):
    """(policy, t, column, ours, the oracle's) for each cell of each policy's own projection that is out."""
    names = "none" if scenario == "base" else [scenario]
    projection = run(
        model, policies, by=["policy_id"], every=every, scenarios=names, measures=measures
    ).projection
    found, tolerance, months = [], _tolerance(model), _MONTHS[every]
    for policy in policies:
        is_own = (projection["policy_id"] == policy["policy_id"]) & (projection["scenario"] == scenario)
        rows = projection[is_own].to_dict("records")
        times = [k * months / 12 for k in range(len(rows) + 1)]  # the extra row must be empty
        expected = reference.project(model, policy, times, scenario=scenario, measures=measures)
        size = max(1e-6, *(abs(x) for row in expected for x in row.values()))
        for ours, row in zip([*rows, Counter(t=times[-1])], expected, strict=True):
            for name, right in row.items():
                scale = policy.get("count", 1) if name.startswith("in_") else size
                if not abs(ours[name] - right) <= tolerance * scale:
                    found.append((policy["policy_id"], row["t"], name, ours[name], right))
    return found
