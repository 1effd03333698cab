import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.integrate import quad
from scipy.stats import poisson

from thiele.analysis.fit import fit
from thiele.errors import InputError

LAWS = {
    "de_moivre": (lambda x, omega: 1 / (omega - x), {"omega": 111.0}),
    "gompertz": (lambda x, B, c: B * c**x, {"B": 3e-5, "c": 1.1}),
    "makeham": (lambda x, A, B, c: A + B * c**x, {"A": 0.00022, "B": 2.7e-6, "c": 1.124}),
    "weibull": (lambda x, k, n: k * x**n, {"k": 4e-10, "n": 4.3}),
}


def counts(law, step=1):
    """Deaths that are exactly as the law expects."""
    force, parameters = LAWS[law]
    age = np.arange(20, 95, step)
    exposure = 1e5 - 900 * age
    deaths = exposure * force(age + step / 2, **parameters)
    return pd.DataFrame({"age": age, "deaths": deaths, "exposure": exposure})


def life_table(law):
    force, parameters = LAWS[law]
    q = [-np.expm1(-quad(force, x, x + 1, args=tuple(parameters.values()))[0]) for x in range(100)]
    return pd.DataFrame({"age": range(101), "qx": [*q, 1.0]})


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("data", [counts, lambda law: counts(law, step=5), life_table])
def test_a_law_is_recovered_from_its_own_deaths(law, data):
    found = fit(law, data(law))
    assert found.parameters == pytest.approx(LAWS[law][1], rel=1e-8, abs=0)
    assert found.by_age["ratio"].to_numpy() == pytest.approx(1, rel=1e-7)
    assert bool(found.standard_errors) == (data is not life_table)


@pytest.mark.parametrize(("sex", "B", "c"), [("M", 5.76975e-5, 1.0956245), ("f", 3.21091e-5, 1.0976139)])
def test_gompertz_on_the_2011_indonesian_table(sex, B, c):
    # Calculated independently in 30-digit arithmetic. The tolerances are half the last digit.
    found = fit("gompertz", "bundled:tmi-2011", where={"Sex": sex})
    assert found.parameters["B"] == pytest.approx(B, abs=5e-11)
    assert found.parameters["c"] == pytest.approx(c, abs=5e-8)
    assert found.by_age["age"].tolist() == list(range(111))


def test_makeham_recovers_the_law_behind_the_danish_table():
    """G82M is mu = 0.0005 + 10^(0.038 x - 4.12); the published rates are rounded to eight decimals."""
    pytest.importorskip("pymort")
    law = {"A": 0.0005, "B": 10**-4.12, "c": 10**0.038}
    assert fit("makeham", "soa:2528").parameters == pytest.approx(law, rel=1e-5, abs=0)


def test_a_column_named_mu_is_not_read_as_q(tmp_path):
    table = life_table("makeham")[:-1]
    found = fit("makeham", pd.DataFrame({"age": table["age"], "mu": -np.log1p(-table["qx"])}))
    assert found.parameters == pytest.approx(LAWS["makeham"][1], rel=1e-8, abs=0)
    counts("gompertz").eval("mu = deaths / exposure").to_csv(tmp_path / "d.csv", index=False)
    found = fit("gompertz", {"file": str(tmp_path / "d.csv"), "keys": ["age"], "value": "mu"})
    assert found.parameters == pytest.approx(LAWS["gompertz"][1], rel=1e-8, abs=0) and found.standard_errors


def test_de_moivre_on_a_life_table_has_a_closed_form():
    """Deaths are uniform, so omega is the first age plus the span over the share that dies in it."""
    table = life_table("gompertz")
    died = 1 - (1 - table["qx"][40:81]).prod()
    assert fit("de_moivre", table, ages=(40, 80)).parameters["omega"] == pytest.approx(
        40 + 41 / died, rel=1e-12
    )


def test_two_ages_give_gompertz_and_its_errors_in_closed_form():
    """The law passes through both crude rates, and the log of each has variance 1 / deaths."""
    found = fit("gompertz", pa.table({"age": [60, 61], "deaths": [25, 100], "exposure": [1000, 2000]}))
    B = 0.025 / 2**60.5
    assert found.parameters == pytest.approx({"B": B, "c": 2}, rel=1e-10, abs=0)
    errors = {"B": B * np.sqrt(61.5**2 / 25 + 60.5**2 / 100), "c": 2 * np.sqrt(1 / 25 + 1 / 100)}
    assert found.standard_errors == pytest.approx(errors, rel=1e-7, abs=0)
    assert found.log_likelihood == pytest.approx(poisson.logpmf([25, 100], [25, 100]).sum())


@pytest.mark.parametrize("law", LAWS)
def test_standard_errors_match_the_spread_of_repeated_samples(law):
    rng, expected = np.random.default_rng(1), counts(law)
    fits = [fit(law, expected.assign(deaths=rng.poisson(expected["deaths"]))) for _ in range(40)]
    for name, true in LAWS[law][1].items():
        scores = [(found.parameters[name] - true) / found.standard_errors[name] for found in fits]
        assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.35)  # three times 1 / sqrt(80)


@pytest.mark.parametrize("constant", [0, -1e-4])
def test_makehams_constant_is_never_negative(constant):
    data = counts("gompertz")
    data["deaths"] += constant * data["exposure"]
    found = fit("makeham", data)
    assert found.parameters == pytest.approx({"A": 0, **fit("gompertz", data).parameters}, rel=1e-9, abs=0)
    assert "A is held at 0" in str(found)


def test_a_flat_table_is_gompertz_with_no_growth():
    found = fit("gompertz", pd.DataFrame({"age": range(30, 60), "q": 0.01}))
    assert found.parameters == pytest.approx({"B": -np.log(0.99), "c": 1}, rel=1e-10)


def test_missing_single_ages_do_not_widen_their_neighbours():
    data = counts("gompertz").drop([3, 4, 30]).iloc[::-1]
    assert fit("gompertz", data).parameters == pytest.approx(LAWS["gompertz"][1], rel=1e-9, abs=0)


def test_a_file_is_filtered_and_the_results_are_written(tmp_path):
    men, women = counts("gompertz").assign(sex="M", year=2021), counts("weibull").assign(sex="F", year=2021)
    pd.concat([men, women]).rename(columns=str.title).to_csv(
        tmp_path / "d.csv", sep=";", decimal=",", index=False
    )
    where = {"sex": "m", "year": "2021"}
    found = fit("Gompertz", tmp_path / "d.csv", where=where, ages="30:60", out=tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["age"].tolist() == list(range(30, 61))
    assert json.loads(found.to_json())["parameters"] == pytest.approx(LAWS["gompertz"][1], rel=1e-9, abs=0)
    assert 'mu = "gompertz(age, 3e-05, 1.1)"' in str(found)


@pytest.mark.parametrize("law", ["gompertz", "makeham", "weibull"])
@pytest.mark.parametrize("deaths", [[0, 0, 0, 7], [7, 0, 0, 0]])
def test_a_fit_that_does_not_converge_says_so(law, deaths):
    with pytest.raises(InputError, match="does not converge"):
        fit(law, pd.DataFrame({"age": [50, 51, 52, 53], "deaths": deaths, "exposure": 100}))


DATA = pd.DataFrame({"age": [50, 51, 52], "deaths": [1, 2, 3], "exposure": 100.0})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(deaths=0), {}, "no deaths"),
        (DATA.assign(deaths=[1, -2, 3]), {}, "row 2.*deaths.*negative"),
        (DATA.assign(deaths=["1", "two", "3"]), {}, "row 2.*deaths.*'two'"),
        (DATA.assign(exposure=[1, None, 3]), {}, "row 2.*exposure.*empty"),
        (DATA.assign(exposure=[1, 0, 3]), {}, "row 2.*no exposure"),
        (DATA.drop(columns="deaths"), {}, "no column 'deaths'"),
        (DATA.drop(columns="exposure"), {}, "no column 'exposure'"),
        (DATA.assign(age=50), {}, "age 50 comes twice"),
        (pd.concat([DATA.assign(sex="M"), DATA.assign(sex="F")]), {}, "--where sex=M"),
        (DATA.assign(to=["dead", "dead", "sick"]), {}, "--where to=dead"),
        (DATA.assign(sex="M"), {"where": {"sex": "X"}}, "no row has sex 'X'"),
        (DATA, {"where": {"sex": "M"}}, "'sex'.*no such column"),
        (DATA, {"ages": (52, 90)}, "2 or more ages"),
        (DATA, {"ages": "60:50"}, "not a range"),
        (DATA, {"ages": "60"}, "not a range"),
        (DATA, {"out": "fit.txt"}, "csv"),
        ("bundled:tmi-2011", {}, "--where sex="),
        ("bundled:tmi-2011", {"where": {"sex": "X"}}, "sex"),
        ("bundled:tmi-2011", {"where": {"sex": "M"}, "ages": (120, 130)}, "2 or more ages"),
        (pd.DataFrame({"age": [1, 2, 3], "q": [0.1, 2.5, 0.2]}), {}, "2.5 at age 2"),
        (pd.DataFrame({"age": [1, 2, 3], "q": [0.1, 1, 0.2]}), {}, "1 at age 2"),
        (pd.DataFrame({"age": [1, 2, 3], "q": [0.1, None, 0.2]}), {}, "age 2"),
        (pd.DataFrame({"age": [1, 2], "m": [0.1, 0.2], "f": 0.1}), {}, 'column of rates.*value = "m"'),
        (pd.DataFrame({"t": [1, 2, 3], "rate": 0.1}), {}, "not keyed by age"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        fit("gompertz", data, **options)


def test_an_unknown_law_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'gompertz'"):
        fit("gomperz", DATA)
