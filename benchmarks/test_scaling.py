"""Thiele beside itself: what more threads, policies, groups, products or outputs do to the time."""

import os
from copy import deepcopy

import numpy as np
import pyarrow as pa
import pytest

import loops
import thiele
from workloads import DATED, TERM, assert_agree, value

both_books = pytest.mark.parametrize("workload", [TERM, DATED], ids=["term", "dated"])


@pytest.fixture
def compare(measure, ours):
    def run(workload, change, baseline, book, model=None, expected=None, **options):
        model = thiele.load(model or workload.model)
        expected = workload.loop(book) if expected is None else expected
        assert_agree(value(model, book, **options), expected, workload.tolerance)
        case = f"{workload.title}: {change}"
        measure(
            lambda: value(model, book, **options), "Scaling", case, len(book), baseline=baseline, ours=ours
        )

    return run


def shuffled(kinds, policies):
    return np.random.default_rng(2).permutation(policies) % kinds


@both_books
def test_threads(compare, scaled, workload, ours):
    book, cores = workload.book(scaled(2_000_000)), os.cpu_count()
    compare(workload, f"{cores} threads", "1 thread", book, threads=cores if ours else 1)


def test_ten_times_the_policies(compare, scaled, ours):
    book = pa.concat_tables([DATED.book(scaled(1_000_000))] * (10 if ours else 1))
    compare(DATED, "10 times the policies", "a tenth", book)


@both_books
def test_groups(compare, scaled, workload, ours):
    book = workload.book(scaled(1_000_000))
    book = book.append_column("branch", [shuffled(10_000, len(book))])
    compare(workload, "10,000 groups", "1 group", book, by=["branch"] if ours else [])


@both_books
def test_products(compare, scaled, workload, ours):
    count, book = 50 if ours else 1, workload.book(scaled(1_000_000))
    products = {f"term_{k}": deepcopy(workload.model["products"]["term"]) for k in range(count)}
    kind, expected = shuffled(count, len(book)), np.empty((3, len(book)))
    for k, product in enumerate(products.values()):
        loading = 1 + k / 100
        product["transitions"]["death"]["q"] = f"rated(insured_mortality, {loading})"
        expected[:, kind == k] = loops.term(book.filter(kind == k), loops.term_basis(loading))
    book = book.append_column("product", pa.array(products).take(kind))
    model = workload.model | {"products": products}
    compare(workload, "50 products, shuffled", "1 product", book, model, expected)


@both_books
def test_projection(compare, scaled, workload, ours):
    options = {"outputs": ["policies", "totals", "projection"]} if ours else {}
    compare(workload, "with the projection", "without it", workload.book(scaled(1_000_000)), **options)
