"""The scenario file of the `guarantee` example."""

import numpy as np

SIMULATIONS, MONTHS = 1000, 240
_RATE, _RATE_VOLATILITY, _EQUITY_VOLATILITY = 0.03, 0.005, 0.16  # a year; the rate is a force of interest


def lognormal_paths() -> dict[str, np.ndarray]:
    """By simulation and month. The deflator's mean is exp(-0.03 t), and that of deflated equity is 1."""
    random, t = np.random.default_rng(1), np.arange(MONTHS + 1) / 12

    def martingale(volatility: float) -> np.ndarray:
        steps = random.normal(0, volatility / np.sqrt(12), (SIMULATIONS, MONTHS))
        return np.exp(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))) - volatility**2 / 2 * t)

    deflator = np.exp(-_RATE * t) * martingale(_RATE_VOLATILITY)
    return {"deflator": deflator, "equity": martingale(_EQUITY_VOLATILITY) / deflator}


def as_parquet(paths: dict[str, np.ndarray]) -> bytes:
    """With a row for each simulation and month."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    simulation, month = np.indices((SIMULATIONS, MONTHS + 1)).reshape(2, -1)
    columns = {"simulation": simulation + 1, "t": month / 12} | {name: x.ravel() for name, x in paths.items()}
    pq.write_table(pa.table(columns), stream := pa.BufferOutputStream())
    return stream.getvalue().to_pybytes()
