"""The rules by which a table is read between its rows and past them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thiele.names import SIMULATION
from thiele.rates.table import TOLERANCE


def just_after(levels: np.ndarray) -> np.ndarray:
    """The nearest levels that a lookup tells from these."""
    return np.nextafter(levels + 10 * TOLERANCE, np.inf)


class End(NamedTuple):
    """A key whose last row does not carry on."""

    key: str
    is_interpolated: bool

    def after(self, last: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The first level without a value, given the last row and the gap before it."""
        return just_after(last) if self.is_interpolated else np.maximum(last + gap, just_after(last))


@dataclass(frozen=True, slots=True)
class LookupRules:
    interpolate: str | None = None
    extend: bool = False
    is_simulated: bool = False  # keyed by simulation, in a model that has simulations

    def is_exact(self, key: str) -> bool:
        return self.is_simulated and key == SIMULATION

    def ends(self, keys: Sequence[str]) -> list[End]:
        ends = []
        for key in () if self.extend else keys:
            is_interpolated = self.interpolate is not None and key == keys[-1]
            if (self.is_simulated and key == "t") or (is_interpolated and self.interpolate == "log"):
                ends.append(End(key, is_interpolated))
        return ends


PLAIN = LookupRules()
