"""An array of numbers that programs look up."""

import numpy as np


class Cells:
    """It ends in a NaN of its own, which the kernels read for any position outside it."""

    __slots__ = ("size", "values")

    def __init__(self, values: np.ndarray) -> None:
        self.size, self.values = values.size, np.append(values, np.nan).astype(np.float64, copy=False)
