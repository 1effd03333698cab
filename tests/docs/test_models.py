"""The manual's models and tables, against the plain reference calculation."""

import csv
import io
import re
import tomllib
from importlib.resources import files

import pandas as pd
import pytest

import reference
import thiele
from docs.manual import blocks
from thiele.rates import read_table

*PARTS, STRESSES = blocks("docs/recipes.md", "toml")
BASES = [part for part in PARTS if part.startswith("format")]
PRODUCTS = {re.search(r"\[products\.(\w+)", part)[1]: part for part in PARTS if part not in BASES}
BOOK = pd.read_csv(io.StringIO(blocks("docs/recipes.md", "csv")[0]))


def joined(*parts):
    """Parts are joined as text, as a reader would paste them."""
    return tomllib.loads("\n".join(parts))


def inline(model):
    """The reference reads no files."""
    rows = list(csv.DictReader((files("thiele_data") / "tables/tmi-2011.csv").read_text().splitlines()))
    table = {
        "sex": [row["sex"] for row in rows],
        "age": [int(row["age"]) for row in rows],
        "value": [float(row["qx"]) for row in rows],
    }
    tables = {name: table if s == "bundled:tmi-2011" else s for name, s in model["tables"].items()}
    return model | {"tables": tables}


def assert_as_the_reference(model, book):
    for row in thiele.value(model, book, quiet=True).policies.to_dict("records"):
        expected = reference.value(inline(model), book.to_dict("records")[0], scenario=row["scenario"])
        error = 1e-7 * max(expected.values())  # what a continuous product promises
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("name", PRODUCTS)
def test_a_recipe(name):
    model = joined(BASES[0], PRODUCTS[name])
    product = model["products"][name]
    book = BOOK.assign(term=5) if product["step"] == "continuous" else BOOK  # the reference is slow at these
    if "clocks" in product and product["step"] != "year":
        book = BOOK.assign(term=6, entry_age=104 if "term" in product.get("assumptions", {}) else 45)
    assert_as_the_reference(model, book)


def test_the_stresses_on_a_yield_curve():
    assert_as_the_reference(joined(BASES[-1], PRODUCTS["joint_life"], STRESSES), BOOK)


@pytest.mark.parametrize("basis", BASES, ids=range(len(BASES)))
def test_every_product_works_on_every_basis(basis):
    book = BOOK.merge(pd.DataFrame({"product": list(PRODUCTS)}), how="cross")
    result = thiele.value(joined(basis, *PRODUCTS.values()), book, outputs=["policies"], quiet=True)
    assert result.run["rows"]["valued"] == len(PRODUCTS)
    assert all("hides" in warning for warning in result.run["warnings"])


def test_the_model_pages_model():
    assert_as_the_reference(joined(blocks("docs/model.md", "toml")[0]), BOOK)


def test_the_larger_model_equals_itself_written_out(tmp_path):
    basis, *others = blocks("docs/model.md", "toml")
    (tmp_path / "basis.toml").write_text(basis)
    (tmp_path / "model.toml").write_text(next(block for block in others if "include" in block))
    in_full = joined(basis)
    in_full["products"]["savings"]["assumptions"] = {"mortality": "mortality(age=age + 5)"}
    del in_full["products"]["savings"]["cashflows"]["surrenders"]
    in_full["scenarios"]["downturn"] = {"interest": "interest - 0.01", "lapsing": "1.5 * lapsing"}
    found = thiele.value(tmp_path / "model.toml", BOOK.assign(product="impaired"), quiet=True).policies
    assert found["reserve"].tolist() == thiele.value(in_full, BOOK, quiet=True).policies["reserve"].tolist()


def test_every_table_is_read_and_the_worked_one_is_right(tmp_path):
    found = {
        name: read_table(name, source, tmp_path, file="model.toml")
        for block in blocks("docs/tables.md", "toml")
        for name, source in tomllib.loads(block)["tables"].items()
    }
    improved = found["base"].lookup(age=65) * found["scale"].lookup(age=65, year=2026)
    assert improved == pytest.approx(0.00656, abs=5e-6)  # half the last printed digit
    assert found["annuitants"].lookup(sex="M", age=65) == 0.008106


def test_the_termination_table_values_a_claim(tmp_path):
    model = joined(next(block for block in blocks("docs/tables.md", "toml") if "termination" in block))
    monthly, yearly = (read_table(*item, tmp_path, file="model.toml") for item in model["tables"].items())
    stays = [1 - monthly.lookup(month=month, age=40) for month in range(7, 25)]
    stays += [(1 - yearly.lookup(claim_year=year, age=40)) ** (1 / 12) for year in (3, 4) for _ in range(12)]
    product = {"states": ["sick", "gone"], "step": "month", "clocks": ["sick"]}
    product["transitions"] = {"end": {"from": "sick", "to": "gone", "q": "termination"}}
    product["cashflows"] = {"pay": {"in": "sick", "amount": 12, "frequency": 12, "paid": "arrears"}}
    claim = pd.DataFrame([{"entry_age": 38, "duration": 2.5, "term": 6, "time_in_state": 0.5, "interest": 0}])
    found = thiele.value(model | {"format": 1, "products": {"claim": product}}, claim, quiet=True)
    assert found.policies["reserve"][0] == pytest.approx(pd.Series(stays).cumprod().sum(), rel=1e-12)
