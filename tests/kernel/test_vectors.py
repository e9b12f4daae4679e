"""The scheduler's compiled loops and the sparse algebra, against their fallbacks and SciPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lambda_admm.core import kernel
from lambda_admm.core.data.matrix import dense, stack
from lambda_admm.core.kernel import fallback_vectors, native_vectors
from lambda_admm.core.kernel.storage import Net, Pairs
from support.kernels import needs_native

SIZES = [0, 1, 256, 777]  # around the kernel's chunk


def some(rng, size, *values):
    return rng.choice(np.array(values, float), size)


def assert_same(name, *arguments):
    """Results agree, and so does whatever is written in place."""
    outcomes = []
    for module in (kernel.vectors, fallback_vectors):
        own = [value.copy() if isinstance(value, np.ndarray) else value for value in arguments]
        result = getattr(module, name)(*own)
        parts = result if isinstance(result, tuple) else () if result is None else (result,)
        outcomes.append([*parts, *(value for value in own if isinstance(value, np.ndarray))])
    for ours, theirs in zip(*outcomes, strict=True):
        assert_allclose(
            np.asarray(ours, float), np.asarray(theirs, float), rtol=1e-11, atol=1e-11, err_msg=name
        )


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("constant", [False, True])
def test_the_elastic_net_matches_its_fallback(backend, size, constant):
    rng = np.random.default_rng(size)
    box = some(rng, size, -np.inf, -1, 0, 0.5), some(rng, size, 0.5, 2, np.inf)
    net = (
        Net(0.7, 0.0, -np.inf, 2.0)
        if constant
        else Net(some(rng, size, 0, 0.3, 1), some(rng, size, 0, 2), *box)
    )
    x, v = np.clip(some(rng, size, -3, -0.2, 0, 0, 0.7, 3), net.lower, net.upper), rng.normal(size=size)
    assert_same("net_value", net, x)
    assert_same("net_face", net, x, v)
    assert_same("net_project", net, 3 * v, some(rng, size, -1, 0, 1).astype(np.int8))
    assert_same("net_dual_scale", net, v * (net.l1 > 0))
    assert_same("net_conjugate", net, v)
    assert_same("net_round_off", net, v, 0.1, some(rng, size, 1e-12, 1), x)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_other_loops_match_their_fallbacks(backend, size, dtype):
    rng = np.random.default_rng(size)
    u, v = rng.normal(size=(2, size))
    assert_same("mix", 2.0, u, -0.5, v)
    assert_same("dual_square", u, 1 + v**2)
    assert_same("subtract", u, v, np.empty(size, dtype))
    assert_same("scatter_add", np.ones(2 * size), rng.permutation(2 * size)[:size], u)
    for count, ridge in ((1, 0.0), (3, 0.5), (4, rng.random(size))):
        history = rng.normal(size=(2, count, size)).astype(dtype)
        pairs, amounts = (
            Pairs(*history, ridge, rng.random(size), rng.random(size) < 0.7),
            rng.normal(size=count),
        )
        assert_same("lbfgs_products", pairs, count - 1, u)
        assert_same("lbfgs_backward", pairs, amounts, u)
        assert_same("lbfgs_forward", pairs, amounts, 0.3, u)


def test_cholesky_s_substitutions_solve_the_system(backend):
    rng = np.random.default_rng(0)
    factor, sides = (
        (np.tril(rng.random((37, 37))) + 3 * np.eye(37)).astype(np.float32),
        rng.normal(size=(2, 37)),
    )
    assert_allclose(kernel.vectors.cholesky_solve(factor, sides) @ factor @ factor.T, sides, atol=1e-12)


@needs_native
def test_vectors_of_the_wrong_length_never_reach_c():
    with pytest.raises(ValueError, match="Expected 3"):
        native_vectors.mix(1.0, np.ones(3), 1.0, np.ones(2))
    with pytest.raises(ValueError, match="Expected 3"):
        native_vectors.net_value(Net(np.ones(2), 0.0, 0.0, 1.0), np.ones(3))


def filled(matrix):
    return matrix.densified(slice(0, matrix.rows))


@pytest.mark.parametrize("shape", [(0, 3), (40, 1), (90, 70)])
def test_sparse_algebra_agrees_with_numpy(backend, shape):
    rng = np.random.default_rng(1)
    a = scipy.sparse.random(*shape, 0.1, random_state=1).toarray()
    matrix, weights, columns = (
        dense(a).sparsified(),
        rng.integers(0, 3, len(a)) * 1.0,
        np.arange(0, shape[1], 2),
    )
    assert_array_equal(matrix.count_entries(), np.count_nonzero(a, axis=0))
    assert_array_equal(filled(matrix.transposed()), a.T)
    expected = (np.column_stack([a[:, columns], np.ones(len(a))]) * np.sqrt(weights)[:, None])[weights > 0]
    for source in (matrix, dense(a)):
        assert_allclose(filled(source.weighted(columns, True, weights)), expected)

    entries = np.count_nonzero(np.tril(a.T @ a))
    assert_allclose(filled(matrix.transposed().times(matrix, entries, lower=True)), np.tril(a.T @ a))
    assert not entries or matrix.transposed().times(matrix, entries - 1, lower=True) is None
    twice = stack([matrix, dense(a)]).added_up(np.tile(np.arange(len(a)), 2), len(a))
    assert_allclose(filled(twice), 2 * a)
