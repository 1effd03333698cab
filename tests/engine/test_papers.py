"""The five papers of docs/papers.md, which cites them, on the examples that ship.

"Printed" figures are the papers' own. "Exact" ones are each paper's model in 30-digit arithmetic.
"""

import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thiele
import thiele_data
from engine.covers import chain, run, values

DATA = Path(thiele_data.__file__).parent
RUPIAH = 0.5
CENT = 0.005


def example(name):
    folder = DATA / "examples" / name
    return tomllib.loads((folder / "model.toml").read_text()), pd.read_csv(folder / "policies.csv")


def by_id(name, **options):
    return values(*example(name), **options).set_index("policy_id")


def matrices(model, policies, policy, years):
    probabilities = thiele.matrix(model, pd.DataFrame(policies), policy, years)["probability"].to_numpy()
    states = math.isqrt(len(probabilities) // years)
    return probabilities.reshape(years, states, states)


# fmt: off
# Haryanto (2022), CC BY-SA 4.0: Table 1's p_active, Table 2 from age 31, and Table 3.
PRINTED_STAYING = [
    0.9985, 0.9970, 0.9955, 0.9940, 0.9925, 0.9910, 0.9895, 0.9881, 0.9866, 0.9851, 0.9836,
    0.9821, 0.9807, 0.9792, 0.9777, 0.9763, 0.9748, 0.9733, 0.9719, 0.9704, 0.9689,
    0.9675, 0.9661, 0.9646, 0.9632, 0.9617, 0.9603, 0.9588, 0.9574, 0.9560, 0.9545,
]
PRINTED_PREMIUMS = [
    3_468_044, 3_552_397, 3_637_211, 3_722_450, 3_808_097, 3_894_109, 3_980_461, 4_068_015, 4_155_938,
    4_244_186,
]
PRINTED_RESERVES = [
    0, 35_118_331, 70_882_084, 107_438_991, 144_950_228, 183_591_891, 223_565_354, 265_082_948,
    308_378_985, 353_713_239, 401_373_646, 451_680_496, 504_996_659, 561_725_812, 622_319_255,
    687_282_123, 757_176_441, 832_635_018, 914_370_791, 1_003_189_660,
]
EXACT_PREMIUMS = [
    3_381_734.815, 3_465_207.916, 3_549_151.297, 3_633_528.628, 3_718_300.594, 3_803_444.938,
    3_888_916.477, 3_974_686.053, 4_061_609.430, 4_148_848.806, 4_236_353.660,
]
EXACT_RESERVES = [
    0, 35_061_843.592, 70_765_372.388, 107_268_191.298, 144_731_767.917, 183_332_524.176,
    223_272_202.933, 264_763_548.726, 308_041_336.141, 353_365_855.291, 401_025_623.394,
    451_341_576.409, 504_677_311.938, 561_437_316.654, 622_063_596.936, 687_061_545.755,
    756_993_480.600, 832_492_533.289, 914_272_008.663, 1_003_138_217.387, 1_100_000_000,
]
# fmt: on


def test_endowment_on_the_papers_table():
    result = run(*example("endowment"))
    assert list(result.policies["premium"]) == pytest.approx(EXACT_PREMIUMS, abs=0.001)
    assert list(result.projection["reserve_in_force"]) == pytest.approx(EXACT_RESERVES, abs=0.001)


def test_endowment_as_printed_to_the_rupiah():
    """The paper takes the exits at 30 from its counts, and adds 0.0001 to the rate of claims from 42."""
    model, policies = example("endowment")
    model["assumptions"]["withdrawing"] = "1456 / 989770 - dying if age < 31 else 0.0001 * (age - 29)"
    claims = model["products"]["endowment"]["cashflows"]["claims"]
    claims["amount"] = "sum_assured * (1 + 0.0001 / dying if age >= 42 else 1)"
    result = run(model, policies)
    assert list(result.policies["premium"]) == pytest.approx([3_384_194, *PRINTED_PREMIUMS], abs=RUPIAH)
    assert list(result.projection["reserve_in_force"][:20]) == pytest.approx(PRINTED_RESERVES, abs=RUPIAH)


def test_the_endowment_papers_table_is_the_powers_of_one_matrix():
    model, policies = example("endowment")
    del model["tables"]
    model["assumptions"] |= {"dying": 0.0014, "withdrawing": 0.0001}
    powers = matrices(model, policies, "age-30", 31)
    first = np.array([[0.9985, 0.0001, 0.0014], [0, 1, 0], [0, 0, 1]])
    assert powers == pytest.approx(np.array([np.linalg.matrix_power(first, n + 1) for n in range(31)]), 1e-13)
    misprinted = {30 + n: p for n, p in enumerate(powers[:, 0, 0].round(4)) if p != PRINTED_STAYING[n]}
    assert misprinted == {50: 0.9690}
    assert list(values(model, policies)["premium"]) == pytest.approx([2_961_647.87] * 11, abs=CENT)


def kidney_matrix(age):
    """Noviyanti et al. (2024), on the bundled table."""
    knots = range(15, 76, 10)
    d = np.interp(age, knots, [0.05, 0.22, 1.08, 3.88, 6.29, 6.03, 3.32]) / 100
    c = np.interp(age, knots, [0.13, 0.23, 0.33, 0.56, 0.72, 0.82, 0.75]) / 100
    h = np.interp(age, knots, [24.06, 19.29, 14.99, 18.85, 22.91, 20.08, 12.68]) / 100
    q = UNISEX[age]
    moves = np.zeros((5, 5))
    moves[0, 1:] = d, c * (1 - h), c * h, q
    moves[1, 2:] = 5.1 * c * (1 - h), 5.1 * c * h, 4 * q
    moves[2, 3:] = h, 4.5 * q
    moves[3, 4] = 0.18
    return moves + np.diag(1 - moves.sum(axis=1))


UNISEX = pd.read_csv(DATA / "tables/tmi-2011.csv").groupby("age")["qx"].mean()


@pytest.mark.parametrize("age", [30, 45, 56])
def test_kidney_cover_is_a_product_of_matrices(age):
    products, product, fixed, per_premium = [], np.eye(5), 0, 0
    for k in range(20):
        step, healthy = kidney_matrix(age + k), product[0, 0] / 1.05**k
        fixed += healthy / 1.05 * (step[0, 1:4] @ [250e6, 250e6, 1e9])
        per_premium += healthy * ((k < 5) - min(k + 1, 5) * (step[0, 3] + 1.6 * step[0, 4]) / 1.05)
        products.append(product := product @ step)
    per_premium -= 1.6 * 5 * product[0, 0] / 1.05**20
    assert matrices(*example("kidney"), f"age-{age}", 20) == pytest.approx(np.array(products), abs=1e-14)
    assert by_id("kidney")["premium"][f"age-{age}"] == pytest.approx(fixed / per_premium, rel=1e-12)
    if age == 56:
        assert fixed / per_premium == pytest.approx(48_278_263.02, abs=CENT)  # as the manual quotes it


def test_joint_life_as_printed():
    """Handoyo et al. (2019), Tables 1 to 5."""
    rows = by_id("joint-life", measures=["retrospective"])
    premiums = [3_175_188, 2_806_310, 3_609_301, 3_227_398, 1_541_116, 678_327, 2_731_155, 2_631_770]
    # The paper cuts the seventh short, to 1,436,305.
    reserves = [368_000, 290_883, 463_874, 411_543, 957_721, 479_728, 1_436_306, 1_357_419]
    assert list(rows["premium"]) == pytest.approx(premiums, abs=RUPIAH)
    assert list(rows["reserve"]) == pytest.approx(reserves, abs=RUPIAH)
    assert list(rows["reserve_retrospective"]) == pytest.approx(reserves, abs=RUPIAH)


@pytest.mark.parametrize(
    ("name", "policy", "column", "exact"),
    [
        ("joint-life", "law-50-40", "premium", 3_175_187.5237087),
        ("joint-life", "law-50-40", "reserve", 368_000.019266488),
        ("joint-life", "table-50-40", "premium", 1_541_115.59659059),
        ("joint-life", "table-50-40", "reserve", 957_721.220616987),
        ("joint-life-continuous", "de-moivre-10", "premium", 1_252_163.9732045),
        ("joint-life-continuous", "de-moivre-25", "premium", 1_343_721.30749711),
        ("joint-life-continuous", "de-moivre-50", "premium", 1_448_683.94820425),
        ("joint-life-continuous", "gompertz-10", "premium", 1_230_412.65673902),
        ("joint-life-continuous", "gompertz-25", "premium", 1_399_933.12161932),
        ("joint-life-continuous", "gompertz-50", "premium", 1_555_837.17696392),
        ("disability", "worked", "pv_lump_sum", 21_302.3059645114),
        ("disability", "worked", "pv_claims", 49_670.1512618368),
        ("disability", "worked", "premium", 1_561.41235 + 3_640.71325122283),
        ("disability", "worked-disabled", "reserve", 21_968.0904258361),
    ],
)
def test_exact_values(name, policy, column, exact):
    tolerance = 1e-10 if name == "joint-life" else 1e-7  # rounding; the default for continuous time
    assert by_id(name)[column][policy] == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize(
    ("policy", "printed"), [("de-moivre-10", 1_342_826.2437), ("gompertz-10", 1_403_630.2347)]
)
def test_miasarys_premiums_are_the_intensity_at_the_term(policy, printed):
    model, policies = example("joint-life-continuous")
    steps = thiele.explain(model, policies.assign(term=11), policy)
    assert 50e6 * steps["rate_death"][120] == pytest.approx(printed, abs=0.0001)


def test_the_rwandan_thesiss_worked_example():
    """Ndayiragije (2022), row 123: its printed probabilities, and the exact premium of each cover."""
    model, policies = example("disability")
    product, worked = model["products"]["disability"], policies[:2].drop(columns="product")
    flows = {state: {"in": state, "at": "term", "amount": "1.035 ** t"} for state in product["states"]}
    held = values(chain("continuous", product["states"], product["transitions"], flows, 0.035), worked)
    assert held[["pv_active", "pv_disabled", "pv_dead"]].to_numpy() == pytest.approx(
        np.array([[0.9034, 0.0287, 0.0680], [0, 0.9698, 0.0302]]), abs=0.00005
    )
    row = by_id("disability").loc["worked"]
    shares = row[["pv_lump_sum", "pv_claims"]] * row["premium"] / row["pv_premiums"]
    assert list(shares) == pytest.approx([1_561.41, 3_640.71], abs=CENT)
