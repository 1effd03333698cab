"""Baselines, each written for one product, with no checks and with its rates tabulated beforehand.

Each takes an Arrow table and returns present values: a row for each cash flow, with premiums negative.
"""

from importlib.resources import files

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numba import njit, prange
from scipy.integrate import solve_ivp

VALUATION_DATE = np.datetime64("2026-12-31")

_inlined = njit(error_model="numpy", fastmath=True, inline="always")
_parallel = njit(error_model="numpy", fastmath=True, parallel=True)
_TMI = pd.read_csv(files("thiele_data") / "tables/tmi-2011.csv").pivot(
    index="sex", columns="age", values="qx"
)
_TMI = _TMI.loc[["M", "F"], :80].to_numpy()


def _columns(book, *names):
    return [book[name].to_numpy() for name in names]


def _is(book, name, text):
    return pc.equal(book[name], text).to_numpy()


# Term cover. Each policy's current month has December's 31 days, so time is counted in such days.


def term_basis(loading=1.0, shift=0.0):
    """`loading` multiplies the mortality, and `shift` is added to the force of interest."""
    log_lives = np.log1p(-loading * np.concatenate([0.85 * _TMI, 1.6 * _TMI])) / 12  # by risk, then age
    log_stays = np.log1p(-np.array([0.12, 0.08, 0.05, 0.05, 0.05] + [0.03] * 15)) / 12
    t = (np.arange(241) - np.arange(31)[:, None] / 31) / 12  # by days into the current month, then month
    knots, spot = np.array([0, 1, 3, 5, 10, 20]), np.array([0, 0.055, 0.06, 0.063, 0.067, 0.069])
    v = np.exp(-np.interp(t, knots, knots * np.log1p(spot)) - shift * t)
    return log_lives, log_stays, np.exp(log_lives), np.exp(log_stays), v, 10_000 * 1.03**t * v


def _days_in_force():
    """By the number of real days from the issue date to the valuation date."""
    issued = VALUATION_DATE - np.arange(20 * 366)
    month = issued.astype("datetime64[M]")
    return 31 * (VALUATION_DATE.astype(month.dtype) - month).astype(int) + 31 - (issued - month).astype(int)


_TERM_BASIS, _DAYS_IN_FORCE = term_basis(), _days_in_force()


def _term_policies(book):
    if "issue_date" in book.column_names:
        days = _DAYS_IN_FORCE[VALUATION_DATE.astype(int) - book["issue_date"].cast("int32").to_numpy()]
    else:
        days = (book["duration"].to_numpy() * (12 * 31) + 0.5).astype(int)
    risk = np.uint8(2) * _is(book, "smoker", "yes") + _is(book, "sex", "F")
    return days, risk, *_columns(book, "entry_age", "term", "sum_assured", "premium")


@_parallel
def _term(days, risk, age, term, assured, premium, log_lives, log_stays, lives, stays, discounts, upkeep):
    out = np.empty((3, len(age)))
    for i in prange(len(age)):
        elapsed, phase = divmod(days[i], 31)
        v, cost, month = discounts[phase], upkeep[phase], np.uint64(0)
        active, annuity, cover, expenses = 1.0, 0.0, 0.0, 0.0
        if phase:  # the rest of the current month has cover and no payments
            left, year = 1 - phase / 31, elapsed // 12
            alive = np.exp(left * log_lives[risk[i], age[i] + year])
            active, cover, month = alive * np.exp(left * log_stays[year]), (1 - alive) * v[1], np.uint64(1)
        for year in range(elapsed // 12, term[i]):
            alive, exposed = lives[risk[i], age[i] + year], 0.0
            kept, end = alive * stays[year], np.uint64(12 * year + 12 - elapsed)
            for k in range(month, end):  # unsigned, which spares the check for a negative index
                annuity += active * v[k]
                expenses += active * cost[k]
                exposed += active * v[k + np.uint64(1)]
                active *= kept
            cover, month = cover + exposed * (1 - alive), end
        out[0, i], out[1, i], out[2, i] = -premium[i] / 12 * annuity, assured[i] * cover, expenses
    return out


def term(book, basis=_TERM_BASIS):
    return _term(*_term_policies(book), *basis)


@_parallel
def _exact(days, risk, age, term, assured, premium, log_lives, log_stays, lives, stays, discounts, upkeep):
    """A run of months at one rate ends on a birthday as well as on an anniversary."""
    out = np.empty((3, len(age)))
    for i in prange(len(age)):
        elapsed, phase = divmod(days[i], 31)
        v, cost, now, born = discounts[phase], upkeep[phase], elapsed, int(12 * age[i])
        active, annuity, cover, expenses = 1.0, 0.0, 0.0, 0.0
        if phase:
            left = 1 - phase / 31
            alive = np.exp(left * log_lives[risk[i], (born + now) // 12])
            active, cover, now = alive * np.exp(left * log_stays[now // 12]), (1 - alive) * v[1], now + 1
        while now < 12 * term[i]:
            year, x = now // 12, (born + now) // 12
            alive, exposed, end = lives[risk[i], x], 0.0, min(12 * year + 12, 12 * x + 12 - born)
            kept = alive * stays[year]
            for k in range(np.uint64(now - elapsed), np.uint64(end - elapsed)):
                annuity += active * v[k]
                expenses += active * cost[k]
                exposed += active * v[k + np.uint64(1)]
                active *= kept
            cover, now = cover + exposed * (1 - alive), end
        out[0, i], out[1, i], out[2, i] = -premium[i] / 12 * annuity, assured[i] * cover, expenses
    return out


def term_at_exact_ages(book):
    return _exact(*_term_policies(book), *_TERM_BASIS)


def term_in_numpy(book):
    """For whole months. Policies are sorted by the months left, so that each month works on a slice."""
    days, risk, age, term, assured, premium = _term_policies(book)
    _, _, lives, stays, (v, *_), (cost, *_) = _TERM_BASIS
    left = 12 * term - days // 31
    order = np.argsort(-left)
    elapsed, cell = days[order] // 31, (risk.astype(int) * lives.shape[1] + age)[order]
    active, sums = np.ones(len(age)), np.zeros((3, len(age)))
    for k, n in enumerate(np.searchsorted(-left[order], -np.arange(left.max()))):
        year = (elapsed[:n] + k) // 12
        alive = lives.take(cell[:n] + year)
        sums[0, :n] += active[:n] * v[k]
        sums[1, :n] += active[:n] * (1 - alive) * v[k + 1]
        sums[2, :n] += active[:n] * cost[k]
        active[:n] *= alive * stays.take(year)
    annuity, cover, expenses = sums[:, np.argsort(order)]
    return np.stack([-premium / 12 * annuity, assured * cover, expenses])


# Kidney cover. It ends with the first move out of health, so the other four states need no following.


def _kidney_basis():
    def share(*per_cent):
        return np.interp(np.arange(81), np.arange(15, 76, 10), per_cent) / 100

    diabetes = share(0.05, 0.22, 1.08, 3.88, 6.29, 6.03, 3.32)
    kidney = share(0.13, 0.23, 0.33, 0.56, 0.72, 0.82, 0.75)
    severe = kidney * share(24.06, 19.29, 14.99, 18.85, 22.91, 20.08, 12.68)
    death = _TMI.mean(0)
    stay, claim = 1 - diabetes - kidney - death, (diabetes + kidney - severe) / 4 + severe
    return stay / 1.05, claim / 1.05, (severe + 1.6 * death) / 1.05


_KIDNEY_BASIS = _kidney_basis()


@_parallel
def _kidney(age, term, elapsed, assured, stay, claim, refund):
    """One backward pass gives the values today, and then those at issue, which give the premium."""
    out = np.empty((3, len(age)))
    for i in prange(len(age)):
        annuity, cover, refunds = 0.0, 0.0, 1.6 * 5
        today = annuity, cover, refunds
        for year in range(term[i] - 1, -1, -1):
            x = np.uint64(age[i] + year)
            annuity = (year < 5) + stay[x] * annuity
            cover = claim[x] + stay[x] * cover
            refunds = min(year + 1, 5) * refund[x] + stay[x] * refunds
            if year == elapsed[i]:
                today = annuity, cover, refunds
        premium = assured[i] * cover / (annuity - refunds)
        out[0, i], out[1, i], out[2, i] = -premium * today[0], assured[i] * today[1], premium * today[2]
    return out


def kidney(book):
    return _kidney(*_columns(book, "entry_age", "term", "duration", "sum_assured"), *_KIDNEY_BASIS)


# Disability income: Kolmogorov's equations for the discounted probabilities.

_STEPS_A_YEAR = 7  # the fewest that reach 1e-7 on a million policies
_FORCE = np.log(1.05)
_RECOVERY_AT_BIRTH = 0.6 * np.exp(0.03 * 30)
_LOG_GROWTH = np.log(1.1), -0.03, np.log(1.095)


@_inlined
def _exponentials(x):
    return np.exp(_LOG_GROWTH[0] * x), np.exp(_LOG_GROWTH[1] * x), np.exp(_LOG_GROWTH[2] * x)


@_inlined
def _slopes(active, disabled, grown):
    """Of the two probabilities, and of the number of claims."""
    onsets, mortality = (0.003 + 0.0001 * grown[0]) * active, 0.0004 + 0.00005 * grown[2]
    moved = onsets - _RECOVERY_AT_BIRTH * grown[1] * disabled
    return -moved - (mortality + _FORCE) * active, moved - (0.01 + 2 * mortality + _FORCE) * disabled, onsets


@_inlined
def _times(a, b):
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@njit(error_model="numpy", fastmath=True)
def _rk4(age, years, disabled):
    """The intensities grow by multiplication, so that a step calls no exp."""
    steps = int(np.ceil(_STEPS_A_YEAR * years))
    h = years / steps
    start, growth = _exponentials(age), _exponentials(h / 2)
    a, d, paying, claiming, claims = 1 - disabled, disabled, 0.0, 0.0, 0.0
    for _ in range(steps):
        middle = _times(start, growth)
        end = _times(middle, growth)
        k1 = _slopes(a, d, start)
        k2 = _slopes(a + h / 2 * k1[0], d + h / 2 * k1[1], middle)
        k3 = _slopes(a + h / 2 * k2[0], d + h / 2 * k2[1], middle)
        k4 = _slopes(a + h * k3[0], d + h * k3[1], end)
        paying += a + h / 6 * (k1[0] + k2[0] + k3[0])
        claiming += d + h / 6 * (k1[1] + k2[1] + k3[1])
        claims += k1[2] + 2 * (k2[2] + k3[2]) + k4[2]
        a += h / 6 * (k1[0] + 2 * (k2[0] + k3[0]) + k4[0])
        d += h / 6 * (k1[1] + 2 * (k2[1] + k3[1]) + k4[1])
        start = end
    return h * paying, h * claiming, h / 6 * claims


@_parallel
def _income(age, years, disabled, premium, income):
    out = np.empty((3, len(age)))
    for i in prange(len(age)):
        paying, claiming, claims = _rk4(age[i], years[i], 1.0 * disabled[i])
        out[0, i], out[1, i], out[2, i] = (
            -premium[i] * paying,
            income[i] * claiming,
            0.05 * income[i] * claims,
        )
    return out


def _income_policies(book):
    age, term, elapsed, *amounts = _columns(book, "entry_age", "term", "duration", "premium", "yearly_income")
    return age + elapsed, term - elapsed, _is(book, "state", "disabled"), *amounts


def income(book):
    return _income(*_income_policies(book))


def income_in_scipy(book):
    """A thousand policies make one system, on a clock that runs from 0 to 1 over what is left of each."""
    age, years, disabled, premium, income = _income_policies(book)

    def slopes(share, y, part):
        a, d = y.reshape(5, -1)[:2]
        changes = _slopes.py_func(a, d, _exponentials.py_func(age[part] + share * years[part]))
        return (np.stack([*changes, a, d]) * years[part]).ravel()

    y = np.stack([1.0 - disabled, disabled, *np.zeros((3, len(age)))])
    for part in (slice(first, first + 1000) for first in range(0, len(age), 1000)):
        solved = solve_ivp(slopes, (0, 1), y[:, part].ravel(), "DOP853", args=[part], rtol=1e-5, atol=1e-7)
        y[:, part] = solved.y[:, -1].reshape(5, -1)
    return np.stack([-premium * y[3], income * y[4], 0.05 * income * y[2]])


# The `guarantee` example. The innermost loop is over the simulations, so that it is packed arithmetic.


@_parallel
def _funds(female, entry_age, term, elapsed, opening, guarantees, mortality, growth, deflator):
    present, count = np.empty((3, len(term))), growth.shape[1]
    for i in prange(len(term)):
        funds, active, guarantee = np.full(count, opening[i]), np.ones(count), guarantees[i]
        fees = on_death = 0.0
        steps, lapsing = 12 * term[i] - elapsed[i], 0.06 / guarantee
        for step in range(steps):
            year, month = divmod(elapsed[i] + step, 12)
            q = mortality[female[i], entry_age[i] + year]
            dying, returns = q / (12 - month * q), growth[step]
            opening_deflator, closing_deflator = deflator[step], deflator[step + 1]
            for k in range(count):
                fund, p = funds[k], active[k]
                lapse, grown = min(0.2, lapsing * fund), fund * (1 - 0.02 / 12) * returns[k]
                fees += p * fund * opening_deflator[k]
                on_death += dying * p * max(guarantee - grown, 0.0) * closing_deflator[k]
                funds[k], active[k] = grown, p * (1 - dying) * (1 - lapse / (12 - month * lapse))
        at_term = (active * np.maximum(guarantee - funds, 0.0) * deflator[steps]).sum()
        present[0, i], present[1, i], present[2, i] = -0.02 / 12 * fees, on_death, at_term
    return present / count


def funds(book, growth, deflator):
    age, term, duration, *amounts = _columns(book, "entry_age", "term", "duration", "fund_value", "guarantee")
    elapsed = np.rint(12 * duration).astype(int)
    return _funds(1 * _is(book, "sex", "F"), age, term, elapsed, *amounts, _TMI, growth, deflator)


# Claims by duration: a cohort for each month in claim, of which the last holds all the older ones.

_OLDEST = 60
_AGES = np.arange(_TMI.shape[1])
_BANDS = np.repeat([0.95, 0.8, 0.55, 0.3, 0.15, 0.05], [3, 3, 6, 12, 36, 1])
_STAYS_SICK = (1 - np.outer(np.minimum(1, 1.3 - 0.01 * _AGES), _BANDS)) ** (1 / 12)
_SURVIVAL = (1 - np.stack([_TMI, 4 * _TMI])) ** (1 / 12)  # of the healthy, and of the sick
_MONTHLY_DISCOUNT = 1.05 ** (-1 / 12)


@njit(error_model="numpy", fastmath=True)
def _one_claim(sex, entry_age, first, end, sick, months_sick, deferred, risk, stays, survival):
    """The expected discounted months of premium and of benefit."""
    cohorts, older = np.zeros(_OLDEST + 2), np.zeros(_OLDEST + 2)
    cohorts[min(months_sick, _OLDEST)] = sick
    healthy, v, paying, claiming = 1 - sick, 1.0, 0.0, 0.0
    for year in range(first // 12, end // 12):
        age = entry_age + year
        keeps_well, stay = (1 - risk * 1.06 ** (age - 30)) ** (1 / 12), stays[age]
        lives, lives_sick = survival[0, sex, age], survival[1, sex, age]
        for _ in range(max(first, 12 * year), 12 * year + 12):
            waiting = still = 0.0
            for c in range(deferred):
                waiting += cohorts[c]
            paying, claiming = paying + v * (healthy + waiting), claiming + v * (sick - waiting)
            for c in range(_OLDEST + 1):
                older[c + 1] = cohorts[c] * lives_sick * stay[c]
                still += older[c + 1]
            older[0] = healthy * lives * (1 - keeps_well)
            older[_OLDEST] += older[_OLDEST + 1]
            healthy, sick = healthy * lives * keeps_well + sick * lives_sick - still, still + older[0]
            cohorts, older, v = older, cohorts, v * _MONTHLY_DISCOUNT
    return paying, claiming


@_parallel
def _claims(sex, age, first, end, sick, months_sick, deferred, risk, stays, survival):
    out = np.empty((2, len(age)))
    for i in prange(len(age)):
        out[0, i], out[1, i] = _one_claim(
            sex[i], age[i], first[i], end[i], sick[i], months_sick[i], deferred[i], risk[i], stays, survival
        )
    return out


def claims(book):
    first, end, months_sick = (
        np.rint(12 * years).astype(int) for years in _columns(book, "duration", "term", "time_in_state")
    )
    age, deferred, risk = _columns(book, "entry_age", "deferred_months", "risk")
    sex, sick = _is(book, "sex", "F").astype(int), _is(book, "state", "sick").astype(float)
    paying, claiming = _claims(
        sex, age, first, end, sick, months_sick, deferred, risk, _STAYS_SICK, _SURVIVAL
    )
    premium, income = _columns(book, "premium", "yearly_income")
    return np.stack([-premium * paying, income * claiming]) / 12
