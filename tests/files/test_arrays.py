import numpy as np
import pyarrow as pa
import pytest

from thiele.files.arrays import from_numpy, texts, to_numpy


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
