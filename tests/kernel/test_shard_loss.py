"""Values against the losses' own formulas, Hessians against differences, and accuracy against `decimal`."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lambda_admm.core.data.matrix import dense, sparse
from lambda_admm.core.objective.losses import (
    Gamma,
    Huber,
    Logistic,
    Multinomial,
    Poisson,
    Squared,
    SquaredHinge,
    Tweedie,
)
from lambda_admm.core.objective.shard_loss import ShardLoss

pytestmark = pytest.mark.usefixtures("backend")


class DoubledLogistic(Logistic):
    """Unknown to the kernel, although its name and its parent are known."""

    def value(self, m, y):
        return 2 * super().value(m, y)

    def slope(self, m, y):
        return 2 * super().slope(m, y)

    def curvature(self, m, y):
        return 2 * super().curvature(m, y)


LOSSES = [
    Logistic(),
    Squared(),
    Huber(0.7),
    SquaredHinge(),
    Poisson(),
    Gamma(),
    Tweedie(1.3),
    Multinomial(3),
    DoubledLogistic(),
]
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)


def ignore(passes):
    pass


def problem(loss, storage, intercept=True, weighted=True, rows=531, width=14, count=ignore):
    """A shard loss, its matrix with the column of ones, and a point."""
    random = np.random.default_rng(3)
    array = random.normal(size=(rows, width)) * (random.random((rows, width)) < 0.3)
    csr = scipy.sparse.csr_array(array)
    matrix = dense(array) if storage == "dense" else sparse(csr.indptr, csr.indices, csr.data)[0]
    labels = random.integers(3, size=rows) + 0.5 * isinstance(loss, Gamma)
    y = loss.targets(labels, np.arange(3.0) if loss.classifies else None)
    weights = random.integers(4, size=rows) / 2 if weighted else None
    f = ShardLoss(matrix, y, weights, loss, intercept, count)
    return f, np.hstack([array, np.ones((rows, int(intercept)))]), 0.4 * random.normal(size=f.size)


@every_loss
@pytest.mark.parametrize("storage", ["sparse", "dense"])
@pytest.mark.parametrize(("intercept", "weighted"), [(True, True), (False, False)])
def test_derivatives(loss, storage, intercept, weighted):
    f, a, x = problem(loss, storage, intercept, weighted)
    steps = 1e-7 * np.eye(f.size)
    hessian = (
        np.array([f.value_and_gradient(x + h)[1] - f.value_and_gradient(x - h)[1] for h in steps]) / 2e-7
    )

    value, gradient = f.value_and_gradient(x)
    margins = a @ (x.reshape(-1, 3) if loss.outputs > 1 else x)
    weights = f.weights if weighted else np.ones(len(a))
    assert_allclose(f.margins, margins, atol=1e-14, rtol=0, strict=True)
    assert value == pytest.approx(weights @ loss.value(margins, f.y), rel=1e-14)
    assert_allclose(gradient, ((a.T * weights) @ loss.slope(margins, f.y)).ravel(), atol=1e-11, rtol=0)

    secants = ((a.T**2 * weights) @ loss.secant(margins, f.y)).ravel()
    assert_allclose(f.hessian_diagonal(), hessian.diagonal(), atol=1e-4)
    assert_allclose(f.hessian_diagonal(0.5), hessian.diagonal() + 0.5 * secants, atol=1e-4)
    for features in (np.arange(a.shape[1]), np.array([0, 5, a.shape[1] - 1]), np.array([2])):
        chosen = (features[:, None] * loss.outputs + np.arange(loss.outputs)).ravel()
        assert_allclose(f.hessian_block(features), hessian[np.ix_(chosen, chosen)], atol=1e-4)
        damped = f.hessian_block(features, 0.5)
        assert_allclose(damped.diagonal(), f.hessian_diagonal(0.5)[chosen], rtol=1e-12)


def test_a_later_pass_leaves_earlier_margins_alone():
    f, a, x = problem(Logistic(), "sparse")
    f.value_and_gradient(x)
    margins = f.margins
    f.value_and_gradient(-x)
    assert_allclose(margins, a @ x, atol=1e-14)


@every_loss
@pytest.mark.parametrize(("rows", "width"), [(0, 0), (0, 3), (5, 0)])
@pytest.mark.parametrize("storage", ["sparse", "dense"])
@pytest.mark.parametrize("intercept", [False, True])
def test_empty_shards(loss, rows, width, storage, intercept):
    f, _, x = problem(loss, storage, intercept, rows=rows, width=width)
    value, gradient = f.value_and_gradient(x)
    features = np.arange(f.matrix.width + intercept)
    block = f.hessian_block(features)
    assert (value > 0) == (rows > 0)
    assert gradient.shape == (f.size,)
    assert_allclose(block.diagonal(), f.hessian_diagonal(), strict=True)


def row_by_row(loss, margins, y):
    """Value, slope and curvature at each margin, each from a shard of its own."""
    for margin in margins:
        f = ShardLoss(dense(np.ones((1, 1))), np.array([y]), None, loss, False, ignore)
        value, gradient = f.value_and_gradient(np.array([margin]))
        yield value, gradient[0], f.hessian_diagonal()[0]


def test_logistic_is_right_to_rounding_for_any_margin():
    sizes = np.concatenate([np.geomspace(1e-12, 700, 150), np.linspace(0, 3, 100), [1000, 1e300]])
    margins = np.concatenate([sizes, -sizes])
    with localcontext(prec=350):
        odds = [(-abs(Decimal(m))).exp() for m in margins]
        exact = [
            ((1 + e).ln() + max(-Decimal(m), 0), -(e if m > 0 else 1) / (1 + e), e / (1 + e) ** 2)
            for m, e in zip(margins, odds, strict=True)
        ]
    assert_allclose(list(row_by_row(Logistic(), margins, 1.0)), np.array(exact, float), rtol=1e-15)


def test_exp_is_right_to_rounding_up_to_overflow():
    margins = np.append(np.linspace(-707, 709, 400), 709.78)
    exact = [[float(Decimal(m).exp())] * 3 for m in margins]
    assert_allclose(list(row_by_row(Poisson(), margins, 0.0)), exact, rtol=4e-16)


@pytest.mark.parametrize("y", [1e-310, 1e-9, 0.7, 1.0, 3.0, 1e12])
@pytest.mark.parametrize("loss", [Gamma(), Tweedie(1.01), Tweedie(1.5), Tweedie(1.99)], ids=repr)
def test_deviances_keep_their_digits_near_a_perfect_fit(loss, y):
    steps = np.array([-20, -1, -0.3, -1e-4, 1e-4, 0.34, 0.36, 20])
    margins, a = np.log(y) + steps, 2 - Decimal(getattr(loss, "power", 2))
    with localcontext(prec=60):
        ds = [Decimal(m) - Decimal(y).ln() for m in margins]
        size, b = Decimal(y) ** a, 1 - a
        exact = [
            (
                size * ((((a * d).exp() - 1) / a if a else d) + ((-b * d).exp() - 1) / b),
                size * ((a * d).exp() - (-b * d).exp()),
            )
            for d in ds
        ]
    found = np.array(list(row_by_row(loss, margins, y)))[:, :2]
    assert_allclose(found, np.array(exact, float), rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("loss", [loss for loss in LOSSES if loss.outputs == 1], ids=repr)
def test_offsets_are_added_to_the_margins(loss):
    f, a, x = problem(loss, "sparse")
    offsets = np.random.default_rng(0).normal(size=len(a))
    value, gradient = ShardLoss(f.matrix, f.y, f.weights, loss, True, ignore, offsets).value_and_gradient(x)
    assert value == pytest.approx(f.weights @ loss.value(a @ x + offsets, f.y), rel=1e-13)
    assert_allclose(gradient, (a.T * f.weights) @ loss.slope(a @ x + offsets, f.y), atol=1e-10, rtol=0)


def test_multinomial_with_huge_margins():
    f = ShardLoss(dense(np.ones((2, 1))), np.array([0.0, 2.0]), None, Multinomial(3), False, ignore)
    value, gradient = f.value_and_gradient(np.array([1000.0, 0.0, -1000.0]))
    assert (value, *gradient) == (2000, 1, 0, -1)


@every_loss
def test_a_point_that_is_not_finite_has_an_infinite_value(loss):
    f, _, x = problem(loss, "sparse")
    assert f.value_and_gradient(x * np.nan)[0] == np.inf


def test_overflow_is_infinite_unless_the_row_has_no_weight():
    matrix, y, x = dense(np.array([[1000.0], [0.0]])), np.ones(2), np.ones(1)
    assert ShardLoss(matrix, y, None, Poisson(), False, ignore).value_and_gradient(x)[0] == np.inf
    f = ShardLoss(matrix, y, np.array([0.0, 3.0]), Poisson(), False, ignore)
    value, gradient = f.value_and_gradient(x)
    assert (value, gradient[0], f.hessian_diagonal()[0]) == (3, 0, 0)


def test_sweeps_are_counted():
    passes = []
    f, _, x = problem(Logistic(), "sparse", count=passes.append)
    f.value_and_gradient(x)
    f.hessian_diagonal()
    f.hessian_block(np.arange(4))
    assert passes == [1, 1, 1]


@pytest.mark.parametrize("storage", ["sparse", "dense"])
def test_results_repeat_bit_for_bit_wherever_the_arrays_lie(storage):
    f, _, x = problem(Logistic(), storage)
    value, gradient = f.value_and_gradient(x)
    for shift in range(1, 8):
        again = problem(Logistic(), storage)[0].value_and_gradient(np.append(np.zeros(shift), x)[shift:])
        assert again[0] == value
        assert_array_equal(again[1], gradient)
