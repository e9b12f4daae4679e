"""Every storage, on every kernel, against plain dense NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lambda_admm.core.data.matrix import dense, narrow, sparse
from lambda_admm.core.errors import InputError

pytestmark = pytest.mark.usefixtures("backend")

SHAPES = {
    "sparse": (700, 90, 0.1),
    "short rows and a few long": (600, 90, np.where(np.arange(600) % 50, 0.03, 0.9)[:, None]),
    "even rows": (300, 23, np.arange(300)[:, None] % 2 == np.arange(23) % 2),
    "longer rows": (300, 200, 0.2),
    "half full": (300, 21, 0.6),
    "dense": (603, 37, 1),
    "wide indices": (5, 90_000, 0.3),
    "wide indices, short rows": (40, 70_000, np.where(np.arange(40) < 39, 2e-5, 0.99)[:, None]),
    "long dense rows": (11, 5000, 1),
    "one entry": (1, 1, 1),
    "no rows": (0, 4, 1),
    "no columns": (4, 0, 1),
    "no entries": (4, 3, 0),
}


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


@pytest.fixture(params=SHAPES)
def pair(request, dtype):
    """A matrix, and the same as a float64 array."""
    rows, width, density = SHAPES[request.param]
    random = np.random.default_rng(0)
    array = (random.normal(size=(rows, width)) * (random.random((rows, width)) < density)).astype(dtype)
    if np.all(density == 1):
        return dense(array), array.astype(float)
    array[1] = 0
    csr = scipy.sparse.csr_array(array)
    matrix, columns = sparse(csr.indptr, csr.indices, csr.data)
    assert_array_equal(columns, np.flatnonzero(array.any(axis=0)))
    return matrix, array[:, columns].astype(float)


def as_array(matrix):
    indptr, indices, values = matrix.csr()
    return scipy.sparse.csr_array((values, indices, indptr), (matrix.rows, matrix.width)).toarray()


def some_columns(matrix):
    return np.arange(matrix.width)[:: max(2, matrix.width // 40)]


@pytest.mark.parametrize("outputs", [(), (3,), (23,)])
def test_products(pair, outputs):
    matrix, array = pair
    random = np.random.default_rng(1)
    x, v = random.normal(size=(matrix.width, *outputs)), random.normal(size=(matrix.rows, *outputs))
    assert_allclose(matrix.dot(x), array @ x, atol=1e-11, rtol=0, strict=True)
    assert_allclose(matrix.tdot(v), array.T @ v, atol=1e-11, rtol=0, strict=True)
    assert_allclose(matrix.tdot_squared(v), (array**2).T @ v, atol=1e-11, rtol=0, strict=True)


@pytest.mark.parametrize("ones", [False, True])
def test_gram(pair, ones):
    matrix, array = pair
    weights = np.random.default_rng(2).normal(size=matrix.rows).clip(0)
    for columns in (some_columns(matrix), np.arange(min(matrix.width, 100)), np.arange(0)):
        b = np.hstack([array[:, columns], np.ones((matrix.rows, int(ones)))])
        gram = matrix.gram(columns, ones)(weights)
        assert_allclose(gram, b.T @ (weights[:, None] * b), atol=1e-11, rtol=0, strict=True)
        assert_array_equal(gram, gram.T)


def test_taking_columns_and_rows(pair):
    matrix, array = pair
    for columns in (some_columns(matrix), np.arange(1, matrix.width), np.arange(0)):
        part = matrix.take_columns(columns)
        assert_array_equal(as_array(part), array[:, columns])
        assert_allclose(part.dot(np.ones(part.width)), array[:, columns].sum(axis=1), atol=1e-10)
    rows = np.tile(np.arange(matrix.rows)[::-2], 2)
    assert_array_equal(as_array(matrix.take_rows(rows)), array[rows])


def test_unsorted_and_repeated_entries_add_up_without_touching_the_input():
    indptr, indices = np.array([0, 3, 3, 5]), np.array([9, 2, 9, 4, 2])
    matrix, columns = sparse(indptr, indices, np.array([100, 2, 100, 4, 5], np.int8))
    assert_array_equal(columns, [2, 4, 9])
    assert_array_equal(as_array(matrix), [[2, 0, 200], [0, 0, 0], [5, 4, 0]])
    assert_array_equal(matrix.tdot_squared(np.ones(3)), [29, 16, 40_000])
    assert_array_equal(indices, [9, 2, 9, 4, 2])


def test_storage_is_the_narrowest_that_is_exact():
    matrix, columns = sparse(np.array([0, 1, 2]), np.array([3_000_000, 7]), np.array([0.5, 3.0]))
    assert (matrix.pattern.indices.dtype, matrix.values.dtype) == (np.uint16, np.float32)
    assert_array_equal(columns, [7, 3_000_000])
    for inexact in (0.1, 1e300, 1e-300, 2**24 + 1):
        array = np.append(np.zeros(300_000, type(inexact)), inexact)
        assert_array_equal(narrow(array), array.astype(float), strict=True)
    full, _ = sparse(np.array([0, 2, 4]), np.array([1, 5, 1, 5]), np.arange(4.0))
    assert (full.pattern, full.nbytes) == (None, 16)


@pytest.mark.parametrize("width", [65_535, 65_536, 65_537])
def test_widths_at_the_edge_of_narrow_indices(width):
    matrix, _ = sparse(np.array([0, width, width]), np.arange(width), np.ones(width))
    assert_array_equal(matrix.dot(np.arange(float(width))), [width * (width - 1) / 2, 0])


@pytest.mark.parametrize(
    ("indptr", "indices"), [([0, 2, 1], [0, 1]), ([0, 3], [0, 1]), ([0, 2], [-1, 1]), ([0, 2], [0, 2**31])]
)
def test_a_damaged_matrix_never_reaches_the_kernel(indptr, indices):
    with pytest.raises(InputError, match="sparse matrix"):
        sparse(np.array(indptr), np.array(indices), np.ones(2))


def test_arguments_of_the_wrong_shape_never_reach_the_kernel():
    matrix = dense(np.ones((3, 2)))
    with pytest.raises(ValueError, match="Expected 2 numbers"):
        matrix.dot(np.ones(3))
    with pytest.raises(ValueError, match="Expected 3 numbers"):
        matrix.tdot(np.ones(2))
    for columns in ([1, 0], [2], [-1], [0, 0]):
        with pytest.raises(ValueError, match="ascend"):
            matrix.take_columns(np.array(columns))
