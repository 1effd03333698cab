"""The examples' files, valued by the plain reference calculation."""

import csv
import hashlib
import tomllib
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import reference
import thiele
import thiele_data
from reference.contract import listed
from thiele.analysis.demo.inputs import write_demo_inputs
from thiele.analysis.examples import example
from thiele.analysis.office import office_book
from thiele.errors import InputError
from thiele.model import load

DATA = Path(thiele_data.__file__).parent
NAMES = sorted(path.parent.name for path in DATA.glob("examples/*/policies.csv"))  # office has its own tests
SAVINGS = ["unit-linked", "universal-life", "with-profits", "profit-test"]


def cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def read_csv(path):
    return [
        {name: cell(text) for name, text in row.items()}
        for row in csv.DictReader(path.read_text().splitlines())
    ]


def read_model(path):
    """The model with its bundled tables inline."""
    model = tomllib.loads(path.read_text())
    for name, source in model.get("tables", {}).items():
        if isinstance(source, str):
            rows = read_csv(DATA / "tables" / f"{source.removeprefix('bundled:')}.csv")
            model["tables"][name] = {
                key.replace("qx", "value"): [row[key] for row in rows] for key in rows[0]
            }
    return model


def read_example(name):
    policies = read_csv(DATA / "examples" / name / "policies.csv")
    return read_model(DATA / "examples" / name / "model.toml"), {row["policy_id"]: row for row in policies}


@pytest.mark.parametrize(
    ("name", "policy", "column", "expected"),
    [  # each paper's own model, calculated in 30-digit arithmetic
        ("endowment", "age-30", "premium", 3_381_734.82),
        ("endowment", "age-40", "premium", 4_236_353.66),
        ("joint-life", "law-50-40", "premium", 3_175_187.52),
        ("joint-life", "law-50-40", "reserve", 368_000.02),
        ("joint-life", "table-50-40", "premium", 1_541_115.60),
        ("joint-life", "table-50-40", "reserve", 957_721.22),
        ("joint-life-continuous", "de-moivre-10", "premium", 1_252_163.97),
        ("joint-life-continuous", "gompertz-10", "premium", 1_230_412.66),
        ("disability", "worked", "pv_lump_sum", 21_302.31),
        ("disability", "worked", "pv_claims", 49_670.15),
        ("disability", "worked-disabled", "reserve", 21_968.09),
    ],
)
def test_the_papers_values(name, policy, column, expected):
    model, policies = read_example(name)
    assert reference.value(model, policies[policy])[column] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("name", NAMES)
def test_an_example_is_listed_written_and_loaded(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert any(line.startswith(f"{name} ") and line.endswith(".") for line in str(example()).splitlines())
    written = example(name)
    assert f"thiele value {name}/model.toml {name}/policies.csv" in str(written)
    assert [product.name for product in load(written.files[0]).products] == list(
        read_example(name)[0]["products"]
    )


def test_every_stress_moves_the_reserve():
    model, policies = read_example("stresses")
    rows = [
        reference.value(model, policies["midway"], scenario=name) for name in ["base", *model["scenarios"]]
    ]
    assert len({round(row["reserve"]) for row in rows}) == len(rows)


def test_the_solvency_example_charges_each_of_the_seven_risks():
    model, policies = read_example("solvency")
    folder = DATA / "examples/solvency"
    found = thiele.value(folder / "model.toml", folder / "policies.csv", outputs="totals", quiet=True)

    def reserves(scenario):
        return np.array(
            [reference.value(model, one, scenario=scenario)["reserve"] for one in policies.values()]
        )

    base, charges = reserves("base"), {}
    for risk, scenarios in model["capital"]["risks"].items():
        rises = [reserves(name) - base for name in listed(scenarios)]
        is_offsetting = risk in model["capital"]["offsetting"]
        charges[risk] = max((rise if is_offsetting else rise.clip(0)).sum() for rise in rises)
    assert len(charges) == 7 and min(charges.values()) > 0
    assert {risk: own["charge"] for risk, own in found.run["capital"]["risks"].items()} == pytest.approx(
        charges, rel=1e-9
    )


def value_example(name, **options):
    folder = DATA / "examples" / name
    return thiele.value(folder / "model.toml", folder / "policies.csv", quiet=True, **options)


@pytest.mark.parametrize("name", SAVINGS)
def test_a_savings_example(name):
    model, policies = read_example(name)
    result = value_example(name, outputs="policies")
    for row in result.policies.to_dict("records"):
        expected = reference.value(model, policies[row["policy_id"]], scenario=row["scenario"])
        assert {column: row[column] for column in expected} == pytest.approx(expected, rel=1e-9)
    assert result.run["warnings"] == []


def test_the_profit_test_has_a_strain_and_a_return():
    model, policies = read_example("profit-test")
    result = value_example("profit-test", scenarios="none")
    expected = reference.profit_totals(model, list(policies.values()))
    assert result.totals[["npv", "irr"]].iloc[0].to_dict() == pytest.approx(expected, rel=1e-9)
    assert result.projection["profit"][0] < 0 < expected["npv"]


def test_an_edited_file_is_never_overwritten(tmp_path):
    model, policies = example("term", tmp_path).files
    assert example("term", tmp_path).files == (model, policies)
    model.unlink()
    policies.write_text("mine")
    with pytest.raises(InputError, match="already there"):
        example("term", tmp_path)
    assert (list(tmp_path.iterdir()), policies.read_text()) == ([policies], "mine")


def test_a_wrong_name_or_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'endowment'"):
        example("endowmnet", tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        example("term", tmp_path / "file")


def test_the_demo_values_its_book_as_the_office_example_does(tmp_path):
    shown = thiele.demo(40, tmp_path).policies
    expected = thiele.value(DATA / "examples/office/model.toml", office_book(40), scenarios="none").policies
    assert shown["product"].nunique() == 5
    assert shown["reserve"].tolist() == expected["reserve"].tolist()


def test_the_demo_book_is_seeded_and_written_in_groups(tmp_path, monkeypatch):
    monkeypatch.setattr("thiele.analysis.demo.inputs._GROUP_ROWS", 100)
    book = write_demo_inputs(tmp_path, 201)[1]
    first = book.read_bytes()
    assert pq.read_metadata(book).num_row_groups == 3
    assert pq.read_table(book)["policy_id"].to_pylist() == list(range(1, 202))
    assert write_demo_inputs(tmp_path, 201)[1].read_bytes() == first


@pytest.mark.parametrize("name", ["demo-model.toml", "demo-policies.parquet"])
def test_the_demo_leaves_a_users_file_alone(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="already there"):
        write_demo_inputs(tmp_path, 10)
    assert (tmp_path / name).read_text() == "mine"


def test_the_demo_replaces_the_model_that_an_earlier_release_wrote(tmp_path, monkeypatch):
    (tmp_path / "demo-model.toml").write_bytes(earlier := b"format = 1\n")
    monkeypatch.setattr("thiele.analysis.demo.inputs._EARLIER_MODELS", {hashlib.sha256(earlier).hexdigest()})
    assert "unit_linked" in write_demo_inputs(tmp_path, 10)[0].read_text()
