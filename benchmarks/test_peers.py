"""Other open-source engines, each on a job that it was made for. They need the dependency group `peers`."""

from pathlib import Path

import jact
import jax
import jax.numpy as jnp
import lifelib
import modelx
import numpy as np
import pyarrow as pa

import thiele
from workloads import EXACT, INCOME, assert_agree, value

LIFELIB = Path(lifelib.__file__).parent / "libraries"
LIFELIB_COLUMNS = {"entry_age": "age_at_entry", "count": "policy_count", "duration": "duration_mth / 12"}
LIFELIB_DIAGRAM = {
    "states": ["active", "lapsed", "dead"],
    "step": "month",
    "decrements": "sequential",
    "transitions": {
        "death": {"from": "active", "to": "dead", "q": "deaths"},
        "lapse": {"from": "active", "to": "lapsed", "q": "max(0.12 - 0.02 * policy_year, 0.02)"},
    },
}


def lifelib_tables(projection):
    """The mortality and the yield curve of the installed package."""
    deaths, curve = projection.mort_table.stack().reset_index(), projection.disc_rate_ann
    deaths.columns = ["age", "policy_year", "value"]
    deaths["policy_year"] = deaths["policy_year"].astype(int) + 1
    return {"deaths": deaths.to_dict("list"), "spot": {"t": curve.index.tolist(), "value": curve.tolist()}}


def basic_term(projection):
    """lifelib's BasicTerm_ME as a Thiele model."""
    rates = projection.premium_table.reset_index()
    rates.columns = ["entry_age", "term", "value"]
    monthly = {"in": "active", "frequency": 12}
    product = LIFELIB_DIAGRAM | {
        "cashflows": {
            "premiums": {"kind": "premium", "amount": "premium", **monthly},
            "claims": {"on": "death", "amount": "sum_assured", "paid": "start"},
            "commissions": {"kind": "expense", "amount": "premium", "until": 1, **monthly},
            "maintenance": {"kind": "expense", "amount": "60 * 1.01 ** t", **monthly},
            "acquisition": {"kind": "expense", "amount": 300, "in": "active", "at": 0},
        },
    }
    return {
        "format": 1,
        "tables": lifelib_tables(projection) | {"rates": rates.to_dict("list")},
        "assumptions": {"interest": "spot", "premium": "12 * round(sum_assured * rates, 2)"},
        "columns": LIFELIB_COLUMNS | {"term": "policy_term"},
        "products": {"term": product},
    }


def test_lifelib(measure, ours):
    theirs = modelx.read_model(LIFELIB / "basiclife/BasicTerm_ME")
    model, book = (
        thiele.load(basic_term(theirs.Projection)),
        theirs.Projection.model_point_table.reset_index(),
    )

    def project():
        theirs.clear_all()  # it would otherwise return what it has cached
        return theirs.Projection.result_pv()

    present = project()[["PV Premiums", "PV Claims", "PV Expenses", "PV Commissions"]] * [-1, 1, 1, 1]
    assert_agree(value(model, book), present.to_numpy().T, EXACT)
    job = (lambda: value(model, book)) if ours else project
    measure(job, "Peers", "BasicTerm_ME", len(book), baseline="lifelib", ours=ours, slow=not ours)
    theirs.close()


def cash_value(projection):
    """lifelib's CashValue_ME as a Thiele model. Its policies carry their product's specification."""
    charges = projection.surr_charge_table.stack().reset_index()
    charges.columns = ["duration", "surr_charge_id", "value"]
    returns = projection.inv_return_table()[projection.scen_id]
    tables = {
        "charges": charges.to_dict("list"),
        "returns": {"month": returns.index.tolist(), "value": returns.tolist()},
    }
    paying = {"in": "active", "frequency": "12 if is_level else 1", "until": "term if is_level else 1"}
    product = LIFELIB_DIAGRAM | {
        "assumptions": {
            "is_level": "premium_type == 'LEVEL'",
            "credited": "fund + (1 - load_prem_rate) * due('premiums')",
            "cover_charge": "1.1 * (1 - (1 - deaths) ** (1 / 12)) * max(0, sum_assured - credited)",
            "invested": "(1 - 0.01 / 12) * credited - cover_charge",
            "earned": "returns(month=round(12 * t))",
            "halfway": "invested * (1 + earned / 2)",
            "penalty": "charges if has_surr_charge else 0",
        },
        "accounts": {"fund": {"opening": "av_pp_init", "next": "invested * (1 + earned)"}},
        "cashflows": {
            "premiums": {"kind": "premium", "amount": "premium", **paying},
            "commissions": {"kind": "expense", "amount": "0.05 * premium", **paying},
            "claims": {"on": "death", "amount": "max(sum_assured, halfway)", "paid": "start"},
            "surrenders": {"on": "lapse", "amount": "(1 - penalty) * halfway", "paid": "start"},
            "maturity": {"in": "active", "at": "term", "amount": "fund"},
            "maintenance": {"kind": "expense", "amount": "500 * 1.01 ** t", "in": "active", "frequency": 12},
            "acquisition": {"kind": "expense", "amount": 5000, "in": "active", "at": 0},
        },
    }
    columns = {
        "term": f"{projection.mort_table_last_age()} - age_at_entry if is_wl else policy_term",
        "premium": "12 * premium_pp if premium_type == 'LEVEL' else premium_pp",
    }
    return {
        "format": 1,
        "tables": lifelib_tables(projection) | tables,
        "assumptions": {"interest": "spot"},
        "columns": LIFELIB_COLUMNS | columns,
        "products": {"savings": product},
    }


def test_lifelib_savings(measure, scaled, ours):
    theirs = modelx.read_model(LIFELIB / "savings/CashValue_ME")
    projection = theirs.Projection
    projection.model_point_table = projection.model_point_10000[: scaled(10_000)]
    model, book = thiele.load(cash_value(projection)), projection.model_point().reset_index()

    def project():
        """Not result_pv, which also values the investment income and the change in the funds."""
        theirs.clear_all()
        claims = map(projection.pv_claims, ("DEATH", "LAPSE", "MATURITY"))
        return np.stack(
            [-projection.pv_premiums(), *claims, projection.pv_expenses(), projection.pv_commissions()]
        )

    if ours:  # lifelib is too slow to be checked twice
        assert_agree(value(model, book), project(), EXACT)
    job = (lambda: value(model, book)) if ours else project
    measure(job, "Peers", "CashValue_ME", len(book), baseline="lifelib", ours=ours, slow=not ours)
    theirs.close()


def simulated_cash_value(projection):
    """lifelib's CashValue_ME_EX1, which has single premiums and no exits, with its own draws."""
    draws = projection.std_norm_rand().reset_index()
    draws.columns = ["simulation", "month", "value"]
    spot = {"t": projection.disc_rate_ann.index.tolist(), "value": projection.disc_rate_ann.tolist()}
    growth = "exp((0.02 - 0.03 ** 2 / 2) / 12 + 0.03 * sqrt(1 / 12) * draws(month=12 * t))"
    once = {"in": "active", "at": 0}
    product = {
        "states": ["active"],
        "step": "month",
        "accounts": {"fund": {"opening": "av_pp_init", "next": f"(fund + due('premiums')) * {growth}"}},
        "cashflows": {
            "premiums": {"kind": "premium", "amount": "premium_pp", **once},
            "maturity": {"in": "active", "at": "term", "amount": "max(sum_assured, fund)"},
            "commissions": {"kind": "expense", "amount": "0.05 * premium_pp", **once},
            "maintenance": {"kind": "expense", "amount": "500 * 1.01 ** t", "in": "active", "frequency": 12},
            "acquisition": {"kind": "expense", "amount": 5000, **once},
        },
    }
    return draws, {
        "format": 1,
        "simulations": projection.scen_size,
        "tables": {"spot": spot},
        "assumptions": {"interest": "spot"},
        "columns": {"term": "policy_term", "count": "policy_count"},
        "products": {"savings": product},
    }


def test_lifelib_simulations(measure, ours, tmp_path):
    theirs = modelx.read_model(LIFELIB / "savings/CashValue_ME_EX1")
    projection = theirs.Projection
    projection.model_point_table = projection.model_point_moneyness
    draws, model = simulated_cash_value(projection)
    draws.to_parquet(tmp_path / "draws.parquet")
    model["tables"]["draws"] = str(tmp_path / "draws.parquet")
    model, book = thiele.load(model), projection.model_point_table.reset_index()

    def project():
        theirs.clear_all()
        claims, expenses = projection.pv_claims("MATURITY"), projection.pv_expenses()
        present = np.stack([-projection.pv_premiums(), claims, expenses, projection.pv_commissions()])
        return present.reshape(4, len(book), -1).mean(axis=2)

    assert_agree(value(model, book), project(), EXACT)
    job = (lambda: value(model, book)) if ours else project
    case = f"CashValue_ME_EX1, {projection.scen_size:,} simulations"
    measure(job, "Peers", case, len(book), baseline="lifelib", ours=ours, slow=not ours)
    theirs.close()


def income_in_jact(years):
    """The income workload for active lives, who must share a horizon."""

    def mortality(t, d, age):
        return 0.0004 + 0.00005 * 1.095 ** (age[:, None] + t)

    transitions = {
        ("active", "disabled"): lambda t, d, age: 0.003 + 0.0001 * 1.1 ** (age[:, None] + t),
        ("disabled", "active"): lambda t, d, age: 0.6 * jnp.exp(-0.03 * (age[:, None] + t - 30)),
        ("active", "dead"): mortality,
        ("disabled", "dead"): lambda t, d, age: 0.01 + 2 * mortality(t, d, age),
    }
    space, flows = jact.StateSpace(["active", "disabled", "dead"], list(transitions)), jact.cashflows

    def discounted(t, d, age):
        return 1.05**-t

    units = {
        "paying": flows.StateRate({"active": discounted}),
        "claiming": flows.StateRate({"disabled": discounted}),
        "claims": flows.TransitionLump({("active", "disabled"): discounted}),
    }
    model = space.build(transitions=transitions)
    options = {"cashflows": space.cashflows(units), "cashflow_views": {"pv": flows.Raw(terminal=True)}}
    # The model is Markov, which spares jact its grid of durations in each state.
    options |= {f"{name}_duration_limit": 0.0 for name in ("intensity", "payment", "probability")}

    def run(book):
        age, premium, income = (book[name].to_numpy() for name in ("entry_age", "premium", "yearly_income"))
        solved = model.solve("active", years, 12, probability=None, age=jnp.asarray(age), **options)
        paying, claiming, claims = (np.asarray(solved.cashflows["pv"][name]) for name in units)
        return np.stack([-premium * paying, income * claiming, 0.05 * income * claims])

    return run


def test_jact(measure, scaled, ours):
    jax.config.update("jax_enable_x64", True)
    model, theirs = thiele.load(INCOME.model), income_in_jact(20)
    book = INCOME.book(scaled(50_000)).drop_columns(["state", "duration"])
    assert_agree(value(model, book), theirs(book), 1e-3)  # jact's monthly midpoint rule is of second order
    job = (lambda: value(model, book)) if ours else (lambda: theirs(book))
    measure(job, "Peers", "Income, new policies", len(book), baseline="jact", ours=ours, slow=not ours)


SEMI_MARKOV_YEARS = 5
EQUAL_ACCURACY = 1e-5  # Thiele's default with clocks
JACT_STEPS_A_YEAR = 304  # the fewest that reach it, with the deferred period on the grid


def semi_markov(tolerance):
    """Recovery never stops changing with the clock. The deferred period is on jact's grid, as suits it."""
    transitions = {
        "onset": {"from": "active", "to": "sick", "mu": "0.02 * 1.05 ** (age - 30)"},
        "recovery": {"from": "sick", "to": "active", "mu": "0.2 + 2 * exp(-1.5 * time_in_state)"},
        "death": {"from": "active", "to": "dead", "mu": "0.00005 * 1.095 ** age"},
        "later_death": {"from": "sick", "to": "dead", "mu": "0.02 + 0.0001 * 1.095 ** age"},
    }
    benefit = {"in": "sick", "amount": "time_in_state >= 0.25", "frequency": "continuous"}
    product = {"states": ["active", "sick", "dead"], "step": "continuous", "clocks": ["sick"]}
    product |= {"transitions": transitions, "cashflows": {"benefit": benefit}}
    assumptions = {"interest": 0.05, "term": SEMI_MARKOV_YEARS}
    return thiele.load(
        {"format": 1, "tolerance": tolerance, "assumptions": assumptions, "products": {"income": product}}
    )


def semi_markov_in_jact(steps_a_year):
    transitions = {
        ("active", "sick"): lambda t, d, age: 0.02 * 1.05 ** (age[:, None] + t - 30),
        ("sick", "active"): lambda t, d, age: 0.2 + 2 * jnp.exp(-1.5 * d),
        ("active", "dead"): lambda t, d, age: 0.00005 * 1.095 ** (age[:, None] + t),
        ("sick", "dead"): lambda t, d, age: 0.02 + 0.0001 * 1.095 ** (age[:, None] + t),
    }
    space, flows = jact.StateSpace(["active", "sick", "dead"], list(transitions)), jact.cashflows
    # Half is paid on the edge itself, which keeps jact's rule of second order.
    benefit = flows.StateRate(
        {"sick": lambda t, d, age: 1.05**-t * jnp.heaviside(jnp.round(d - 0.25, 9), 0.5)}
    )
    options = {
        "cashflows": space.cashflows({"benefit": benefit}),
        "cashflow_views": {"pv": flows.Raw(terminal=True)},
    }
    model = space.build(transitions=transitions)

    def run(book):
        age = jnp.asarray(book["entry_age"].to_numpy())
        solved = model.solve("active", SEMI_MARKOV_YEARS, steps_a_year, probability=None, age=age, **options)
        return np.asarray(solved.cashflows["pv"]["benefit"])

    return run


def test_jact_with_a_clock(measure, scaled, ours):
    jax.config.update("jax_enable_x64", True)
    book = pa.table({"entry_age": np.random.default_rng(1).uniform(25, 55, scaled(96))})
    model, theirs = semi_markov(EQUAL_ACCURACY), semi_markov_in_jact(JACT_STEPS_A_YEAR)
    job = (lambda: value(model, book)) if ours else (lambda: theirs(book))
    assert_agree(job(), value(semi_markov(1e-8), book)[None], EQUAL_ACCURACY)
    measure(job, "Peers", "Income, semi-Markov", len(book), baseline="jact", ours=ours, slow=not ours)
