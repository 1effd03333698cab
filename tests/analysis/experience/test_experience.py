import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import thiele
from thiele.analysis.experience import experience
from thiele.analysis.fit import fit
from thiele.errors import InputError
from thiele.rates import read_table

TRUE = {  # Makeham's A, B and c
    ("healthy", "sick"): (0.01, 4e-5, 1.12),
    ("healthy", "dead"): (0.002, 3e-5, 1.1),
    ("sick", "healthy"): (0.0, 2.0, 0.96),
    ("sick", "dead"): (0.03, 1e-4, 1.1),
}


def simulate(lives, seed):
    """Histories under TRUE, each watched for 15 years. The earliest of the competing risks ends a spell."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(25, 70, lives)
    open_ = pd.DataFrame({"policy_id": range(lives), "from": "healthy", "start_age": age, "stop": age + 15})
    spells = []
    while len(open_):
        start, end, to = open_["start_age"].to_numpy(), open_["stop"].to_numpy(), np.full(len(open_), "")
        for (source, target), (A, B, c) in TRUE.items():
            constant, growing = rng.exponential(size=(2, len(start)))
            with np.errstate(all="ignore"):
                moves = np.fmin(start + constant / A, np.log(c**start + growing * np.log(c) / B) / np.log(c))
            sooner = (open_["from"] == source).to_numpy() & (moves < end)
            end, to = np.where(sooner, moves, end), np.where(sooner, target, to)
        spells.append(open_.assign(to=to, end_age=end).drop(columns="stop"))
        open_ = open_.assign(**{"from": to, "start_age": end})[np.isin(to, ["healthy", "sick"])]
    return pd.concat(spells, ignore_index=True)


def history(*spells):
    return pd.DataFrame(spells, columns=["policy_id", "from", "to", "start_age", "end_age"])


def test_a_small_history_by_hand():
    table = experience(
        history(
            ("A", "healthy", "sick", 40.25, 42.5),
            ("A", " sick ", "DEAD", 42.5, 43.0),
            ("B", "HEALTHY", None, 41.0, 41.75),
            ("C", "healthy", "Dead", 44.0, 44.5),
        )
    )
    assert list(table) == ["from", "to", "age", "exposure", "transitions", "mu", "lower", "upper"]
    healthy = list(zip(range(40, 45), [0.75, 1.75, 0.5, 0, 0.5], strict=True))
    assert table.iloc[:, :5].to_numpy().tolist() == [
        *(["healthy", "DEAD", age, exposure, age == 44] for age, exposure in healthy),
        *(["healthy", "sick", age, exposure, age == 42] for age, exposure in healthy),
        ["sick", "DEAD", 42, 0.5, 1],
    ]
    assert table["mu"][:5].tolist() == pytest.approx([0, 0, 0, np.nan, 2], nan_ok=True)


@pytest.mark.parametrize("band", [1, 5, 0.1, 2.5])
def test_every_row_agrees_with_a_direct_count(band):
    spells = simulate(150, seed=2).round(1)
    spells["branch"] = np.array(["007", "7", ""])[spells["policy_id"] % 3]
    table = experience(spells, band=band, by="Branch")
    assert table["transitions"].sum() == (spells["to"] != "").sum()
    assert set(table["branch"]) == {"007", "7", ""}
    for (branch, source, target), rows in table.groupby(["branch", "from", "to"]):
        own = spells[(spells["branch"] == branch) & (spells["from"] == source)]
        start, end, low = own["start_age"].to_numpy(), own["end_age"].to_numpy(), rows[["age"]].to_numpy()
        overlap = np.maximum(np.minimum(end, low + band) - np.maximum(start, low), 0)
        assert rows["exposure"].to_numpy() == pytest.approx(overlap.sum(axis=1), abs=1e-10)
        assert rows["exposure"].sum() == pytest.approx((end - start).sum())
        moved = (end + np.where(end > start, -1e-6, 1e-6))[own["to"] == target]
        assert rows["transitions"].tolist() == ((low < moved) & (moved < low + band)).sum(axis=1).tolist()


def test_the_interval_leaves_two_and_a_half_per_cent_in_each_tail():
    table = experience(simulate(500, seed=3)).query("exposure > 0")
    seen, none = table.query("transitions > 0"), table.query("transitions == 0")
    assert poisson.cdf(table["transitions"], table["upper"] * table["exposure"]) == pytest.approx(0.025)
    assert poisson.sf(seen["transitions"] - 1, seen["lower"] * seen["exposure"]) == pytest.approx(0.025)
    assert len(none) and not none["lower"].any()


def test_dates_give_exact_ages(tmp_path):
    (tmp_path / "h.csv").write_text(
        "Policy ID,From,To,Birth Date,Start Date,End Date\n"
        "A,healthy,dead,1980-03-01,2019-12-01,2021-03-11\n"
        "B,sick,dead,1980-02-29,2021-02-28,2022-02-28\n"
    )
    table = experience(tmp_path / "h.csv")
    assert table["age"].tolist() == [39, 40, 41, 41]
    assert table["exposure"].tolist() == pytest.approx([91 / 366, 1, 10 / 365, 1])
    assert table["transitions"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("name", ["rates.csv", "rates.parquet"])
def test_simulated_histories_give_back_their_laws(tmp_path, name):
    simulate(40_000, seed=1).to_parquet(tmp_path / "history.parquet")
    table = experience(tmp_path / "history.parquet", tmp_path / name)
    for (source, target), (A, B, c) in TRUE.items():
        true = {"A": A, "B": B, "c": c} if A else {"B": B, "c": c}
        found = fit("makeham" if A else "gompertz", tmp_path / name, where={"from": source, "to": target})
        for parameter, value in true.items():
            assert abs(found.parameters[parameter] - value) < 3.5 * found.standard_errors[parameter]
        assert found.standard_errors["c"] < 0.01  # or the check above would be empty
    mu = [A + B * c ** (age + 0.5) for s, t, age, *_ in table.to_numpy() for A, B, c in [TRUE[s, t]]]
    assert 0.91 < ((table["lower"] <= mu) & (mu <= table["upper"])).mean() < 0.99


def true_premium():
    """For 1 a year while sick, from 40 to 60 at 4%: Kolmogorov's equations under TRUE, by SciPy."""

    def slopes(t, y):
        healthy, sick = y[:2]
        falls, dies, recovers, fails = (A + B * c ** (40 + t) for A, B, c in TRUE.values())
        moves = healthy * falls - sick * recovers
        return [-moves - healthy * dies, moves - sick * fails, healthy * 1.04**-t, sick * 1.04**-t]

    *_, paying, claiming = solve_ivp(slopes, (0, 20), [1, 0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    return claiming / paying


def premium(intensities, tables=None):
    flow = {"frequency": "continuous"}
    product = {
        "states": ["healthy", "sick", "dead"],
        "step": "continuous",
        "transitions": {f"{a}_{b}": {"from": a, "to": b, "mu": mu} for (a, b), mu in intensities.items()},
        "cashflows": {
            "premiums": flow | {"kind": "premium", "in": "healthy", "amount": "premium"},
            "income": flow | {"in": "sick", "amount": 1},
        },
    }
    model = {
        "format": 1,
        "tables": tables or {},
        "assumptions": {"interest": 0.04},
        "products": {"a": product},
    }
    return thiele.value(model, pd.DataFrame({"entry_age": [40], "term": 20}), quiet=True).policies["premium"][
        0
    ]


def test_the_whole_loop_recovers_the_premium_within_its_sampling_error(tmp_path):
    rates = experience(simulate(40_000, seed=4), tmp_path / "rates.csv")
    where = {(a, b): {"from": a, "to": b} for a, b in TRUE}
    fitted = {
        move: fit("makeham" if TRUE[move][0] else "gompertz", rates, where=where[move]).formula
        for move in TRUE
    }
    source = {"file": str(tmp_path / "rates.csv"), "keys": ["age"], "value": "mu"}
    tables = {f"crude_{a}_{b}": source | {"where": where[a, b]} for a, b in TRUE}
    # The premium is about inceptions over exits from sickness, and each count is Poisson.
    seen = rates.query("40 <= age < 60").groupby(["from", "to"])["transitions"].sum()
    error = np.sqrt(1 / seen["healthy", "sick"] + 1 / seen["sick"].sum())
    assert error < 0.025  # or the checks below would be empty
    assert premium(fitted) == pytest.approx(true_premium(), rel=3 * error)
    assert premium(dict(zip(TRUE, tables, strict=True)), tables) == pytest.approx(
        true_premium(), rel=3 * error
    )


@pytest.mark.parametrize("name", ["rates.csv", "rates.parquet", "rates.xlsx"])
def test_the_result_serves_as_a_table(tmp_path, name):
    experience(history(("A", "well", "dead", 40, 41.25), ("B", "well", "sick", 43, 43.5)), tmp_path / name)
    source = {"file": name, "keys": ["age"], "value": "mu", "where": {"from": "well", "to": "dead"}}
    table = read_table("deaths", source, tmp_path)
    assert [table.lookup(age=age) for age in (40, 41.5, 42)] == pytest.approx([0, 4, np.nan], nan_ok=True)


GOOD = ("A", "healthy", "sick", 40, 45)
DATED = pd.DataFrame(
    {"policy_id": ["A"], "from": "healthy", "to": "dead", "birth_date": dt.date(1980, 1, 1)}
).assign(start_date="2020-01-01", end_date="2021-01-01")


@pytest.mark.parametrize(
    ("spells", "options", "message"),
    [
        (history(GOOD, ("B", "sick", "", 50, 49)), {}, r"row 2 \(policy B\).*ends before it starts"),
        (history(("A", "sick", "", 44, 50), ("B", *GOOD[1:]), GOOD), {}, "row 1.*overlaps.*row 3"),
        (history(GOOD, GOOD), {}, "row 2.*overlaps.*row 1"),
        (history(GOOD, ("A", "sick", "", 41, 41)), {}, "row 2.*overlaps"),
        (history(GOOD, ("B", "sick", "", 50, None)), {}, "row 2.*end_age.*empty"),
        (history(GOOD, ("B", "sick", "", -1, 5)), {}, "row 2.*0 to 150"),
        (history(GOOD, ("B", "sick", "", 50, 2020)), {}, "row 2.*0 to 150"),
        (history(GOOD, ("B", "", "dead", 50, 51)), {}, "row 2.*from.*empty"),
        (history(GOOD, (None, "sick", "dead", 50, 51)), {}, "row 2.*policy_id.*empty"),
        (history(GOOD, ("B", "sick", "SICK", 50, 51)), {}, "row 2.*same state"),
        (history(("A", "sick", None, 50, 51)), {}, "no spell ends in a transition"),
        (history(GOOD).iloc[:0], {}, "no rows"),
        (history(GOOD).assign(start_age="forty"), {}, "row 1.*'forty'"),
        (history(GOOD).drop(columns="end_age"), {}, "no column 'end_age'"),
        (history(GOOD), {"by": "sex"}, "no column 'sex'"),
        (history(GOOD), {"by": "to"}, "its own column"),
        (history(GOOD), {"band": 0}, "band"),
        (DATED.assign(end_date="2019-01-01"), {}, "row 1.*ends before it starts"),
        (DATED.assign(start_date="1979-12-31"), {}, "row 1.*0 to 150"),
        (DATED.assign(end_date="2021-02-30"), {}, "row 1.*end_date"),
        (DATED.assign(end_date=""), {}, "row 1.*end_date.*empty"),
        (DATED.assign(start_date="01/02/2020", end_date="03/04/2021"), {}, "2026-12-31"),
        (pd.concat([DATED, DATED.assign(birth_date=dt.date(1970, 1, 1))]), {}, "row 2.*overlaps"),
    ],
)
def test_bad_input_is_refused_with_its_place(spells, options, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        experience(spells, **options)


def test_the_history_is_never_overwritten(tmp_path):
    history(GOOD).to_csv(tmp_path / "h.csv", index=False)
    with pytest.raises(InputError, match="is an input"):
        experience(tmp_path / "h.csv", tmp_path / "h.csv")
