"""Losses, penalties and inner solvers, each against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear, minimize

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
from lambda_admm.core.objective.penalties import ElasticNetPenalty, GroupLasso
from lambda_admm.core.tasks.inner import Subproblem
from lambda_admm.core.tasks.inner.fista import BacktrackingFista, ScaledFista
from lambda_admm.core.tasks.inner.lbfgs import Lbfgs
from lambda_admm.scheduler.methods.newton import quadratic
from lambda_admm.scheduler.problem.curvature import HessianBlock


@pytest.mark.parametrize(
    "loss",
    [
        Logistic(),
        Squared(),
        Huber(0.7),
        SquaredHinge(),
        Poisson(),
        Gamma(),
        *map(Tweedie, [1.01, 1.5, 1.99]),
        Multinomial(3),
    ],
)
def test_a_loss_agrees_with_its_derivatives_and_conjugate(loss):
    rng = np.random.default_rng(0)
    m = 2 * rng.normal(size=(50, 3) if loss.outputs > 1 else 50)
    y = rng.choice([-1.0, 1.0] if loss.classifies and loss.outputs == 1 else [0.0, 1.0, 2.0], 50)
    y += 0.5 * isinstance(loss, Gamma)
    h = 1e-6 * np.eye(loss.outputs)[0]

    def first(values):
        return values.reshape(50, -1)[:, 0]

    slope = loss.slope(m, y)
    assert_allclose(first(slope), (loss.value(m + h, y) - loss.value(m - h, y)) / 2e-6, atol=1e-6)
    assert_allclose(
        first(loss.curvature(m, y)), first(loss.slope(m + h, y) - loss.slope(m - h, y)) / 2e-6, atol=1e-6
    )
    # Fenchel and Young: an equality at a slope, and a lower bound elsewhere.
    assert_allclose(
        loss.conjugate(slope, y), (slope * m).reshape(50, -1).sum(axis=1) - loss.value(m, y), atol=1e-12
    )
    assert np.all(-loss.conjugate(0 * slope, y) <= loss.value(m, y))


PENALTIES = [
    ElasticNetPenalty(np.array([1.0, 0, 2, 0.5]), 0.5),
    ElasticNetPenalty(0.7, 0.1, np.array([0, -1, 0.2, -np.inf]), np.array([np.inf, 0.3, 1, 0])),
    GroupLasso(np.array([0, 0, 1, 1]), np.array([1.0, 1, 2, 2]), np.full(4, 0.3), np.array([1.0, 3, 0.5, 1])),
]


def numerical_minimum(function, penalty):
    box = np.column_stack(
        [np.broadcast_to(getattr(penalty, e, i), 4) for e, i in (("lower", -9), ("upper", 9))]
    )
    found = np.clip(0, *box.T)
    for _ in range(4):
        options = {"xtol": 1e-9, "ftol": 1e-14}
        found = minimize(function, found + 0, method="Powell", bounds=box.clip(-99, 99), options=options).x
    return function(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_penalty_agrees_with_numerical_minimisation(penalty, seed):
    rng = np.random.default_rng(seed)
    v, step = 3 * rng.normal(size=4), 10 ** rng.uniform(-1, 1, 4)

    def proximal(x):
        return penalty.value(x) + ((x - v) ** 2 / (2 * step)).sum()

    x = penalty.prox(v, step)
    assert proximal(x) <= numerical_minimum(proximal, penalty) + 1e-12
    assert_allclose(penalty.face(x, (x - v) / step).slope, 0, atol=1e-12)
    assert penalty.conjugate((v - x) / step) == pytest.approx((v - x) / step @ x - penalty.value(x))


def test_the_inner_solvers_reach_a_quadratic_s_minimiser():
    rng = np.random.default_rng(1)
    a = rng.normal(size=(30, 6)) + 1
    hessian, answer, start = a.T @ a + np.eye(6), rng.normal(size=6), np.zeros(6)

    def objective(x):
        return (x - answer) @ hessian @ (x - answer) / 2, hessian @ (x - answer)

    scaled = Subproblem(objective, start, objective(start), hessian.diagonal(), np.ones(6), 500, 1e-9)
    assert_allclose(ScaledFista().minimise(scaled), answer, atol=1e-6)
    assert_allclose(Lbfgs().minimise(scaled), answer, atol=1e-6)
    assert (
        1e-6
        < np.linalg.norm(objective(BacktrackingFista().minimise(objective, start, 1, lambda: False))[1])
        <= 1e-2
    )
    assert_allclose(BacktrackingFista().minimise(objective, start, 900, lambda: False), answer, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_newton_subproblem_is_solved_on_collinear_columns(seed):
    """Six one-hot variables beside a constant, with an L1 penalty: every face is singular."""
    rng = np.random.default_rng(seed)
    a = np.column_stack([*(np.eye(8)[rng.integers(0, 8, 3000)] for _ in range(6)), np.ones(3000)])
    b, penalty = a @ rng.normal(size=49), ElasticNetPenalty(np.append(np.full(48, 0.5), 0))
    block = HessianBlock.dense(np.arange(49), a.T @ a)
    x = quadratic.minimise(block, -a.T @ b, np.zeros(49), penalty, 1e-13)
    assert_allclose(penalty.face(x, a.T @ (a @ x - b)).slope, 0, atol=1e-7)

    boxed = quadratic.minimise(block, -a.T @ b, np.zeros(49), ElasticNetPenalty(0, 0, 0, 0.5), 1e-13)
    assert np.sum((a @ boxed - b) ** 2) / 2 == pytest.approx(lsq_linear(a, b, (0, 0.5), "bvls").cost)
