import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from lambda_admm.core.data.sources import memory
from lambda_admm.core.errors import InputError
from support.kernels import joined

ARRAY = np.random.default_rng(0).poisson(0.4, (23, 6)) * [1, 1, 0, 1, 1, 1]
Y = np.arange(23)


def with_long_indices(array):
    X = scipy.sparse.csr_array(array)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


LAYOUTS = {
    "C": np.array,
    "Fortran": np.asfortranarray,
    "strided": lambda array: array.repeat(2, axis=1)[:, ::2],
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "csr_matrix": scipy.sparse.csr_matrix,
    "64-bit CSR": with_long_indices,
}


@pytest.mark.usefixtures("parser")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "array", [ARRAY / 3, ARRAY.astype(np.float32), ARRAY, ARRAY > 0], ids=lambda a: str(a.dtype)
)
def test_every_layout_gives_the_same_rows(layout, array):
    for workers in (1, 4, 30):
        X, y = joined(memory.deal(LAYOUTS[layout](array), Y, None, workers), 6)
        assert_array_equal(X.toarray(), array)
        assert_array_equal(y, Y)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_that_need_no_change_are_not_copied(dtype):
    X = ARRAY.astype(dtype)
    csr = scipy.sparse.csr_array(X)
    assert np.shares_memory(memory.deal(X, Y, None, 2)[1].load().matrix.values, X)
    assert np.shares_memory(memory.deal(csr, Y, None, 2)[1].load().matrix.values, csr.data)


def test_weights_go_with_their_rows():
    assert_array_equal(memory.deal(ARRAY, Y, 2 * Y, 2)[1].load().weights, 2 * Y[11:])


@pytest.mark.parametrize("layout", ["C", "csr_matrix"])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "-infinity")])
def test_an_entry_that_is_not_finite_is_named(layout, value, name):
    X = ARRAY.astype(float)
    X[17, 4] = value
    with pytest.raises(InputError, match=rf"X\[17, 4\] is {name}"):
        joined(memory.deal(LAYOUTS[layout](X), Y, None, 3), 6)


def test_bad_labels_and_weights_are_named():
    with pytest.raises(InputError, match=r"y\[20\] is NaN"):
        joined(memory.deal(ARRAY, np.where(Y == 20, np.nan, Y), None, 3), 6)
    with pytest.raises(InputError, match=r"sample_weight\[20\] is -1"):
        joined(memory.deal(ARRAY, Y, np.where(Y == 20, -1, Y), 3), 6)
