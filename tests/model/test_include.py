import hashlib
import tomllib
from pathlib import Path

import pytest

import thiele

MAIN = 'format = 1\ninclude = ["basis/shared.toml"]\n'
SHARED = """
include = ["tables/rates.toml"]
assumptions = { interest = 0.25, q = "rates", is_loaded = true }
columns = { "Sum Assured" = "cover" }
scenarios.up.q = "2 * q"

[products.cover]
states = ["alive", "dead"]
step = "year"
transitions.death = { from = "alive", to = "dead", q = "q" }
cashflows.claims = { on = "death", amount = "sum_assured * (1.5 if is_loaded else 1)" }
"""
FILES = {
    "model.toml": MAIN,
    "basis/shared.toml": SHARED,
    "basis/tables/rates.toml": 'tables.rates = { by = "sex", M = "men.csv", F = { file = "../women.csv" } }',
    "basis/tables/men.csv": "age,q\n40,0.1\n41,0.2\n",
    "basis/women.csv": "age,q\n40,0.05\n41,0.1\n",
    "book.csv": "sex,entry_age,term,cover\nM,40,1,1000\nF,40,1,1000\n",
}


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(changes=None):
        for name, text in (FILES | (changes or {})).items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(text.encode())

    return write


def reserves(model="model.toml", **options):
    return thiele.value(model, "book.csv", quiet=True, **options).policies["reserve"].tolist()


def refusal():
    with pytest.raises(thiele.InputError) as caught:
        reserves()
    return str(caught.value).replace("\\", "/")


def test_each_files_paths_start_from_itself(save):
    save()
    assert reserves() == pytest.approx([120, 60, 240, 120])
    assert reserves(tomllib.loads(MAIN)) == reserves()


def test_the_including_file_wins_name_by_name(save):
    own = 'assumptions = { interest = 0, is_loaded = false }\ncolumns.sum_assured = "2 * cover"\n'
    save({"model.toml": MAIN + own + 'scenarios = { up = false, down = { q = "q / 2" } }'})
    assert reserves() == pytest.approx([200, 100, 100, 50])


def test_an_included_interest_can_give_way_to_a_discount_factor(save):
    save({"model.toml": MAIN + 'assumptions = { interest = false, discount = "0.5 ** t" }'})
    assert reserves(scenarios="none") == pytest.approx([75, 37.5])


def test_a_file_is_read_once_and_those_that_include_it_win(save):
    main = 'format = 1\ninclude = ["a.toml", "b.toml", "basis/../basis/shared.toml"]'
    include = 'include = ["basis/shared.toml"]\nvaluation_date = 2026-12-31\n'
    save({"model.toml": main, "a.toml": include + "assumptions.interest = 0", "b.toml": include})
    assert reserves(scenarios="none") == pytest.approx([150, 75])


def test_the_runs_model_stands_alone_and_every_file_has_its_digest(save):
    heir = '[products.heir]\nlike = "cover"\nassumptions.q = "q + 0.1"\n'
    book = "product,sex,entry_age,term,cover\ncover,M,40,1,1000\nheir,F,40,1,1000\n"
    bundled = 'tables.other = "bundled:tmi-2011"\n'
    save({"model.toml": MAIN + bundled + heir, "book.csv": book})
    result = thiele.value("model.toml", "book.csv", "runs/first", quiet=True)
    digests = {item["path"]: item["sha256"] for item in result.run["inputs"]}
    for name in ("model.toml", "basis/shared.toml", "basis/tables/rates.toml"):
        assert digests[str(Path(name))] == hashlib.sha256(Path(name).read_bytes()).hexdigest()
        Path(name).unlink()
    assert reserves("runs/first/model.toml") == result.policies["reserve"].tolist()
    assert reserves("runs/first/model.toml") == pytest.approx([120, 180, 240, 360])


def test_resuming_notices_a_changed_included_file(save):
    save()
    reserves(out="run")
    assert reserves(out="run", resume=True) == pytest.approx([120, 60, 240, 120])
    save({"basis/shared.toml": SHARED.replace("0.25", "0.2")})
    with pytest.raises(thiele.InputError, match=r"the included file basis.shared\.toml has changed"):
        reserves(out="run", resume=True)


BOTH = 'format = 1\ninclude = ["basis/shared.toml", "other.toml"]\n'


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.toml": BOTH}, "model.toml, include: other.toml cannot be included: there is no such file"),
        ({"model.toml": "format = 1\ninclude = 3"}, "model.toml, include: a name or a list of names"),
        ({"model.toml": MAIN.replace("/shared", "\\tables")}, "model.toml, include: a backslash"),
        (
            {"model.toml": MAIN[11:], "basis/shared.toml": "format = 1" + SHARED},
            "model.toml: the model does not",
        ),
        ({"basis/shared.toml": "format = 2" + SHARED}, "basis/shared.toml, format: the model has format 2"),
        ({"basis/shared.toml": "x = " + SHARED}, "basis/shared.toml, row 1: this is not valid TOML"),
        (
            {"basis/shared.toml": "tolerence = 1" + SHARED},
            "basis/shared.toml, tolerence: this key is unknown",
        ),
        ({"basis/shared.toml": SHARED.replace("2 * q", "2 *")}, "basis/shared.toml, scenarios.up.q: "),
        ({"basis/shared.toml": SHARED.replace("year", "day")}, "basis/shared.toml, products.cover.step: "),
        ({"basis/tables/rates.toml": "tables.rates = 3"}, "basis/tables/rates.toml, tables.rates: "),
        (
            {"basis/shared.toml": SHARED.replace('"rates"', '"ratez"')},
            "model.toml, assumptions.q in basis/shared.toml: 'ratez' is no assumption",
        ),
        (
            {"model.toml": BOTH, "other.toml": "assumptions.interest = 0"},
            "other.toml, assumptions.interest: 'interest' is also defined in basis/shared.toml",
        ),
        (
            {
                "model.toml": BOTH,
                "other.toml": "decimal = ','",
                "basis/shared.toml": "decimal = '.'" + SHARED,
            },
            "other.toml, decimal: 'decimal' is also defined in basis/shared.toml",
        ),
        (
            {"model.toml": MAIN + "assumptions.rates = 0.1"},
            "model.toml, assumptions.rates: 'rates' is an assumption here, and a table in basis/tables",
        ),
        (
            {"model.toml": BOTH, "other.toml": 'include = ["model.toml"]'},
            "other.toml, include: the files include one another in a circle: other.toml -> model.toml",
        ),
        (
            {"model.toml": MAIN + "products.cover.assumptions.q = 0"},
            "model.toml, products.cover: this would replace the whole",
        ),
        ({"model.toml": MAIN + "scenarios.upp = false"}, "model.toml, scenarios.upp: false removes"),
        (
            {"model.toml": BOTH + "#" * 3_000_000, "other.toml": "#" * 3_000_000},
            "model.toml, include: with the files that it includes, the model passes the limit of 5 MB",
        ),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_an_error_names_the_file_and_its_key(save, changes, message):
    save(changes)
    found = refusal()
    assert found.startswith(message)
    assert "\n\n" not in found


def test_a_bad_row_names_the_included_formula(save):
    save({"basis/shared.toml": SHARED.replace('"rates"', '"log(-rates)"')})
    assert "assumptions.q in basis/shared.toml" in refusal()


def test_a_problem_of_a_whole_product_names_the_file_that_has_it(save):
    save({"basis/shared.toml": SHARED.replace("interest = 0.25", 'interest = "age / 1000"')})
    with pytest.raises(thiele.InputError) as caught:
        thiele.value("model.toml", "book.csv", quiet=True)
    assert [problem.key for problem in caught.value.problems] == [
        f"products.cover in {Path('basis/shared.toml')}"
    ]
