"""Annual probabilities as the probabilities of a step, or as intensities."""

import math

import numpy as np


def _is_certain(q):
    return not isinstance(q, np.ndarray) and q == 1


def _closing(contract, annual):
    """The first certain exit silences the others, except in a discrete sequence."""
    if contract.months and contract.product.get("decrements") == "sequential":
        return annual
    first = next((name for name, q in annual.items() if _is_certain(q)), None)
    return annual if first is None else {name: float(name == first) for name in annual}


def _shared(total, weights):
    whole = sum(weights.values())
    if isinstance(whole, np.ndarray):
        return {name: total * weight / np.where(whole, whole, 1) for name, weight in weights.items()}
    return {name: total * (weight / whole) if weight else 0.0 for name, weight in weights.items()}


def probabilities(contract, state, scope, length, into_year):
    """The probability of each exit from a state, over a step that starts `into_year` into a policy year."""

    def convert(q, depends_on):
        if contract.product.get("fractional") != "udd":
            return 1 - (1 - q) ** length
        clock = min(depends_on.intersection(contract.lives), default="duration")
        whole_steps = math.floor(scope.facts[clock] * 12 + 1e-9) % 12 // contract.months
        elapsed = into_year - scope.facts["duration"] % 1  # of a short first step
        share = whole_steps * contract.months / 12 + elapsed
        return 1 if q == 1 and share + length > 1 - 1e-12 else length * q / (1 - share * q)

    annual, depends_on = {}, {}
    for name, arrow in contract.exits(state).items():
        scope.seen.clear()
        annual[name] = scope.evaluate(arrow["q"])
        depends_on[name] = set(scope.seen)
    annual = _closing(contract, annual)
    rule = contract.product.get("decrements", "sequential")
    if rule == "dependent" and 1 not in annual.values():
        return _shared(convert(min(1, sum(annual.values())), set().union(*depends_on.values())), annual)
    alone = {name: convert(q, depends_on[name]) for name, q in annual.items()}
    if rule == "independent" and 1 not in alone.values():
        total = 1 - math.prod(1 - q for q in alone.values())
        return _shared(total, {name: math.log1p(-q) for name, q in alone.items()})
    left, taken = 1.0, {}
    for name, q in alone.items():
        taken[name] = left * q
        left -= taken[name]
    return taken


def intensities(contract, state, scope):
    """The intensity of each exit from a state at one moment, where it may be infinite, or at many."""

    def convert(q, depends_on):
        if contract.product.get("fractional") != "udd":
            return math.inf if _is_certain(q) else -np.log1p(-q)
        clock = min(depends_on.intersection(contract.lives), default="duration")
        return q / (1 - scope.facts[clock] % 1 * q)

    given, annual, depends_on = {}, {}, {}
    for name, arrow in contract.exits(state).items():
        if "mu" in arrow:
            given[name] = scope.evaluate(arrow["mu"])
        else:
            scope.seen.clear()
            annual[name] = scope.evaluate(arrow["q"])
            depends_on[name] = set(scope.seen)
    annual = _closing(contract, annual)
    if contract.product.get("decrements") == "dependent" and not any(map(_is_certain, annual.values())):
        total = np.minimum(1, sum(annual.values()))
        return given | _shared(convert(total, set().union(*depends_on.values())), annual)
    return given | {name: convert(q, depends_on[name]) for name, q in annual.items()}
