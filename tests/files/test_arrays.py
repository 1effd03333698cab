import numpy as np
import pyarrow as pa
import pytest

from thiele.files.arrays import from_numpy, texts, to_numpy, widened


@pytest.mark.parametrize("kind", ["int8", "uint16", "int64", "float32", "float64", "bool"])
@pytest.mark.parametrize("start", [0, 3, 9, 20])
def test_slices_with_nulls_agree_with_pyarrow(kind, start):
    values, nulls = (np.arange(20) % 3).astype(kind), np.arange(20) % 7 == 5
    array = from_numpy(values, nulls)
    assert array.equals(pa.array(values, mask=nulls))
    np.testing.assert_array_equal(to_numpy(array[start:]), np.where(nulls, np.nan, values)[start:])
    np.testing.assert_array_equal(to_numpy(array[start:], null=True), np.where(nulls, 1, values)[start:])


def test_chunks_are_joined():
    assert to_numpy(pa.chunked_array([[1, 2], [], [3]])).tolist() == [1, 2, 3]


@pytest.mark.parametrize("words", [[], [""], ["a", "", "bc"], ["é", "換", "x"]])
def test_texts_keep_their_words(words):
    assert texts(words).equals(pa.array(words, pa.string()))


@pytest.mark.parametrize("kind", ["float32", "float16"])
def test_narrow_floats_become_the_decimals_that_were_typed(kind):
    typed = [0.7, -0.035, 0.0, 1200.0, 12.5, 1e-7, np.inf]
    array = from_numpy(np.array([9, *typed, 1], kind), np.arange(9) == 8)
    assert widened(array[1:]).to_pylist() == [*typed, None]
    assert widened(array[:0]).type == pa.float64()


def test_any_float32_becomes_the_decimal_that_numpy_prints():
    random = np.random.default_rng(1)
    any_bits = random.integers(0, 2**32, 20_000, np.uint32).view(np.float32)
    amounts = (10 ** random.uniform(-9, 10, 50_000)).astype(np.float32)
    edges = np.append(2.0 ** np.arange(-149, 128), 10.0 ** np.arange(-30, 30)).astype(np.float32)
    values = np.concatenate([any_bits, amounts, edges, np.nextafter(edges, np.float32(0))])
    printed = [float(str(value)) for value in values]
    np.testing.assert_array_equal(to_numpy(widened(from_numpy(values))), printed)
