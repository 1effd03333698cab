"""Rows, parameters, tapes, sums, slices and stopping."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from kernels.plain import NAN
from kernels.running import assert_same_bits, formula, launch, run
from thiele_kernels.compiler.bounds import UNKNOWN
from thiele_kernels.compiler.builder import ProgramBuilder
from thiele_kernels.compiler.lanes import LANES
from thiele_kernels.compiler.statements import Port
from thiele_kernels.compiler.tables import Tape
from thiele_kernels.runtime import launch as launching
from thiele_kernels.runtime.launch import Launch
from thiele_kernels.runtime.operands import Arguments, Cancelled, Column, Control, Sums

PAID, YEARS = Tape("paid"), 6
DOUBLE = formula(lambda x: x * 2, UNKNOWN)


@pytest.fixture
def small_pieces(monkeypatch):
    """A few thousand rows are then many slices, each of several calls."""
    monkeypatch.setattr(launching, "BUDGET", 2000)
    monkeypatch.setattr(launching, "_SLICE_WORK", 500)


@pytest.mark.parametrize("rows", [0, 1, LANES - 1, LANES, LANES + 1])
def test_a_short_block_writes_only_its_own_rows(rows):
    x, found = np.arange(40.0), np.full(40, -1.0)
    Launch(rows, lambda _: Column(x), {"value": Column(found)}).run(DOUBLE)
    assert found.tolist() == [*(2 * x[:rows]), *[-1] * (40 - rows)]


def test_rows_are_read_and_written_by_position():
    rng, x, found = np.random.default_rng(0), np.arange(50.0), np.zeros(60)
    read, written = rng.integers(0, 50, 37, np.int32), rng.permutation(60)[:37].astype(np.int32)
    Launch(37, lambda _: Column(x, read), {"value": Column(found, written)}).run(DOUBLE)
    assert found[written].tolist() == (2 * x[read]).tolist()
    assert not np.delete(found, written).any()


@pytest.mark.parametrize("positions", [None, [0, 1, 2], [0, -1, 1], [0, 1]])
def test_a_column_that_is_too_short_is_refused(positions):
    column = Column(np.zeros(2), positions and np.array(positions, np.int32))
    with pytest.raises(AssertionError):
        Launch(3, lambda _: column, {"value": Column(np.zeros(3))}).run(DOUBLE)


def test_one_program_serves_any_parameters(tier):
    routine = formula(lambda x: x * x.graph.parameter("a") + x.graph.parameter("b"), UNKNOWN)
    for a, b in [(2, 3), (0, -1), (NAN, 1)]:
        found = run(routine, {0: [1, 10]}, arguments=Arguments({"a": a, "b": b}))
        np.testing.assert_array_equal(found["value"], [a + b, 10 * a + b])


def test_a_tape_keeps_each_lanes_own_rows_and_nothing_outside_them(tier):
    builder = ProgramBuilder()
    graph, tape = builder.graph, Tape("notes")
    builder.clear([tape], graph.lift(YEARS))
    for name in ("a", "b"):
        builder.post(graph.column(name), graph.one, {tape: graph.column("amount")}, {})
    (found,) = builder.fetch(graph.column("wanted"), graph.column("is_due"), [tape])

    rng = np.random.default_rng(0)
    a, b, wanted = rng.choice([*range(-1, YEARS + 1), 1e12, NAN], (3, 500))
    columns = {"a": a, "b": b, "wanted": wanted, "amount": rng.random(500), "is_due": rng.random(500) < 0.8}
    times = columns["is_due"] * np.isin(wanted, range(YEARS)) * (1 * (a == wanted) + (b == wanted))
    found = run(builder.finish({"found": found}), columns, tape_rows=YEARS)["found"]
    assert found.tolist() == (times * columns["amount"]).tolist()


def payments():
    """Each row pays its amount in every year of its term."""
    builder = ProgramBuilder()
    amount, term, year = builder.graph.column("amount"), builder.graph.column("term"), builder.variable()
    with builder.loop(year < term):
        builder.post(year, year < term, {}, {PAID: amount})
        builder.assign({year: year + 1})
    return builder.finish({"total": amount * term})


def book(rows=3001):
    rng = np.random.default_rng(0)
    groups = np.sort(rng.integers(0, 3, rows))
    groups[:500] = rng.integers(0, 3, 500)
    return {"amount": rng.uniform(0, 1e6, rows), "term": rng.integers(0, YEARS + 1, rows), "group": groups}


def summed(columns, **options):
    sums = Sums(np.zeros((3 * YEARS, 2)), (columns["group"] * YEARS).astype(np.int32), {PAID: 1})
    return run(payments(), columns, tape_rows=YEARS, sums=sums, **options)["total"], sums.cells


def test_sums_by_group_and_year(tier, small_pieces):
    columns = book()
    columns["amount"] = columns["amount"].round()  # so that sums are exact in any order
    totals, cells = summed(columns)
    amount, term, group = columns.values()
    assert totals.tolist() == (amount * term).tolist()
    expected = [amount[(group == k) & (term > year)].sum() for k in range(3) for year in range(YEARS)]
    assert cells.T.tolist() == [[0] * len(expected), expected]


def test_sums_have_the_same_bits_in_any_tier_and_on_any_threads(small_pieces, monkeypatch):
    monkeypatch.setenv("THIELE_NATIVE", "never")
    alone, workers = summed(book()), set()
    monkeypatch.setenv("THIELE_NATIVE", "always")
    is_helped = threading.Event()

    def cancelled():
        """No slice starts until a second thread has one."""
        workers.add(threading.get_ident())
        if len(workers) > 1:
            is_helped.set()
        return not is_helped.wait(30)

    with ThreadPoolExecutor(2) as helpers:
        helped = summed(book(), control=Control(cancelled, helpers, 3))
    for ours, expected in zip(helped, alone, strict=True):
        assert_same_bits(ours, expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_cancelled_launch_stops_part_way(tier, small_pieces, threads):
    found, looks = np.zeros(50_000), iter(range(10**6))
    x = np.ones(len(found))
    with ThreadPoolExecutor(2) as helpers, pytest.raises(Cancelled):
        control = Control(lambda: next(looks) >= 2, helpers if threads > 1 else None, threads)
        Launch(len(x), lambda _: Column(x), {"value": Column(found)}, control=control).run(DOUBLE)
    assert 0 < np.count_nonzero(found) < len(found)


@pytest.mark.parametrize(
    ("first", "stop", "expected"),
    [(1, True, (False, True)), (NAN, False, (True, True)), (NAN, True, (True, False))],
)
def test_faults_are_reported_and_may_end_a_launch(small_pieces, first, stop, expected):
    builder = ProgramBuilder()
    routine = builder.finish({Port.STATUS: builder.graph.column("x")})
    _, outcome = launch(routine, {"x": [first, *[1] * 50_000]}, stop_at_fault=stop)
    assert (outcome.has_faults, outcome.is_complete) == expected
