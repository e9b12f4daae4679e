"""The kernel's single-row steps against their fallback and the textbook, and its atomics under threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from lambda_admm.core.data import matrix
from lambda_admm.core.gradient.problems.linear import Basis, Linear
from lambda_admm.core.kernel import native
from lambda_admm.core.objective import losses
from lambda_admm.core.objective.penalties import ElasticNetPenalty
from lambda_admm.core.objective.shard_loss import ShardLoss
from lambda_admm.scheduler.methods.gradient.executors.row_steps import MEMORY, TOTAL, RowSteps
from lambda_admm.scheduler.methods.gradient.policies import atomics

LOSSES = [
    losses.Logistic(),
    losses.Squared(),
    losses.Huber(0.5),
    losses.SquaredHinge(),
    losses.Poisson(),
    losses.Gamma(),
    losses.Tweedie(1.3),
    losses.Multinomial(3),
]
PENALTY = ElasticNetPenalty(0.3, 0.2, -0.2, 1.0)
ROWS, WIDTH = 40, 9


def linear(loss, density=0.3, intercept=True):
    rng = np.random.default_rng(0)
    X = sparse.random_array((ROWS, WIDTH), density=density, rng=rng, format="csr")
    y = (
        rng.choice([-1.0, 1.0], ROWS)
        if loss.classifies and loss.outputs == 1
        else rng.integers(3, size=ROWS) + 0.5 * (loss.name == "gamma")
    )
    f = ShardLoss(
        matrix.sparse(X.indptr, X.indices, X.data)[0],
        y,
        rng.integers(3, size=ROWS) * 1.0,
        loss,
        intercept,
        float,
        rng.normal(0, 0.3, ROWS) if loss.name in ("poisson", "tweedie", "logistic") else None,
    )
    shift = np.where(np.arange(WIDTH) % 4 == 1, 0.3 * intercept, 0.0)
    return Linear(f, Basis(rng.uniform(0.5, 2, WIDTH), shift, loss.outputs, intercept))


def stepper(problem, remember, shared, chances=None, gamma=0.002):
    steps = RowSteps(
        problem, PENALTY, np.full(ROWS, 1 / ROWS) if chances is None else chances, remember, shared
    )
    steps.begin(np.full(problem.size, 0.1))
    steps.set_step(gamma)
    return steps


@pytest.fixture(params=["native", "numpy"])
def either_kernel(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(native, "library", None)
        monkeypatch.setattr("lambda_admm.core.kernel.backend", native.fallback)
    elif native.library is None:
        pytest.skip("the C kernel is not built")


@pytest.mark.skipif(native.library is None, reason="the C kernel is not built")
@pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: loss.name)
@pytest.mark.parametrize(("remember", "shared"), [(False, False), (True, False), (False, True), (True, True)])
def test_the_kernel_agrees_with_its_fallback(loss, remember, shared, monkeypatch):
    chances = np.random.default_rng(1).dirichlet(np.full(ROWS, 5))
    ours, fallback = (stepper(linear(loss), remember, shared, chances) for _ in range(2))
    rows = ours.draw(200, np.random.default_rng(2))
    ours.take(rows)
    monkeypatch.setattr(native, "library", None)
    fallback.take(rows)
    assert np.ptp(ours.x) > 0.01
    assert_allclose(ours.cells, fallback.cells, rtol=1e-9, atol=1e-12)
    assert_allclose(ours.records, fallback.records, rtol=1e-9, atol=1e-12)


@pytest.mark.usefixtures("either_kernel")
def test_on_dense_rows_it_is_textbook_saga():
    problem = linear(losses.Logistic(), density=1.0)
    steps, x = stepper(problem, remember=True, shared=False), np.full(problem.size, 0.1)
    rows = steps.draw(100, np.random.default_rng(0))
    steps.take(rows)

    def gradient(i):
        return problem.part(np.array([i])).evaluate(x)[1]

    table = np.array([gradient(i) for i in range(ROWS)])
    for i in rows:
        fresh = gradient(i)
        x = PENALTY.prox(x - 0.002 * (ROWS * (fresh - table[i]) + table.sum(axis=0)), 0.002)
        table[i] = fresh
    assert_allclose(steps.x, x, atol=1e-12)


@pytest.mark.usefixtures("either_kernel")
def test_threads_keep_sagas_total_equal_to_its_table():
    problem = linear(losses.Squared())
    steps, count = (
        stepper(problem, remember=True, shared=True, gamma=1e-7),
        200_000 if native.library else 300,
    )
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(steps.take, [steps.draw(count, np.random.default_rng(seed)) for seed in range(4)]))
    table = problem.combine(np.arange(ROWS), steps.records[:, MEMORY:], np.ones(ROWS))
    assert_allclose(steps.cells[:, TOTAL], table, atol=1e-9)


@pytest.mark.usefixtures("either_kernel")
def test_no_atomic_update_is_lost():
    added, replaced, ones = np.zeros(20_000), np.zeros(20_000), np.ones(20_000)

    def count(_):
        for _ in range(50):
            atomics.add(added, ones)
            pending = np.ones(len(replaced), bool)
            while pending.any():
                seen = replaced.copy()
                atomics.replace(replaced, seen, seen + 1, pending)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(4)))
    assert_array_equal([added, replaced], 200)


@pytest.mark.parametrize("density", [0.3, 1.0])
def test_a_linear_models_constants_are_those_of_its_hessian(density):
    problem, zero = linear(losses.Squared(), density), np.zeros(WIDTH + 1)

    def spectrum(f):
        return np.linalg.eigvalsh([f.evaluate(e)[1] - f.evaluate(zero)[1] for e in np.eye(WIDTH + 1)])

    assert_allclose([problem.convexity(), problem.smoothness(zero)], spectrum(problem)[[0, -1]])
    each = [spectrum(problem.part(np.array([i])))[-1] for i in range(ROWS)]
    assert_allclose(problem.term_smoothness(zero), each, atol=1e-12)
    assert 1 <= linear(losses.Huber(), density).smoothness(zero) / spectrum(problem)[-1] <= 1.06
