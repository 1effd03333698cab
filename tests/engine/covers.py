"""Small models for the engine's tests, and short ways to value them."""

import numpy as np
import pandas as pd
import pytest

import thiele

MEASURES = ["std", "retrospective", "net", "fpt"]
STEPS = {"year": 1, "half": 2, "quarter": 4, "month": 12}  # in a year
PREMIUMS = {"kind": "premium", "in": "alive", "amount": "premium"}
CLAIMS = {"on": "death", "amount": 1}
MATURITY = {"in": "alive", "at": "term", "amount": 1}
ANNUITY = {"in": "alive", "amount": 1}
STREAM = ANNUITY | {"frequency": "continuous"}


def arrow(source, target, **rate):
    return {"from": source, "to": target, **rate}


def chain(step, states, transitions, cashflows, interest=0.05, tables=None, assumptions=None, **options):
    """A model of the one product `cover`. `options` are the product's."""
    product = {"states": states, "step": step, "transitions": transitions, "cashflows": cashflows}
    return {
        "format": 1,
        "tables": tables or {},
        "assumptions": {"interest": interest} | (assumptions or {}),
        "products": {"cover": product | options},
    }


def life(step, cashflows, *, q=None, mu=None, **options):
    """A `chain` from alive to dead."""
    death = arrow("alive", "dead", **({"q": q} if mu is None else {"mu": mu}))
    return chain(step, ["alive", "dead"], {"death": death}, cashflows, **options)


def run(model, policies, **options):
    """`policies` is a list of rows or a dict of columns."""
    return thiele.value(model, pd.DataFrame(policies), quiet=True, **options)


def values(model, policies, **options):
    return run(model, policies, outputs=["policies"], **options).policies


def one(model, measures=(), **policy):
    """The results of one policy, which unless told otherwise is new, for ten years from age 40."""
    return values(model, [{"entry_age": 40, "term": 10} | policy], measures=measures).iloc[0]


def refusal(model, policies, **options):
    with pytest.raises(thiele.InputError) as caught:
        run(model, policies, **options)
    return str(caught.value)


def paying(formula, **options):
    """A model whose reserve is the formula."""
    return chain("year", ["alive"], {}, {"now": {"in": "alive", "at": 0, "amount": formula}}, 0, **options)


def evaluate(formula, options=None, **columns):
    policies = {"term": np.ones(max(map(len, columns.values()), default=1))} | columns
    return values(paying(formula, **options or {}), policies)["reserve"].tolist()
