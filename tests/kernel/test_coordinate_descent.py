import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.linear_model import ElasticNet

from lambda_admm.core import kernel
from lambda_admm.core.data.matrix import dense
from lambda_admm.core.kernel import fallback_vectors, native_vectors
from lambda_admm.core.kernel.storage import Net
from support.kernels import needs_native

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(60, 19)), RANDOM.normal(size=60)


def stored(array, sparse):
    matrix = dense(np.ascontiguousarray(array))
    return matrix.sparsified() if sparse else matrix


@pytest.fixture(params=["dense", "sparse", "dense columns", "sparse columns"])
def form(request):
    factored = "columns" in request.param
    return stored(A.T if factored else A.T @ A, "sparse" in request.param), factored


def least_squares(vectors, form, l1=0.0, l2=0.0, lower=-np.inf, upper=np.inf, sweeps=100):
    (matrix, factored), net = form, Net(np.full(19, float(l1)), float(l2), lower, upper)
    x, image = np.zeros(19), np.zeros(matrix.width)
    vectors.coordinate_sweeps(matrix, factored, (A**2).sum(axis=0), net, -A.T @ B, x, image, sweeps)
    assert_allclose(image, matrix.tdot(x), atol=1e-11)
    vectors.add_rows(matrix, -x, image)
    assert_allclose(image, 0, atol=1e-11)
    return x


def test_elastic_net_agrees_with_scikit_learn(backend, form):
    expected = ElasticNet(alpha=6 / 60, l1_ratio=2 / 3, fit_intercept=False, tol=1e-14).fit(A, B).coef_
    assert 0 < np.count_nonzero(expected) < 19
    assert_allclose(least_squares(kernel.vectors, form, l1=4, l2=2), expected, atol=1e-10)


def test_bounds_agree_with_scipy(backend, form):
    expected = lsq_linear(A, B, (-0.05, 0.1), method="bvls").x
    assert_allclose(least_squares(kernel.vectors, form, lower=-0.05, upper=0.1), expected, atol=1e-10)


def test_a_flat_coordinate_moves_only_to_a_finite_minimum(backend):
    x, gradient, l1 = np.ones(4), np.array([0.5, 3, 3, 0]), np.array([1.0, 1, 1, 0])
    lower = np.array([-np.inf, -np.inf, -2, -np.inf])
    flat, net = dense(np.zeros((4, 4))), Net(l1, 0.0, lower, np.inf)
    kernel.vectors.coordinate_sweeps(flat, False, np.zeros(4), net, gradient, x, np.zeros(4), 3)
    assert_array_equal(x, [0, 1, -2, 1])


@needs_native
@pytest.mark.parametrize("sweeps", [0, 1, 2])
def test_the_kernel_and_its_fallback_take_the_same_steps(form, sweeps):
    ours, theirs = (
        least_squares(vectors, form, 2, sweeps=sweeps) for vectors in (native_vectors, fallback_vectors)
    )
    assert_allclose(ours, theirs, atol=1e-14)
