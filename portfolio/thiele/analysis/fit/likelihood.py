"""The likelihood of deaths by age under a law, and its maximum."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from thiele.analysis.fit.laws import DeMoivre, Gompertz, Law, Makeham, Weibull

Function = Callable[[np.ndarray], np.ndarray]

_ITERATIONS = 300
_SETTLED = 1e-9  # a Newton step in the working parameters, which are near 1 in size
_LONGEST_STEP = 2.0
_FLATTEST = 1e-11  # the least curvature of a true peak, relative to its greatest


class NoMaximumError(ArithmeticError):
    """The likelihood has no single peak, or the search did not reach it."""


@dataclass(frozen=True, slots=True)
class Counts:
    """Poisson deaths on central exposures. A row's intensity is the law's at the middle of its ages."""

    age: np.ndarray
    middle: np.ndarray
    exposure: np.ndarray
    deaths: np.ndarray

    @property
    def oldest(self) -> float:
        return self.middle[-1]

    def expected(self, law: Law, theta: np.ndarray) -> np.ndarray:
        return self.exposure * law.force(theta, self.middle)

    def log_likelihood(self, law: Law, theta: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        expected = self.expected(law, theta)
        return np.sum(self.deaths * np.log(expected) - expected - gammaln(self.deaths + 1))


@dataclass(frozen=True, slots=True)
class Cohort:
    """`exposure` lives reach each age, and `deaths` of them die within the year. The last may live on."""

    age: np.ndarray
    exposure: np.ndarray
    deaths: np.ndarray

    @property
    def middle(self) -> np.ndarray:
        return self.age + 0.5

    @property
    def oldest(self) -> float:
        return self.age[-1] + 1

    def expected(self, law: Law, theta: np.ndarray) -> np.ndarray:
        return self.exposure * -np.expm1(-law.yearly(theta, self.age))

    def log_likelihood(self, law: Law, theta: np.ndarray) -> np.ndarray:
        yearly = law.yearly(theta, self.age)
        return np.sum(self.deaths * np.log(-np.expm1(-yearly)) - (self.exposure - self.deaths) * yearly)


@dataclass(frozen=True, slots=True)
class Estimate:
    parameters: dict[str, float]
    standard_errors: dict[str, float]  # none for a parameter that is held at its bound
    log_likelihood: float
    expected: np.ndarray


def estimate(name: str, data: Counts | Cohort) -> Estimate:
    """Fit the law of this name. Raises NoMaximumError if there is no best fit."""
    centre = np.average(data.middle, weights=data.deaths)
    level = np.log(data.deaths.sum() / data.exposure.sum())
    with np.errstate(all="ignore"):  # a trial step may leave a law's domain; it is then shortened
        if name == "de_moivre":
            return _estimate(data, DeMoivre(data.oldest), np.array([-level]))
        if name == "weibull":
            return _estimate(data, Weibull(centre), np.array([level, 0.0]))
        gompertz = Gompertz(centre, float(np.std(data.middle)))
        if name == "gompertz":
            return _estimate(data, gompertz, np.array([level, 0.0]))
        return _makeham(data, gompertz, np.array([level, 0.0]))


def _makeham(data: Counts | Cohort, gompertz: Gompertz, start: np.ndarray) -> Estimate:
    """Go on from the best Gompertz law if a constant above 0 improves on it."""
    theta, _ = _maximise(lambda theta: data.log_likelihood(gompertz, theta), start)
    # This unit gives A about as much curvature as the other two parameters have.
    scale = np.sqrt(data.deaths.sum() / np.sum(data.exposure / gompertz.force(theta, data.middle)))
    makeham, start = Makeham(gompertz, scale), np.append(theta, 0.0)
    gain = _derivatives(lambda theta: data.log_likelihood(makeham, theta), start)[2]
    if gain > _SETTLED * data.deaths.sum():
        found = _estimate(data, makeham, start)
        if found.parameters["A"] > 0:
            return found
    found = _estimate(data, gompertz, theta)
    return replace(found, parameters={"A": 0.0, **found.parameters})


def _estimate(data: Counts | Cohort, law: Law, start: np.ndarray) -> Estimate:
    theta, information = _maximise(lambda theta: data.log_likelihood(law, theta), start)
    parameters = {name: float(value) for name, value in law.parameters(theta).items()}
    slopes = _derivatives(lambda theta: np.array(list(law.parameters(theta).values())), theta)
    errors = np.sqrt(np.diag(slopes.T @ np.linalg.solve(information, slopes)))
    if not np.isfinite([*parameters.values(), *errors]).all() or 0 in map(parameters.get, ("B", "k")):
        raise NoMaximumError
    return Estimate(
        parameters,
        dict(zip(parameters, errors.tolist(), strict=True)),
        float(data.log_likelihood(law, theta)),
        data.expected(law, theta),
    )


def _maximise(function: Function, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak and the observed information there, by Newton's method with shortened steps.

    It stops on the step's size. Library methods stop on a small gradient, which a likelihood that rises
    for ever also has.
    """
    for _ in range(_ITERATIONS):
        information = -_hessian(function, theta)
        if not np.isfinite(information).all():
            break
        curvatures, axes = np.linalg.eigh(information)
        least = _FLATTEST * np.abs(curvatures).max()
        step = axes @ (axes.T @ _derivatives(function, theta) / np.maximum(np.abs(curvatures), least))
        length = np.abs(step).max()
        if length < _SETTLED:
            if curvatures[0] <= least:
                break
            return theta + step, information
        theta = _uphill(function, theta, step * min(1.0, _LONGEST_STEP / length))
    raise NoMaximumError


def _uphill(function: Function, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
    here = function(theta)
    for share in 0.5 ** np.arange(40):
        if function(theta + share * step) >= here - 1e-10 * (1 + abs(here)):  # allows for rounding
            return theta + share * step
    raise NoMaximumError


def _derivatives(function: Function, theta: np.ndarray) -> np.ndarray:
    """One row a parameter. An imaginary step subtracts nothing, so these are exact to rounding."""
    return np.array([function(theta + 1e-30j * axis).imag * 1e30 for axis in np.eye(len(theta))])


def _hessian(function: Function, theta: np.ndarray) -> np.ndarray:
    steps = 1e-5 * np.eye(len(theta))
    return (
        np.array([_derivatives(function, theta + h) - _derivatives(function, theta - h) for h in steps])
        / 2e-5
    )
