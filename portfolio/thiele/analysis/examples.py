"""The example models, and a generated book of all their products."""

import os
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import thiele_data
from thiele.analysis.export import replacing
from thiele.errors import InputError, Problem, printable, suggest
from thiele.files.arrays import from_numpy, texts
from thiele.files.text import read_bytes

_EXAMPLES = Path(thiele_data.__file__).parent / "examples"
_FILES = ("model.toml", "policies.csv")
_SEED = 1875  # the year of Thiele's equation
_GROUP_ROWS = 250_000
_AMOUNT_SPREAD = 0.6  # the standard deviation of an amount's logarithm
_DEMO_MARK = b"thiele.demo"

_Recipes = Mapping[str, Mapping[str, Any]]  # by product, then by column; demo.toml describes them


@dataclass(frozen=True, slots=True, repr=False)
class Example:
    """What `example` has to say, and the files that it wrote."""

    text: str
    files: tuple[Path, ...] = ()

    def __repr__(self) -> str:
        return self.text


def example(name: str | None = None, folder: str | os.PathLike[str] | None = None) -> Example:
    """List the examples, or write one's model and policies to `folder`, by default a folder of its name.

    No file is ever overwritten.
    """
    models = _models()
    if name is None:
        width = max(map(len, models))
        lines = [f"{name:{width}}  {text.splitlines()[0].lstrip('# ')}" for name, text in models.items()]
        return Example("\n".join([*lines, "", "Write one's files with: thiele example NAME [DIR]"]))
    if name not in models:
        raise InputError(Problem(cause=f"there is no example named {name!r}", fix=suggest(name, models)))
    target = Path(name if folder is None else folder)
    contents = {target / file: (_EXAMPLES / name / file).read_bytes() for file in _FILES}
    _create(contents)
    model, policies, results = (printable(_quoted(path)) for path in (*contents, target / "results"))
    text = f"The example is in {model} and {policies}. Value it with:\n\n"
    return Example(f"{text}  thiele value {model} {policies} -o {results}", tuple(contents))


def write_demo_inputs(folder: str | os.PathLike[str], policies: int) -> tuple[Path, Path]:
    """Write a model of every example's products and a seeded book of them, and return the two paths.

    An earlier demonstration book is replaced, and no other file is.
    """
    import tomli_w

    if policies < 1:
        raise InputError(Problem(cause=f"a book cannot have {policies} policies", fix="Ask for 1 or more"))
    recipes = tomllib.loads((_EXAMPLES / "demo.toml").read_text(encoding="utf-8"))
    model = _demo_model(recipes)
    model_file, book_file = Path(folder, "demo-model.toml"), Path(folder, "demo-policies.parquet")
    if os.path.lexists(book_file) and not _is_demo_book(book_file):
        raise _in_the_way(book_file)
    _create({model_file: tomli_w.dumps(model).encode()})
    _write_book(book_file, model, recipes, policies)
    return model_file, book_file


def _models() -> dict[str, str]:
    paths = sorted(_EXAMPLES.glob("*/model.toml"))
    return {path.parent.name: path.read_text(encoding="utf-8") for path in paths}


def _quoted(path: Path) -> str:
    return shlex.quote(path.as_posix())


def _in_the_way(path: Path) -> InputError:
    cause = "another file of this name is already there"
    return InputError(Problem(file=str(path), cause=cause, fix="Move it, or choose another folder"))


def _create(contents: Mapping[Path, bytes]) -> None:
    """Write the files that are absent, unless any that is present holds something else."""
    absent = [path for path in contents if not os.path.lexists(path)]
    for path, content in contents.items():
        if path not in absent and read_bytes(path, len(content) + 1) != content:
            raise _in_the_way(path)
    for path in absent:
        with replacing(path) as partial:
            partial.write_bytes(contents[path])


def _demo_model(recipes: _Recipes) -> dict[str, Any]:
    """Each example's shared assumptions move into its products, but for those that the book supplies."""
    tables, products = {}, {}
    for model in map(tomllib.loads, _models().values()):
        tables.update(model.get("tables", {}))
        for name, product in model["products"].items():
            assumptions = model["assumptions"] | product.get("assumptions", {})
            kept = {key: value for key, value in assumptions.items() if key not in recipes[name]}
            products[name] = product | {"assumptions": kept}
    return {"format": 1, "tables": tables, "products": {name: products[name] for name in recipes}}


def _is_demo_book(path: Path) -> bool:
    import pyarrow.parquet as pq

    try:
        return _DEMO_MARK in (pq.read_metadata(path).metadata or {})
    except (pa.ArrowInvalid, OSError):
        return False


def _write_book(path: Path, model: Mapping[str, Any], recipes: _Recipes, policies: int) -> None:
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


def _rows(recipes: _Recipes, first: int, count: int) -> pa.Table:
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
