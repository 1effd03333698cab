"""A movement's steps on small books, by identities and by ordinary valuations of the models in between."""

import copy
import tomllib

import pandas as pd
import pytest

import thiele
from analysis.pages import Page
from thiele.analysis.movement import amounts
from thiele.cli.movement_summary import print_movement

OLD = tomllib.loads("""format = 1
valuation_date = 2026-09-30
tables.mortality = { age = [0, 50], value = [0.01, 0.02], extend = true }
assumptions = { interest = 0.04, q = "mortality", upkeep = 30 }

[products.cover]
states = ["alive", "dead"]
step = "quarter"
transitions.death = { from = "alive", to = "dead", q = "q" }
cashflows.premiums = { kind = "premium", in = "alive", amount = "premium", frequency = 4 }
cashflows.claims = { on = "death", amount = "size" }

[products.annuity]
states = ["alive", "widowed", "dead"]
step = "quarter"
transitions.death = { from = "alive", to = "widowed", q = "q" }
transitions.second = { from = "widowed", to = "dead", q = 0.03 }
cashflows.pension = { in = ["alive", "widowed"], amount = "size / 20", frequency = 4 }
cashflows.expenses = { kind = "expense", in = "alive", amount = "upkeep" }
""")
BOOK = pd.DataFrame(
    {
        "policy_id": ["1", "2", "3", "4"],
        "product": ["cover", "cover", "annuity", "annuity"],
        "entry_age": [45, 48, 60, 49],
        "term": [10, 5, 8, 6],
        "duration": [2, 0, 1.5, 0.25],
        "state": "alive",
        "count": [1.0, 2.0, 1.0, 3.0],
        "size": [1e5, 5e4, 2e5, 1e5],
        "premium": [1200.0, 900.0, 0.0, 0.0],
    }
)
AGED = BOOK.assign(duration=BOOK["duration"] + 0.25)
FIRST = ["opening", "cash_flows", "interest", "unpaid", "experience", "data", "new_business", "rebasing"]
ROUNDING = 1e-9  # on reserves of about 1e5


def changed(model=OLD, **changes):
    """The model at the new date. A key is a path with __ for its dots, and None removes it."""
    model = copy.deepcopy(model) | {"valuation_date": "2026-12-31"}
    for path, value in changes.items():
        *sections, name = path.split("__")
        section = model
        for key in sections:
            section = section.setdefault(key, {})
        section.pop(name) if value is None else section.update({name: value})
    return model


def steps(new=None, new_book=AGED, old=OLD, old_book=BOOK, **options):
    """By step, and then by product."""
    table = thiele.movement(old, old_book, new or changed(), new_book, **{"quiet": True} | options)
    found = table.pivot_table("amount", "step", "product", sort=False)
    assert found.iloc[:-1].sum().tolist() == pytest.approx(found.loc["closing"].tolist(), abs=ROUNDING)
    return found


def reserve(model, book=AGED):
    return thiele.value(model, book, quiet=True).totals["reserve"].sum()


def so_far(found, step):
    return pytest.approx(found.loc[:step].sum().sum(), abs=ROUNDING)


def moving(found):
    return [step for step, row in found.iterrows() if row.abs().max() > ROUNDING]


def test_a_book_that_ages_as_expected_moves_only_by_its_cash_flows_and_interest():
    covers = BOOK["product"] == "cover"
    found = steps(new_book=AGED[covers].assign(count=BOOK["count"] * 0.99**0.25), old_book=BOOK[covers])
    assert list(found.index) == [*FIRST, "other", "closing"]
    assert moving(found) == ["opening", "cash_flows", "interest", "closing"]
    premiums, claims = (1200 + 2 * 900) / 4, 2e5 * (1 - 0.99**0.25)
    assert found["cover"]["cash_flows"] == pytest.approx(premiums - claims)
    earned = (found["cover"]["opening"] + premiums) * (1.04**0.25 - 1)
    assert found["cover"]["interest"] == pytest.approx(earned)


def test_splitting_a_policy_into_two_rows_changes_nothing():
    def split(book):
        shares = {"a": 0.3, "b": 0.7}.items()
        return pd.concat(
            book.assign(policy_id=book["policy_id"] + k, count=book["count"] * s) for k, s in shares
        )

    new, book = changed(assumptions__q="1.1 * mortality"), AGED.assign(size=1e5).iloc[1:]
    parted = steps(new, split(book), old_book=split(BOOK)).to_numpy()
    assert parted == pytest.approx(steps(new, book).to_numpy(), abs=ROUNDING)


def test_dated_extracts_in_other_formats_match_on_the_ids_text(tmp_path):
    issued = ["2024-10-01", "2026-10-01", "2025-04-01", "2026-07-01"]
    dated = BOOK.drop(columns="duration").assign(issue_date=issued)
    dated.assign(policy_id=[1, 2, 3, 4]).to_parquet(tmp_path / "old.parquet")
    extract = dated.rename(columns={"policy_id": "Number", "size": "Sum"}).iloc[::-1]
    extract.assign(issue_date=pd.to_datetime(extract["issue_date"]).dt.strftime("%d/%m/%Y")).to_csv(
        tmp_path / "new.csv", index=False
    )
    new = changed(columns={"policy_id": "number", "size": "sum"}, date_format="%d/%m/%Y", valuation_date=None)
    found = steps(new, tmp_path / "new.csv", old_book=tmp_path / "old.parquet", dates="2026-09-30,2026-12-31")
    assert found.to_numpy() == pytest.approx(steps().to_numpy(), abs=ROUNDING)


def test_names_change_in_the_new_models_order_after_those_listed(capsys):
    table = {"age": [0, 50], "value": [0.01, 0.03], "extend": True}
    assumptions = {"upkeep": 40, "q": "1.2 * mortality", "interest": 0.04}
    new = changed(tables__mortality=table, assumptions=assumptions)
    assert list(steps(new).index) == [*FIRST, "mortality", "upkeep", "q", "other", "closing"]
    found = steps(new, steps="q,interest", quiet=False)
    assert list(found.index) == [*FIRST, "q", "mortality", "upkeep", "other", "closing"]
    assert "'interest' has no step of its own" in capsys.readouterr().err
    assert reserve(changed(assumptions__q="1.2 * mortality")) == so_far(found, "q")
    assert reserve(changed(new, assumptions__upkeep=30)) == so_far(found, "mortality")
    assert "other" not in moving(found)


def test_a_name_is_unchanged_if_only_its_spelling_or_its_file_is(tmp_path):
    (tmp_path / "q.csv").write_text("age,qx\n0,0.01\n50,0.02\n")
    table = {"file": str(tmp_path / "q.csv"), "keys": ["age"], "extend": True}
    old = changed(tables__mortality=table, valuation_date="2026-09-30")
    new = changed(assumptions__q=" (mortality)", assumptions__upkeep="30.0")
    assert list(steps(new, old=old).index) == [*FIRST, "other", "closing"]


def test_interest_comes_in_with_all_that_it_reads():
    own = {"products__annuity__assumptions": {"interest": "interest + spread"}, "assumptions__spread": 0.01}
    rebased = changed(assumptions__interest="upkeep / 1000", assumptions__upkeep=50, **own)
    found = steps(changed(rebased, assumptions__q=0.02))
    assert list(found.index) == [*FIRST, "q", "other", "closing"]
    assert reserve(rebased) == so_far(found, "rebasing")


def test_t_starts_again_only_in_rebasing():
    old = changed(assumptions__upkeep="30 * 1.1 ** t", valuation_date="2026-09-30")
    found = steps(changed(old), old=old)
    assert reserve(changed(assumptions__upkeep="30 * 1.1 ** (t + 0.25)")) == so_far(found, "new_business")
    assert reserve(changed(old)) == so_far(found, "rebasing")


@pytest.mark.parametrize("years", ["year - 2026", "years('2026-01-01', valuation_date) + t"])
def test_a_formula_by_the_calendar_moves_nothing(years):
    old = changed(assumptions__upkeep=f"30 * 1.1 ** ({years})", valuation_date="2026-09-30")
    assert not {"data", "rebasing", "other"} & set(moving(steps(changed(old), old=old)))


def test_a_discount_factor_may_take_the_place_of_interest():
    new = changed(assumptions__interest=None, assumptions__discount="1.05 ** -t")
    expected = steps(changed(assumptions__interest=0.05)).to_numpy()
    assert steps(new).to_numpy() == pytest.approx(expected, abs=ROUNDING)
    old = changed(new, assumptions__discount="1.04 ** -t", valuation_date="2026-09-30")
    assert steps(new, old=old).to_numpy() == pytest.approx(expected, abs=ROUNDING)


def test_a_new_name_comes_in_with_the_first_step_that_reads_it():
    ratings = {"assumptions__rating": "2 * half", "assumptions__half": 0.6}
    rated = changed(
        assumptions__q="rating * mortality", products__cover__assumptions={"half": 0.7}, **ratings
    )
    found = steps(changed(rated, assumptions__upkeep="30 * rating"))
    assert list(found.index) == [*FIRST, "q", "upkeep", "other", "closing"]
    assert reserve(rated) == so_far(found, "q")
    assert "other" not in moving(found)


def test_a_column_may_become_an_assumption():
    found = steps(changed(assumptions__size=1e5), AGED.drop(columns="size"))
    assert reserve(changed(), AGED.assign(size=1e5)) == so_far(found, "data")


def test_a_name_that_is_also_a_steps_is_told_apart():
    old = changed(assumptions__q="data * mortality", assumptions__data=1, valuation_date="2026-09-30")
    assert list(steps(changed(old, assumptions__data=2), old=old).index)[len(FIRST)] == "assumptions.data"


def test_a_missing_premium_is_solved_on_the_old_model_and_held_until_other():
    old_book, new_book = BOOK.drop(columns="premium"), AGED.drop(columns="premium")
    new = changed(assumptions__q="2 * mortality")
    found = steps(new, new_book, old_book=old_book)
    premiums = thiele.value(OLD, old_book, quiet=True).policies["premium"]
    assert reserve(new, new_book.assign(premium=premiums)) == so_far(found, "q")
    assert reserve(new, new_book) == so_far(found, "other")
    assert "data" not in moving(found)


def test_a_policy_that_changes_product_moves_in_data():
    book = AGED.assign(product=["annuity", "cover", "annuity", "annuity"], state=["widowed", *["alive"] * 3])
    found, usual = steps(new_book=book), steps()
    assert found.loc["experience"].tolist() == pytest.approx(usual.loc["experience"].tolist(), abs=ROUNDING)
    assert found.loc["data"].tolist() == pytest.approx([-reserve(OLD, AGED[:1]), reserve(OLD, book[:1])])


def test_a_product_of_one_model_alone():
    new = changed(products__annuity=None, products__pension=OLD["products"]["annuity"], assumptions__q=0.05)
    book = AGED.replace("annuity", "pension")
    found = steps(new, book)
    assert moving(found[["pension"]]) == ["new_business", "closing"]
    assert found["pension"]["new_business"] == pytest.approx(reserve(new, book[2:]))
    assert found["annuity"]["data"] == pytest.approx(-reserve(OLD, AGED[2:]))
    assert not found["annuity"]["new_business":].any()


def test_models_with_no_product_in_common():
    new = changed(products={"pension": OLD["products"]["annuity"]}, assumptions__q=0.05, tables=None)
    found = steps(new, AGED.drop(columns="product"))
    assert moving(found[["pension"]]) == ["new_business", "closing"]


def test_a_step_spares_the_products_that_it_cannot_change(monkeypatch):
    sizes, original = [], amounts.base_values

    def counted(plan, batch, *rest):
        sizes.append(batch.size)
        return original(plan, batch, *rest)

    monkeypatch.setattr(amounts, "base_values", counted)
    steps()
    unchanged = sum(sizes)
    sizes.clear()
    assert steps(changed(assumptions__upkeep=40, assumptions__spare=1))["cover"]["upkeep"] == 0
    assert sum(sizes) == unchanged + 2


def test_one_date_gives_the_changes_of_basis_alone(capsys):
    found = steps(changed(assumptions__upkeep=40), BOOK, dates=["2026-12-31"] * 2, quiet=False)
    assert moving(found) == ["opening", "upkeep", "closing"]
    assert "no time passes" in capsys.readouterr().err


def test_files_and_threads_do_not_change_the_result(tmp_path):
    for name, book in {"old": BOOK, "new": AGED[::-1]}.items():
        (tmp_path / name).mkdir()
        for k in range(len(book)):
            book[k : k + 1].to_parquet(tmp_path / name / f"{k}.parquet", index=False)
    found = [steps(None, tmp_path / "new", old_book=tmp_path / "old", threads=n) for n in (1, 3)]
    assert found[0].equals(found[1])
    assert found[0].to_numpy() == pytest.approx(steps().to_numpy(), abs=ROUNDING)


def test_a_shock_that_overruns_gets_its_warning(capsys):
    steps(changed(assumptions__q="mortality * (2 if t < 0.1 else 1)"), quiet=False)
    said = capsys.readouterr().err
    assert "at the new date: In the product 'cover', the rate of 'death' compares t with 0.1" in said
    assert "at the old date" not in said


def test_ids_that_never_match_get_a_warning(capsys):
    found = steps(new_book=AGED.assign(policy_id=["01", "02", "03", "04"]), quiet=False)
    assert "no policy_id is in both files" in capsys.readouterr().err
    assert found.loc["new_business"].tolist() == pytest.approx(found.loc["closing"].tolist())


CIRCLE = changed(assumptions__q="upkeep / 3000", valuation_date="2026-09-30")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": "2026-12-31,2026-09-30"}, "2026-09-30, is before the old one.*\nGive the earlier date"),
        ({"dates": "2026-09-30,2026-12-30"}, "2.97 months apart, which is not a whole number"),
        ({"dates": "2026-09-30"}, "--dates: '2026-09-30' is not two dates"),
        ({"dates": "2026-09-30,31/12/2026"}, "--dates: '31/12/2026' is not a date"),
        ({"new": changed(valuation_date=None)}, "the model has no valuation date"),
        ({"new": changed(assumptions__upkeep=1), "steps": ["upkep"]}, "Did you mean 'upkeep'"),
        ({"old_book": BOOK.drop(columns="policy_id")}, "the old policies: there is no column policy_id"),
        ({"old_book": BOOK.assign(policy_id=[*"1232"])}, r"old policies, row 4 \(policy 2\).*also in row 2"),
        ({"new_book": AGED.assign(policy_id=["9", " 9", "3", "3"])}, r"new policies, row 2 \(policy 9\)"),
        ({"new_book": AGED.assign(policy_id=["1", "2", " ", "4"])}, "row 3: the policy_id is empty"),
        ({"new_book": AGED.assign(size=[1, None, 1, 1])}, r"row 2 \(policy 2\), column size(?!.*\n.*skip)"),
        ({"new_book": AGED[:0]}, "there are no policies"),
        ({"new": changed(scenarios={"up": {"qq": 1}})}, "no formula uses 'qq'"),
        (
            {
                "new": changed(products__annuity__states=["alive", "widowed", "dead", "lost"]),
                "new_book": AGED.assign(state=["alive"] * 3 + ["lost"]),
            },
            "row 4.*value the new policies on the old model",
        ),
        (
            {"old": CIRCLE, "new": changed(assumptions={"interest": 0, "upkeep": "q * 3000", "q": 0.01})},
            "by way of itself.*in the step 'upkeep'.*\nChoose another order with --steps",
        ),
        ({"out": "movement.txt"}, "End it in .csv or .parquet or .xlsx or .html"),
    ],
)
def test_a_mistake_gets_its_cause(options, message):
    with pytest.raises(thiele.InputError, match=message):
        steps(**options)


def test_an_input_is_never_overwritten(tmp_path):
    BOOK.to_csv(path := tmp_path / "old.csv", index=False)
    with pytest.raises(thiele.InputError, match="this is an input"):
        steps(old_book=path, out=path)


def test_the_file_the_page_and_the_terminal_show_the_same_steps(tmp_path, capsys):
    name = "<b>annuity"
    old = changed(products__annuity=None, valuation_date="2026-09-30")
    old["products"][name] = OLD["products"]["annuity"]
    inputs = [old, BOOK.replace("annuity", name), changed(old), AGED.replace("annuity", name)]
    table = thiele.movement(*inputs, out=tmp_path / "m.csv")
    assert pd.read_csv(tmp_path / "m.csv").equals(table)
    whole = table.groupby("step", sort=False)["amount"].sum()
    thiele.movement(*inputs, out=tmp_path / "m.html")
    page = Page((tmp_path / "m.html").read_text())
    assert page.column("amount") == pytest.approx(whole.tolist(), abs=0.5)
    assert (page.tags["i"], page.tags["b"], name in page.texts) == (3 * len(whole), 0, True)
    print_movement(table)
    assert capsys.readouterr().out.split()[-1] == f"{whole['closing']:,.0f}"
