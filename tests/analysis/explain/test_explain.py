"""`explain` and `matrix`, on products whose probabilities can be had by plain matrix algebra."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from python_calamine import CalamineWorkbook
from scipy.linalg import expm

import thiele
from analysis.pages import Page
from runs import books

STATES = ["well", "ill", "dead"]
ROUNDING, SOLVER = 1e-12, 1e-7  # the second is the model's default tolerance


def model(step):
    rate = "mu" if step == "continuous" else "q"
    arrows = {"falls": (0, 1, 0.1), "recovers": (1, 0, 0.3), "dies": (0, 2, "dying"), "fails": (1, 2, 0.2)}
    product = {
        "states": STATES,
        "step": step,
        "decrements": "dependent",
        "transitions": {
            name: {"from": STATES[i], "to": STATES[j], rate: q} for name, (i, j, q) in arrows.items()
        },
        "cashflows": {
            "premiums": {"kind": "premium", "in": "well", "amount": "premium"},
            "income": {"in": "ill", "amount": 500, "paid": "arrears"},
            "claims": {"on": ["dies", "fails"], "amount": 1000, "paid": "year_end"},
            "diagnosis": {"on": "falls", "amount": "200 * 1.02 ** t"},
            "maturity": {"in": "well", "at": "term", "amount": 300},
        },
    }
    assumptions = {"interest": "0.03 + 0.001 * t", "dying": "0.001 * floor(age)"}
    return thiele.load({"format": 1, "assumptions": assumptions, "products": {"cover": product}})


MODELS = {step: model(step) for step in ("year", "month", "continuous")}


def generator(age):
    moves = np.array([[0, 0.1, 0.001 * age], [0.3, 0, 0.2], [0, 0, 0]])
    return moves - np.diag(moves.sum(axis=1))


def one_year(step, age):
    if step == "continuous":
        return expm(generator(age))
    steps = {"year": 1, "month": 12}[step]
    leaving = -np.diag(generator(age))[:2, None]
    share = np.vstack([(1 - (1 - leaving) ** (1 / steps)) / leaving, [0]])
    return np.linalg.matrix_power(np.eye(3) + share * generator(age), steps)


def one_policy(**columns):
    return pd.DataFrame([{"policy_id": "A", "entry_age": 40, "term": 6, "duration": 2} | columns])


@pytest.mark.parametrize("step", MODELS)
@pytest.mark.parametrize("state", STATES[:2])
@pytest.mark.parametrize("duration", [0, 2, 2.37, 5.99, 6, -1.3, 7])
def test_the_steps_add_up_to_the_policys_result(step, state, duration):
    policy = one_policy(duration=duration, state=state if duration >= 0 else "well", count=2.5)
    result = thiele.value(MODELS[step], policy, outputs="policies", quiet=True).policies.iloc[0]
    steps = thiele.explain(MODELS[step], policy, "A")
    values = result.filter(like="pv_").astype(float)
    close = {"abs": (SOLVER if step == "continuous" else ROUNDING) * values.max()}
    assert values.any() == (duration < 6 or (duration, state) == (6, "well"))
    assert steps[values.index].sum().tolist() == pytest.approx(values.tolist(), **close)
    facts = steps.attrs["facts"]
    assert facts["reserve (expired)" if duration > 6 else "reserve"] == result["reserve"]
    if 0 <= duration <= 6:
        assert (steps["t"][0], steps[f"in_{state}"][0]) == (0, 1)
        assert 2.5 * steps[f"reserve_{state}"][0] == pytest.approx(result["reserve"], **close)


def test_each_column_of_a_yearly_product_by_hand():
    steps, t = thiele.explain(MODELS["year"], one_policy(premium=100), "A"), np.arange(5)
    held = np.array([np.eye(3)[0]] * 5)
    for year in t[1:]:
        held[year] = held[year - 1] @ one_year("year", 41 + year)
    discount, running = (1.03 + 0.001 * t) ** -t, t < 4
    expected = {"t": t, "duration": 2 + t, "age": 42 + t, "dying": 0.001 * (42 + t), "discount": discount}
    expected |= {f"in_{state}": held[:, i] for i, state in enumerate(STATES)}
    expected |= {
        "rate_dies": np.where(running, expected["dying"], np.nan),
        "pv_premiums": 100 * held[:, 0] * discount * running,
        "cf_income": 500 * np.append(held[1:, 1], 0),  # arrears belong to the row before
        "cf_claims": 1000 * np.append(np.diff(held[:, 2]), 0),
        "cf_maturity": 300 * held[:, 0] * ~running,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(steps[name], values, rtol=ROUNDING, err_msg=name)
    assert steps["reserve_well"].iloc[-1] == pytest.approx(300, rel=ROUNDING)


@pytest.mark.parametrize("step", MODELS)
def test_matrices_are_products_of_the_years_also_past_the_term(step):
    table = thiele.matrix(MODELS[step], one_policy(), "A", 7)
    assert table.iloc[10, :3].tolist() == [2, "well", "ill"]
    product = np.eye(3)
    for year, found in enumerate(table["probability"].to_numpy().reshape(7, 3, 3)):
        product = product @ one_year(step, 42 + year)
        np.testing.assert_allclose(found, product, rtol=0, atol=SOLVER if step == "continuous" else ROUNDING)


@pytest.mark.parametrize(
    ("duration", "stays"),
    [
        (2.25, {42: 0.75, 43: 1, 44: 0.25}),
        (-0.5, {40: 1, 41: 0.5}),
        (-3, {}),
    ],
)
def test_matrices_count_from_the_valuation_date_and_nothing_moves_before_issue(duration, stays):
    table = thiele.matrix(MODELS["continuous"], one_policy(duration=duration), "A", 2)
    product = np.eye(3)
    for age, years in stays.items():
        product = product @ expm(generator(age) * years)
    np.testing.assert_allclose(table["probability"][9:], product.ravel(), rtol=0, atol=SOLVER)


def test_set_and_date_reach_the_policy():
    policy = one_policy(issue_date="2020-01-01").drop(columns="duration")
    options = {"date": "2022-12-31", "set": {"dying": "2 * dying"}}
    assert thiele.explain(MODELS["year"], policy, "A", **options)["rate_dies"][0] == pytest.approx(0.086)
    assert thiele.matrix(MODELS["year"], policy, "A", 1, **options)["probability"][2] == pytest.approx(0.086)


def aged(ids):
    table = pa.table({"entry_age": [30, 40, 50], "term": [2] * 3})
    return table if ids is None else table.append_column("policy_id", pa.array(ids))


@pytest.mark.parametrize(
    ("ids", "wanted"),
    [
        (["7", "007", "07"], "007"),
        (["007", " 7 ", None], 7),
        ([2**60, 2**60 + 1, None], str(2**60 + 1)),
        ([1.0, 7.0, 7.5], 7),
        (pa.array(["a", "b", "c"]).dictionary_encode(), "b"),
        (pa.array(["a", " b", "c"], pa.large_string()), "b"),
        (pa.array(["a", "b", "c"], pa.string_view()), "b"),
        (["a", "b", "b"], "b"),
        (None, 2),
    ],
)
def test_a_policy_is_found_by_its_id_as_written(ids, wanted):
    assert thiele.explain(MODELS["year"], aged(ids), wanted)["age"][0] == 40


@pytest.mark.parametrize(
    ("ids", "wanted"),
    [
        (["007", "07", "x"], 7),
        ([1, 2, 3], "x"),
        ([1, 2, 3], "9" * 30),
        ([5, 6, 7], "007"),
        ([15, 16, 17], "0x10"),
        (None, 4),
        (None, "x"),
        (pa.nulls(3), 1),
    ],
)
def test_an_absent_id_is_not_taken_for_a_like_one(ids, wanted):
    with pytest.raises(thiele.InputError, match="no policy has the id"):
        thiele.explain(MODELS["year"], aged(ids), wanted)


def test_rows_are_numbered_across_files_and_a_repeated_id_is_mentioned(tmp_path, capsys):
    folder = books.write_files(tmp_path / "numbered", [aged(None)] * 2)
    assert (
        thiele.explain(MODELS["year"], folder, 5).attrs["facts"]["found in"].endswith("0001.parquet, row 2")
    )
    thiele.explain(MODELS["year"], books.write_files(folder, [aged(["a", "b", "c"])] * 2), "b")
    assert "2 rows have the id 'b'" in capsys.readouterr().err


def test_only_the_policys_own_faults_matter():
    book = pd.concat([one_policy(), one_policy(policy_id="B", term=0)])
    for function, more in ((thiele.explain, ()), (thiele.matrix, (1,))):
        assert len(function(MODELS["year"], book, "A", *more))
        with pytest.raises(thiele.InputError, match=r"row 2 \(policy B\), column term"):
            function(MODELS["year"], book, "B", *more)


@pytest.mark.parametrize("years", [0, -1, 151, 1.5, "3"])
def test_bad_years_are_refused(years):
    with pytest.raises(thiele.InputError, match=r"--years.*1 to 150"):
        thiele.matrix(MODELS["year"], one_policy(), "A", years)


def test_each_kind_of_file_holds_the_steps(tmp_path):
    def written(name):
        return thiele.explain(MODELS["year"], one_policy(duration=0), "A", out=tmp_path / name)

    pd.testing.assert_frame_equal(written("a.parquet"), pd.read_parquet(tmp_path / "a.parquet"))
    pd.testing.assert_frame_equal(written("a.csv"), pd.read_csv(tmp_path / "a.csv"), check_dtype=False)
    steps = written("a.xlsx")
    header, *rows = CalamineWorkbook.from_path(tmp_path / "a.xlsx").get_sheet_by_index(0).to_python()
    assert (header, rows[1]) == (list(steps), pytest.approx(steps.iloc[1].tolist()))
    written("a.html")
    page = Page((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert page.column("age") == list(range(40, 47))
    assert float(next(filter(None, page.texts[page.texts.index("reserve") + 1 :]))) == 0  # not 1e-13


def test_a_bad_destination_is_refused(tmp_path):
    one_policy().to_csv(book := tmp_path / "book.csv", index=False)
    for out, words in ((book, "is an input"), (tmp_path / "a.pdf", "does not end in a format")):
        with pytest.raises(thiele.InputError, match=words):
            thiele.explain(MODELS["year"], book, "A", out=out)
        with pytest.raises(thiele.InputError, match=words):
            thiele.matrix(MODELS["year"], book, "A", 1, out=out)
