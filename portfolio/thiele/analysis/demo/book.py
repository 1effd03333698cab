"""The demonstration's policies, drawn from a seed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from thiele.analysis.output.destination import replacing
from thiele.files.arrays import from_numpy, texts

_SEED = 1875  # the year of Thiele's equation
_GROUP_ROWS = 250_000
_AMOUNT_SPREAD = 0.6  # the standard deviation of an amount's logarithm
_DEMO_MARK = b"thiele.demo"

Recipes = Mapping[str, Mapping[str, Any]]  # by product, then by column; demo.toml describes them


def is_demo_book(path: Path) -> bool:
    import pyarrow.parquet as pq

    try:
        return _DEMO_MARK in (pq.read_metadata(path).metadata or {})
    except (pa.ArrowInvalid, OSError):
        return False


def write_book(path: Path, model: Mapping[str, Any], recipes: Recipes, policies: int) -> None:
    import pyarrow.parquet as pq

    first_states = {name: {"state": product["states"][:1]} for name, product in model["products"].items()}
    recipes = {name: {**first_states[name], "product": [name], **recipe} for name, recipe in recipes.items()}
    schema = _rows(recipes, 0, 0).schema
    with (
        replacing(path) as partial,
        pq.ParquetWriter(partial, schema, use_dictionary=schema.names[1:]) as out,
    ):
        for first in range(0, policies, _GROUP_ROWS):
            out.write_table(_rows(recipes, first, min(_GROUP_ROWS, policies - first)))
        out.add_key_value_metadata({_DEMO_MARK: b""})


def _rows(recipes: Recipes, first: int, count: int) -> pa.Table:
    """Policies of every product in random order. A column that a product does not use is empty."""
    rng = np.random.default_rng([_SEED, first])
    shares = np.array([recipe["share"] for recipe in recipes.values()])
    products = rng.choice(len(shares), count, p=shares / shares.sum())
    words: dict[str, list[str]] = {"product": []}
    columns = {"product": np.full(count, np.nan)}  # text is held as positions in its column's `words`
    for product, recipe in enumerate(recipes.values()):
        rows = np.flatnonzero(products == product)
        for name, values in _draw_policies(rng, recipe, len(rows), words).items():
            if name not in columns:
                columns[name] = np.full(count, np.nan)
            columns[name][rows] = values
    arrays = {"policy_id": from_numpy(np.arange(first, first + count) + 1)}
    for name, values in columns.items():
        empty = np.isnan(values)
        if name in words:
            codes = from_numpy(np.nan_to_num(values).astype(np.int32), empty)
            arrays[name] = pa.DictionaryArray.from_arrays(codes, texts(words[name]))
        else:
            arrays[name] = from_numpy(values, empty)
    return pa.Table.from_arrays(list(arrays.values()), names=list(arrays))


def _draw_policies(
    rng: np.random.Generator, recipe: Mapping[str, Any], count: int, words: dict[str, list[str]]
) -> dict[str, np.ndarray]:
    drawn: dict[str, np.ndarray] = {}
    for name, rule in recipe.items():
        match rule:
            case {"weights": weights}:
                choices = [choice for choice, weight in weights.items() for _ in range(weight)]
                drawn[name] = rng.choice(_positions(choices, words.setdefault(name, [])), count)
            case [str(), *_]:
                drawn[name] = rng.choice(_positions(list(rule), words.setdefault(name, [])), count)
            case [*numbers]:
                drawn[name] = rng.choice(numbers, count)
            case {"median": median}:
                drawn[name] = np.ceil(100 * rng.lognormal(0, _AMOUNT_SPREAD, count)) * (median / 100)
            case {"low": low, "high": high}:
                step = rule.get("step", 1)
                grid = np.linspace(low, high, round((high - low) / step) + 1).round(12)
                drawn[name] = rng.choice(grid, count) + drawn.get(rule.get("plus", ""), 0)
                drawn[name] -= drawn.get(rule.get("minus", ""), 0)
    if "duration" not in drawn:
        drawn["duration"] = np.floor(12 * drawn["term"] * rng.random(count)) / 12
    return drawn


def _positions(choices: list[str], words: list[str]) -> list[int]:
    words.extend(word for word in dict.fromkeys(choices) if word not in words)
    return [words.index(choice) for choice in choices]
