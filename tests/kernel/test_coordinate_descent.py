import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.linear_model import ElasticNet

from lambda_admm.core.kernel import fallback, native
from support.kernels import needs_native

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(60, 19)), RANDOM.normal(size=60)


def least_squares(backend, l1=0.0, l2=0.0, lower=-np.inf, upper=np.inf, sweeps=500):
    x, gradient = np.zeros(19), -A.T @ B
    backend.coordinate_descent(
        A.T @ A, gradient, x, *(np.full(19, v) for v in (l1, l2, lower, upper)), sweeps
    )
    assert_allclose(gradient, A.T @ (A @ x - B), atol=1e-11)
    return x


def test_elastic_net_agrees_with_scikit_learn(backend):
    expected = ElasticNet(alpha=6 / 60, l1_ratio=2 / 3, fit_intercept=False, tol=1e-14).fit(A, B).coef_
    assert 0 < np.count_nonzero(expected) < 19
    assert_allclose(least_squares(backend, l1=4, l2=2), expected, atol=1e-10)


def test_bounds_agree_with_scipy(backend):
    expected = lsq_linear(A, B, (-0.05, 0.1), method="bvls").x
    assert_allclose(least_squares(backend, lower=-0.05, upper=0.1), expected, atol=1e-10)


def test_a_flat_coordinate_moves_only_to_a_finite_minimum(backend):
    x, gradient, l1 = np.ones(4), np.array([0.5, 3, 3, 0]), np.array([1.0, 1, 1, 0])
    lower = np.array([-np.inf, -np.inf, -2, -np.inf])
    backend.coordinate_descent(np.zeros((4, 4)), gradient, x, l1, np.zeros(4), lower, np.full(4, np.inf), 3)
    assert_array_equal(x, [0, 1, -2, 1])


@needs_native
@pytest.mark.parametrize("sweeps", [0, 1, 2])
def test_the_kernel_and_its_fallback_take_the_same_steps(sweeps):
    assert_allclose(
        least_squares(native, 2, sweeps=sweeps), least_squares(fallback, 2, sweeps=sweeps), atol=1e-14
    )
