"""Interpolation in the logarithm, and the stricter lookups of a model with simulations."""

import math

import pytest

from thiele import limits

PATHS = {"simulation": [1, 1, 1, 3, 3, 3], "t": [0, 1, 3, 0, 1, 3], "value": [1, 2, 8, 1, 4, 1]}
RAGGED = {name: cells[:-1] for name, cells in PATHS.items()}


def looked_up(table, *times, simulation=1):
    found = (table.lookup(simulation=simulation, t=t) for t in times)
    return [None if math.isnan(value) else pytest.approx(value, rel=1e-14) for value in found]


@pytest.mark.parametrize("rows", [PATHS, RAGGED])
def test_log_is_geometric_between_rows_and_ends_at_the_last(read, rows):
    assert looked_up(read(rows, interpolate="log"), 0.5, 2, 3, 3.001) == [2**0.5, 4, 8, None]
    assert looked_up(read(rows, interpolate="log", extend=True), 3, 5) == [8, 32]


def test_joined_logs_keep_their_own_rows(read):
    one, other = {"t": [0, 2], "value": [1, 4]}, {"t": [0, 1, 3], "value": [1, 3, 3]}
    table = read({"by": "simulation", "1": one, "3": other}, interpolate="log", has_simulations=True)
    assert looked_up(table, 1, 1.5, 2.5) == [2, 8**0.5, None]
    assert looked_up(table, 1, simulation=2) == [None]


def test_log_needs_values_above_0(refusal):
    assert "0 at t 1 has no logarithm" in refusal({"t": [0, 1], "value": [1, 0]}, interpolate="log")


@pytest.mark.parametrize("rows", [PATHS, RAGGED])
def test_a_simulation_must_match_only_in_a_model_with_simulations(read, rows):
    assert looked_up(read(rows), 1, 50, simulation=2) == [2, 8]
    table = read(rows, has_simulations=True)
    assert [looked_up(table, 1, simulation=k)[0] for k in (1, 1.5, 2, 3, 4)] == [2, None, None, 4, None]
    cause, _ = table.failure({"simulation": 2, "t": 1})
    assert cause.endswith("no value for simulation 2; it covers simulation 1, 3")


def test_a_simulation_missing_for_one_fund_does_not_take_its_neighbours(read):
    rows = {"fund": ["a", "a", "b"], "simulation": [1, 2, 1], "value": [1, 2, 3]}
    assert math.isnan(read(rows, has_simulations=True).lookup(fund="b", simulation=2))


def test_each_simulation_ends_with_its_own_rows(read):
    banded = read(RAGGED, has_simulations=True)
    assert looked_up(banded, 4.99, 5) == [8, None]
    assert looked_up(banded, 1.99, 2, simulation=3) == [4, None]
    assert "extend = true" in banded.failure({"simulation": 3, "t": 2})[1]
    assert looked_up(read(RAGGED, has_simulations=True, extend=True), 50) == [8]
    for interpolate in ("linear", "forward"):
        assert looked_up(read(RAGGED, has_simulations=True, interpolate=interpolate), 3, 3.01) == [8, None]


def test_simulations_cannot_be_interpolated(refusal):
    assert '["simulation", "t"]' in refusal(
        PATHS, keys=["t", "simulation"], interpolate="log", has_simulations=True
    )


def test_a_table_by_simulation_has_the_higher_limit(read, refusal, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 3)
    assert read(PATHS).values.size == 6
    monkeypatch.setattr(limits, "SIMULATED_TABLE_CELLS", 5)
    assert "the limit is 5" in refusal(PATHS)
