import numpy as np
import pytest

from thiele_kernels.runtime.grouping import distinct_rows, sums_by_group


@pytest.mark.parametrize("size", [20, 2000])
def test_a_groups_rows_are_added_in_their_order(size):
    rng = np.random.default_rng(0)
    groups, values = rng.integers(0, 9, size, np.int32), rng.normal(size=size)
    values[17] = np.nan  # it spoils only its own group
    np.add.at(expected := np.zeros(10), groups, values)
    np.testing.assert_array_equal(sums_by_group(groups, values, 10), expected)


def numbered(columns, most=None):
    size = len(columns[0])
    return distinct_rows(list(np.array(columns, float)), np.arange(size, dtype=np.int32), most or size)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_rows_share_a_number_when_they_share_every_bit(width):
    rng = np.random.default_rng(width)
    columns = rng.choice([0.0, -0.0, 1.0, np.nextafter(1, 2), np.nan, np.inf], (width, 3000))
    rows = rng.permutation(3000)[:2000].astype(np.int32)
    firsts, numbers = distinct_rows(list(columns), rows, 2000)
    _, places, kinds = np.unique(columns.view(np.int64).T[rows], True, True, axis=0)
    assert firsts.tolist() == rows[np.sort(places)].tolist()
    assert firsts[numbers].tolist() == rows[places[kinds.ravel()]].tolist()


def test_numbering_gives_up_only_where_there_are_too_many():
    assert numbered([[1, 2, 1, 3, 3]], most=3)[0].tolist() == [0, 1, 3]
    assert numbered([[1, 2, 1, 3, 3]], most=2) is None


@pytest.mark.parametrize("more_columns", [0, 2])
def test_rows_that_share_only_a_hash_stay_apart(more_columns):
    """Among 200,000 values, about nine pairs share a hash of 31 bits."""
    values = np.random.default_rng(0).random(200_000)
    columns = [values, *np.ones((more_columns, len(values)))]
    firsts, numbers = numbered(columns)
    assert (np.diff(firsts) < 0).any()  # some did, as those are numbered last
    assert np.array_equal(values[firsts][numbers], values)
    assert numbered(columns, most=len(values) - 1) is None
