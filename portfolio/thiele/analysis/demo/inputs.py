"""The demonstration's two files: one model of every example's products, and a book of them."""

import os
import tomllib
from pathlib import Path
from typing import Any

from thiele.analysis.demo.book import Recipes, is_demo_book, write_book
from thiele.analysis.examples import EXAMPLES, example_models
from thiele.analysis.output.destination import create_files, in_the_way
from thiele.errors import InputError, Problem


def write_demo_inputs(folder: str | os.PathLike[str], policies: int) -> tuple[Path, Path]:
    """Write a model of every example's products and a seeded book of them, and return the two paths.

    An earlier demonstration book is replaced, and no other file is.
    """
    import tomli_w

    if policies < 1:
        raise InputError(Problem(cause=f"a book cannot have {policies} policies", fix="Ask for 1 or more"))
    recipes = tomllib.loads((EXAMPLES / "demo.toml").read_text(encoding="utf-8"))
    model = _demo_model(recipes)
    model_file, book_file = Path(folder, "demo-model.toml"), Path(folder, "demo-policies.parquet")
    if os.path.lexists(book_file) and not is_demo_book(book_file):
        raise in_the_way(book_file)
    create_files({model_file: tomli_w.dumps(model).encode()})
    write_book(book_file, model, recipes, policies)
    return model_file, book_file


def _demo_model(recipes: Recipes) -> dict[str, Any]:
    """Each example's shared assumptions move into its products, but for those that the book supplies."""
    tables, products = {}, {}
    for model in map(tomllib.loads, example_models().values()):
        if (
            not model.get("products", {}).keys() & recipes.keys()
        ):  # it shows a command, on products like the others
            continue
        tables.update(model.get("tables", {}))
        for name, product in model["products"].items():
            assumptions = model["assumptions"] | product.get("assumptions", {})
            kept = {key: value for key, value in assumptions.items() if key not in recipes[name]}
            products[name] = product | {"assumptions": kept}
    return {"format": 1, "tables": tables, "products": {name: products[name] for name in recipes}}
