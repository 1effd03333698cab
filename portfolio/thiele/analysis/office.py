"""The policies of the office example, drawn from a seed: a book of any size, and that book a year later."""

import numpy as np
import pyarrow as pa

from thiele.files.arrays import from_numpy, texts

_SEED = 1875  # the year of Thiele's equation
_OPENING, _CLOSING = np.datetime64("2025-12-31"), np.datetime64("2026-12-31")  # the two models' dates
_DAYS_A_YEAR = 365.25
_NEW_BUSINESS = 0.1  # of the book, in a year
_SHARES = {"term": 0.5, "annuity": 0.1, "income_protection": 0.1, "unit_linked": 0.15, "with_profits": 0.15}
_TERM, _ANNUITY, _INCOME_PROTECTION, _UNIT_LINKED, _WITH_PROFITS = range(len(_SHARES))
_WORDS = {"product": list(_SHARES), "sex": ["F", "M"], "smoker": ["no", "yes"], "state": ["active", "sick"]}

# Text is held as positions in `_WORDS`. A column that a product does not use is NaN or NaT.
_Columns = dict[str, np.ndarray]


def office_book(policies: int, first: int = 0) -> pa.Table:
    """Policies at the earlier date, numbered on from `first`."""
    return _table(_opening(policies, first))


def office_book_a_year_later(policies: int) -> pa.Table:
    """What is left of `office_book(policies)`, with the year's new business."""
    book, rng = _opening(policies, 0), np.random.default_rng([_SEED, 0, 1])
    is_annuity = book["product"] == _ANNUITY
    leaves = (rng.random(policies) < np.where(is_annuity, 0.02, 0.05)) | (book["maturity_date"] <= _CLOSING)
    book["fund"] = np.round(1.07 * book["fund"] + 0.98 * book["premium"], -3)
    book["bonuses"] = np.round(book["bonuses"] + 0.015 * (book["sum_assured"] + book["bonuses"]), -3)
    book |= _sickness(rng, book, _CLOSING, longest=1)
    new = _issued(rng, round(_NEW_BUSINESS * policies), policies, _CLOSING, oldest=1)
    return _table({name: np.concatenate([book[name][~leaves], new[name]]) for name in book})


def _opening(policies: int, first: int) -> _Columns:
    return _issued(np.random.default_rng([_SEED, first]), policies, first, _OPENING, oldest=20)


def _issued(rng: np.random.Generator, count: int, first: int, today: np.datetime64, oldest: int) -> _Columns:
    """Policies that are in force today, and less than `oldest` years old."""
    product = rng.choice(len(_SHARES), count, p=list(_SHARES.values()))
    is_annuity, smoker = product == _ANNUITY, rng.random(count) < 0.2
    age = np.where(is_annuity, rng.uniform(56, 68, count), rng.uniform(22, 50, count))
    term = np.where(product == _INCOME_PROTECTION, 60 - age.astype(int), rng.choice([10, 15, 20, 25], count))
    issue_date = today - (rng.random(count) * (365 * np.minimum(term, oldest) - 1)).astype(int)
    duration = (today - issue_date).astype(int) / _DAYS_A_YEAR
    size = np.round(rng.lognormal(0, 0.6, count), 2).clip(0.1)
    sum_assured = size * _by_product(product, {_TERM: 500e6, _UNIT_LINKED: 100e6, _WITH_PROFITS: 100e6})
    yearly_income = size * _by_product(product, {_ANNUITY: 24e6, _INCOME_PROTECTION: 90e6})
    premiums = {
        _TERM: 250e3 + sum_assured * 0.0011 * 1.09 ** (age + term / 2 - 35) * (1 + 0.7 * smoker),
        _INCOME_PROTECTION: 250e3 + yearly_income * 0.016 * 1.03 ** (age - 30),
        _UNIT_LINKED: 0.08 * sum_assured,
        _WITH_PROFITS: 250e3 + sum_assured * 0.98**term / term,
    }
    premium = _by_product(product, premiums)
    fund = 0.95 * premium * (1.045 ** (duration + 1 / 12) - 1) / 0.045
    bonuses = sum_assured * (1.015**duration - 1)
    book = {
        "policy_id": first + 1 + np.arange(count),
        "product": product,
        "sex": rng.integers(0, 2, count),
        "smoker": smoker,
        "birth_date": issue_date - (age * _DAYS_A_YEAR).astype(int),
        "issue_date": issue_date,
        "maturity_date": np.where(is_annuity, np.datetime64("NaT", "D"), _anniversary(issue_date, term)),
        "sum_assured": np.round(sum_assured, -3),
        "yearly_income": np.round(yearly_income, -3),
        "premium": np.round(premium, -3),
        "fund": np.round(_by_product(product, {_UNIT_LINKED: fund}), -3),
        "bonuses": np.round(_by_product(product, {_WITH_PROFITS: bonuses}), -3),
    }
    return book | _sickness(rng, book, today, longest=2)


def _sickness(rng: np.random.Generator, book: _Columns, today: np.datetime64, longest: int) -> _Columns:
    """Who is sick today, and since when: for less than `longest` years, and never since before issue."""
    count = len(book["product"])
    since = today - rng.integers(0, 365 * longest, count)
    is_sick = (book["product"] == _INCOME_PROTECTION) & (rng.random(count) < 0.04)
    is_sick &= since > book["issue_date"]
    return {"state": is_sick, "state_date": np.where(is_sick, since, np.datetime64("NaT", "D"))}


def _by_product(product: np.ndarray, values: dict[int, np.ndarray | float]) -> np.ndarray:
    return np.select([product == code for code in values], list(values.values()), np.nan)


def _anniversary(dates: np.ndarray, years: np.ndarray) -> np.ndarray:
    """That of 29 February is the month's last day."""
    months = dates.astype("datetime64[M]")
    later = months + 12 * years
    return np.minimum(later + (dates - months), (later + 1).astype("datetime64[D]") - 1)


def _table(columns: _Columns) -> pa.Table:
    arrays = {}
    for name, values in columns.items():
        if name in _WORDS:
            codes = from_numpy(values.astype(np.int32))
            arrays[name] = pa.DictionaryArray.from_arrays(codes, texts(_WORDS[name]))
        elif values.dtype.kind == "M":
            arrays[name] = from_numpy(values.astype(np.int32), np.isnat(values)).view(pa.date32())
        else:
            arrays[name] = from_numpy(np.nan_to_num(values).astype(np.int64), np.isnan(values))
    return pa.Table.from_arrays(list(arrays.values()), names=list(arrays))
