import numpy as np
import pytest

from thiele_kernels.runtime.grouping import MIXER, distinct_rows, looked_up, partition, sums_by_group, total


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


@pytest.mark.parametrize("differing", range(3))
def test_rows_that_share_only_a_slot_stay_apart(differing):
    """Among so many, thousands do."""
    columns = np.ones((3, 100_000))
    columns[differing] = np.random.default_rng(0).permutation(100_000)
    firsts, numbers = numbered(columns)
    assert firsts.tolist() == numbers.tolist() == list(range(100_000))


def test_rows_that_share_a_whole_hash_are_not_merged():
    """A first column of 0 leaves the hash at 0. The other row's second column cancels what its first adds."""
    bits = np.array([[0, 1], [0, MIXER]], np.uint64)
    assert distinct_rows(list(bits.view(float)), np.arange(2, dtype=np.int32), 2) is None


@pytest.mark.parametrize("copies", [1, 100])
def test_a_position_outside_the_values_gives_nan(copies):
    found = looked_up(np.array([5.0, 7.0]), np.array([1, -1, 0, 2, 9, -3] * copies, np.int32))
    np.testing.assert_array_equal(found, [7, np.nan, 5, np.nan, np.nan, np.nan] * copies)


@pytest.mark.parametrize("size", [0, 5, 2048, 5000])
def test_a_total_counts_every_row_once(size):
    assert total(np.arange(size, dtype=float)) == size * (size - 1) / 2


def test_rows_are_parted_by_their_codes_and_a_nan_is_in_no_part():
    codes = np.random.default_rng(0).choice([0, 1, 3, np.nan], 500)
    whole, counts, parts = partition(codes, np.array([2, 0, 1, 2], np.int32))
    assert whole.tolist() == np.nan_to_num(codes).tolist()
    assert counts.tolist() == [np.sum(codes == code) for code in range(4)]
    expected = [np.flatnonzero(np.isin(codes, own)).tolist() for own in ([1], [2], [0, 3])]
    assert [part.tolist() for part in parts] == expected
