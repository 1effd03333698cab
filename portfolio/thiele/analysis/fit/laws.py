"""The mortality laws as a fit sees them.

Each is written in working parameters, `theta`, that are near 1 in size and nearly uncorrelated, and in
functions that also take complex values, which is how `likelihood` differentiates them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Law(Protocol):
    def force(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The intensity at each age."""

    def yearly(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The intensity's integral over the year from each age."""

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        """The arguments of the formula function of the same name, in order."""


@dataclass(frozen=True, slots=True)
class DeMoivre:
    """1 / (omega - age), where theta is the log of omega's distance above the data."""

    oldest: float

    def force(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return 1 / (self.oldest - age + np.exp(theta[0]))

    def yearly(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return np.log1p(self.force(theta, age + 1))

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        return {"omega": self.oldest + np.exp(theta[0])}


@dataclass(frozen=True, slots=True)
class Gompertz:
    """B c^age, where theta is the log intensity at the centre and its rise over the spread of ages."""

    centre: float
    spread: float

    def force(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return np.exp(theta[0] + theta[1] * (age - self.centre) / self.spread)

    def yearly(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return self.force(theta, age) * _mean_growth(theta[1] / self.spread)

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        log_c = theta[1] / self.spread
        return {"B": np.exp(theta[0] - log_c * self.centre), "c": np.exp(log_c)}


@dataclass(frozen=True, slots=True)
class Makeham:
    """A + B c^age, where theta is Gompertz's followed by A in units of `scale`."""

    gompertz: Gompertz
    scale: float

    def force(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return self.scale * theta[2] + self.gompertz.force(theta, age)

    def yearly(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return self.scale * theta[2] + self.gompertz.yearly(theta, age)

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        return {"A": self.scale * theta[2], **self.gompertz.parameters(theta)}


@dataclass(frozen=True, slots=True)
class Weibull:
    """k age^n, where theta is the log intensity at the centre, and n."""

    centre: float

    def force(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        return np.exp(theta[0]) * (age / self.centre) ** theta[1]

    def yearly(self, theta: np.ndarray, age: np.ndarray) -> np.ndarray:
        power = theta[1] + 1
        rise = ((age + 1) / self.centre) ** power - (age / self.centre) ** power
        return np.exp(theta[0]) * self.centre * rise / power

    def parameters(self, theta: np.ndarray) -> dict[str, float]:
        return {"k": np.exp(theta[0]) / self.centre ** theta[1], "n": theta[1]}


def _mean_growth(b: complex) -> complex:
    """(e^b - 1) / b, by its series where the quotient's derivative would cancel."""
    return 1 + b / 2 + b**2 / 6 + b**3 / 24 + b**4 / 120 if abs(b) < 1e-3 else np.expm1(b) / b
