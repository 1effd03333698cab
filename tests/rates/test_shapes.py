"""Grids, filters, survivors, select rows, improvement factors and joins."""

import math

import numpy as np
import pytest

ESTIMATES = """from,to,age,exposure,transitions,mu,lower,upper
healthy,sick,40,100,2,0.02,0.002,0.07
healthy,sick,41,50,2,0.04,0.005,0.14
healthy,dead,40,100,1,0.01,0.0003,0.06
"""


def names(table):
    return [key.name for key in table.keys]


def test_a_grid_by_numbers(read):
    table = read(content="Sex,Age,1,2,3+\nM,40,0.1,0.2,0.3\nM,41,0.4,,0.6\n", across="Policy year")
    assert names(table) == ["sex", "age", "policy_year"]
    assert table.lookup(sex="M", age=40, policy_year=9) == 0.3
    assert math.isnan(table.lookup(sex="M", age=41, policy_year=2))


def test_a_grid_by_words_can_be_ordered_and_filtered(read):
    grid = "age,Non-smoker,Smoker\n40,0.1,0.2\n41,0.3,0.4\n"
    assert read(content=grid, across="habit").lookup(age=41, habit="non-smoker") == 0.3
    assert names(read(content=grid, across="habit", keys=["habit", "age"])) == ["habit", "age"]
    assert read(content=grid, across="habit", where={"habit": "smoker"}).lookup(age=40) == 0.2


def test_where_keeps_rows_and_drops_the_key(read, refusal):
    content = "Year,branch,age,qx\n2020,01,40,0.1\n2021,01,40,0.2\n2021,1,40,0.3\n2020,1,all,n/a\n"
    assert read(content=content, where={"year": 2021, "branch": "01"}).lookup(age=40) == 0.2
    assert read(content=content, where={"year": "2021", "branch": 1}).lookup(age=40) == 0.3
    assert "use one of: 2020, 2021" in refusal(content=content, where={"year": 2022})
    assert "Did you mean 'Year'?" in refusal(content=content, where={"yaer": 2021})


@pytest.mark.parametrize("options", [{}, {"value": "mu"}, {"keys": ["age"]}])
def test_estimated_intensities_give_mu_and_never_a_bound(read, options):
    table = read(content=ESTIMATES, where={"from": "healthy", "to": "sick"}, **options)
    assert names(table) == ["age"]
    assert table.lookup(age=41) == 0.04


def test_estimates_keep_their_group_as_a_key(read):
    content = ESTIMATES.replace("\n", ",M\n").replace("upper,M", "upper,sex")
    assert read(content=content, where={"from": "healthy", "to": "dead"}).lookup(age=40, sex="M") == 0.01
    assert names(read(content=content, value="upper")) == ["from", "to", "age", "sex"]


def test_a_full_life_table_gives_its_rates(read):
    content = "age,lx,qx,Lx,ex\n0,100,0.2,90,1.3\n1,80,1,40,0.5\n"
    assert read(content=content).lookup(age=0) == 0.2
    assert read(content=content, value="Lx").lookup(age=0) == 90


def test_survivors_close_only_where_they_reach_nought(read):
    table = read(content="age,M,F\n0,100,100\n1,80,90\n2,0,45\n3,,9\n", across="sex", survivors=True)
    assert [table.lookup(sex="M", age=age) for age in (0, 1, 2, 9)] == [0.2, 1, 1, 1]
    assert [table.lookup(sex="F", age=age) for age in (0, 1, 2)] == [0.1, 0.5, 0.8]
    assert math.isnan(table.lookup(sex="F", age=3))


@pytest.mark.parametrize(
    ("ages", "lives", "words"),
    [([0, 5], [9, 8], "not a year later"), ([0, 1], [0.1, 0.2], "neither rise"), ([0], [9], "two ages")],
)
def test_survivors_that_give_no_rates(refusal, ages, lives, words):
    assert words in refusal({"age": ages, "lx": lives}, survivors=True)


@pytest.mark.parametrize(("across", "first"), [("policy_year", 1), ("duration", 0)])
def test_a_printed_select_table_is_moved_to_attained_ages(read, across, first):
    grid = f"entry_age,{first},{first + 1},{first + 2}\n40,0.1,0.2,0.3\n41,0.4,0.5,1\n42,0.6,1,\n"
    table = read(content=grid, across=across, select_rows="entry_age")

    def rates(entry_age):
        return [table.lookup(**{"age": entry_age + k, across: first + k}) for k in range(5)]

    assert rates(40) == [0.1, 0.2, 0.3, 1, 1]
    assert rates(42) == [0.6, 1, 1, 1, 1]
    assert np.isnan(rates(39)[:3]).all()
    assert math.isnan(rates(43)[0])


def test_select_rows_that_cannot_be_moved(refusal):
    options = {"across": "policy_year", "select_rows": "entry_age"}
    assert "step by more than 1" in refusal(content="age,1,2\n40,0.1,0.2\n45,0.3,0.4\n", **options)
    assert "policy_year starts at 0" in refusal(content="age,0,1\n40,0.1,0.2\n41,0.3,0.4\n", **options)


def test_improvement_by_age_compounds_from_the_base_year(read):
    table = read({"age": [64, 65], "value": [0.01, 0.015]}, improvement_from=2012)
    assert [table.lookup(age=65, year=year) for year in (1900, 2012, 2012.99)] == [1, 1, 1]
    for year in (2013, 2026.5, 2462):
        assert table.lookup(age=65.5, year=year) == pytest.approx(0.985 ** (int(year) - 2012), rel=1e-12)
    assert math.isnan(table.lookup(age=65, year=9000))
    assert "no value for age 66" in table.failure({"age": 66, "year": 2020})[0]


def test_improvement_by_year_goes_on_at_the_last_rate(read):
    content = "year,age,rate\n2020,60,0.5\n2021,60,-0.01\n2023,60,0.02\n"
    table = read(content=content, improvement_from=2020)
    assert table.lookup(age=60, year=2025) == pytest.approx(1.01**2 * 0.98**3)


def test_a_scale_that_tapers_to_nought_serves_all_higher_ages(read):
    assert (
        read({"age": [104, 105], "value": [0.01, 0]}, improvement_from=2012).lookup(age=119, year=2040) == 1
    )


def test_improvement_that_cannot_be_compounded(refusal):
    assert "scale = 0.01" in refusal({"age": [60], "value": [1.5]}, improvement_from=2012)
    assert "one for 2013" in refusal({"age": [60], "year": [2020], "value": [0.01]}, improvement_from=2012)


def test_each_joined_table_keeps_its_own_rules(read):
    male = {"age": [20, 40], "value": [1, 3], "extend": True}
    female = {"age": [10, 30], "value": [2, 4]}
    table = read({"by": "Sex", "M": male, "F": female, "interpolate": "linear", "scale": 0.1})
    assert [table.lookup(sex="m", age=age) for age in (20, 35, 90)] == pytest.approx([0.1, 0.25, 0.3])
    assert [table.lookup(sex="f", age=age) for age in (10, 25, 30.5)] == pytest.approx([0.2, 0.35, 0.4])
    assert np.isnan([table.lookup(sex="m", age=15), table.lookup(sex="f", age=31)]).all()


def test_a_join_by_numbers_makes_bands_and_lists_its_files(read):
    male = {"file": "bundled:tmi-2011", "where": {"sex": "M"}}
    table = read({"by": "issue_year", "2010": male, "999": "bundled:rwanda"})
    assert table.lookup(issue_year=2009, age=0) == 0.003359
    assert table.lookup(issue_year=2020, age=0) == 0.00802
    assert [name for name, _ in table.files] == ["bundled:tmi-2011", "bundled:rwanda"]


def test_joins_that_make_no_table(refusal):
    by_age = {"age": [1], "value": [1]}
    assert "same keys" in refusal({"by": "sex", "M": by_age, "F": {"term": [1], "value": [1]}})
    assert "comes twice" in refusal({"by": "sex", "M": by_age, "m": by_age})
    assert "already have the key age" in refusal({"by": "age", "1": by_age})
    assert "tables.rates.F.extnd" in refusal({"by": "sex", "M": by_age, "F": {**by_age, "extnd": True}})
