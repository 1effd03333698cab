import numpy as np
import pytest

from thiele_kernels.ordering import add_by_group, counting_sort, largest_by_group, number_alike


@pytest.mark.parametrize(
    ("shift", "digits", "fewest"), [(0, 1, 0), (0, 64, 0), (3, 16, 0), (2, 64, 12), (0, 8, 999)]
)
@pytest.mark.parametrize("size", [0, 1, 700])
def test_counting_sort_is_a_stable_sort_that_puts_rare_digits_first(size, shift, digits, fewest):
    random = np.random.default_rng(size)
    keys = random.integers(-(2**31), 2**31, 1000, np.int32)
    members = random.permutation(1000)[:size].astype(np.int32)
    out = np.full(size, -1, np.int32)
    counting_sort(keys, shift, fewest, members, np.zeros(digits, np.int32), out)
    digit = (keys[members] >> shift) % digits
    digit[np.bincount(digit)[digit] < fewest] = 0
    assert out.tolist() == members[np.argsort(digit, kind="stable")].tolist()


@pytest.mark.parametrize(("kernel", "in_numpy"), [(add_by_group, np.add), (largest_by_group, np.fmax)])
def test_a_group_is_folded_in_order_into_what_it_held(kernel, in_numpy):
    random = np.random.default_rng(0)
    groups, values = random.integers(0, 9, 200, np.int32), random.normal(size=200)
    values[17] = np.nan  # it spoils its own group's sum, and is never the largest
    found = 2 * random.normal(size=10)
    expected = found.copy()
    kernel(groups, values, found)
    in_numpy.at(expected, groups, values)
    np.testing.assert_array_equal(found, expected)


def numbered(columns, members=None, room=None, start=0):
    """Each number's first member, or None if they do not fit; the numbers; and how many hashes differ."""
    columns = np.array(columns, np.float64, order="C")
    size = columns.shape[1]
    members = np.array(range(size) if members is None else members, np.int32)
    firsts, numbers = np.empty(size if room is None else room, np.int32), np.full(size, -7, np.int32)
    slots = np.full(1 << len(firsts).bit_length(), -1, np.int64)
    addresses = np.array([column.ctypes.data for column in columns], np.int64)
    found = number_alike(addresses, size, members, slots, firsts, numbers, start)
    return None if found < 0 else firsts[:found].tolist(), numbers, np.count_nonzero(slots >= 0)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_members_share_a_number_when_they_share_every_bit(width):
    random = np.random.default_rng(width)
    columns = random.choice([0.0, -0.0, 1.0, np.nextafter(1, 2), np.nan, np.inf], (width, 3000))
    members = random.permutation(3000)[:2000]
    firsts, numbers, _ = numbered(columns, members, start=50)
    _, places, kinds = np.unique(columns.view(np.int64).T[members], True, True, axis=0)
    assert firsts == members[np.sort(places)].tolist()
    assert np.take(firsts, numbers[members] - 50).tolist() == members[places[kinds.ravel()]].tolist()
    assert set(np.delete(numbers, members)) == {-7}


def test_numbering_gives_up_only_when_the_list_is_too_short():
    column = [1, 2, 1, 3, 3]
    assert numbered([column], room=3)[0] == [0, 1, 3]
    assert numbered([column], room=2)[0] is None


@pytest.fixture(scope="module")
def colliding():
    """Two values with one hash. Among 200,000 values, about nine pairs share 31 bits."""
    values = np.random.default_rng(0).random(200_000)
    firsts, _, hashes = numbered([values])
    assert hashes < len(firsts) == len(np.unique(values))
    late = values[firsts[hashes]]  # those that only share a hash are numbered last
    candidates = values[: firsts[hashes]]
    while len(candidates) > 1:
        half, rest = np.array_split(candidates, 2)
        candidates = half if numbered([[*half, late]])[2] == numbered([half])[2] else rest
    assert numbered([[candidates[0], late]])[2] == 1
    return candidates[0], late


@pytest.mark.parametrize("more_columns", [0, 2])
def test_values_that_share_only_a_hash_stay_apart(colliding, more_columns):
    a, b = colliding
    column = np.array([a, b, 5, a, b])
    firsts, numbers, hashes = numbered([column, *np.ones((more_columns, 5))], start=3)
    assert hashes == 2
    assert column[firsts][numbers - 3].tolist() == column.tolist()
    assert numbers[0] == numbers[3] != numbers[1]


def test_a_collision_does_not_overrun_the_list(colliding):
    assert numbered([colliding], room=2)[0] == [0, 1]
    assert numbered([colliding], room=1)[0] is None
