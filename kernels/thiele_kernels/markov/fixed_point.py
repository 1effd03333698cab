"""y = f(y), by Aitken's rule. It is exact where f is linear, and where f(f(y)) = f(y).

y* = y2 - (y2 - y1)² / ((y2 - y1) - (y1 - y0)),  with y1 = f(y0) and y2 = f(y1)
"""

from collections.abc import Callable

from thiele_kernels.markov.rk4 import Vector

_MOST_RATIO = 0.999  # of one change to the one before. Beyond it the iteration leads nowhere.


def fixed_point(f: Callable[[Vector], Vector], y: Vector) -> Vector:
    """The caller must check it, as f may have none."""
    once = f(y)
    twice, limit = f(once), {}
    for v, value in twice.items():
        first, second = once[v] - y[v], value - once[v]
        converges = (second * first < first * first * _MOST_RATIO).otherwise(0)
        limit[v] = (
            value if value is once[v] else converges.pick(value - second * second / (second - first), value)
        )
    return f(limit)
