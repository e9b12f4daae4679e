"""The forms of curvature, L-BFGS's history and merged columns, against plain answers and by rounds."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, LogisticRegression

import lambda_admm
from lambda_admm.core.data.matrix import dense
from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.objective.penalties import ElasticNetPenalty
from lambda_admm.core.tasks.evaluate import Fingerprints
from lambda_admm.core.tasks.inner.lbfgs import two_loop
from lambda_admm.core.tasks.pieces import Piece
from lambda_admm.experiments.bench.racing import contestants, real
from lambda_admm.experiments.bench.racing.problems import Instance
from lambda_admm.scheduler.methods.newton import costs, quadratic
from lambda_admm.scheduler.methods.newton.history import History
from lambda_admm.scheduler.methods.newton.preconditioner import Preconditioner
from lambda_admm.scheduler.problem.curvature import HessianBlock
from lambda_admm.scheduler.problem.space import Space
from lambda_admm.scheduler.problem.subspace import Repeats
from support.data import FOLDER, shared
from support.kernels import backend as backend


def one_hot(rows, levels, seed=0):
    """Skewed categories, and a margin that depends on them."""
    rng = np.random.default_rng(seed)
    parts = [scipy.sparse.eye(n, format="csr")[(n * rng.random(rows) ** 3).astype(int)] for n in levels]
    X = scipy.sparse.hstack(parts, format="csr")
    return X, X @ rng.normal(size=X.shape[1]) + rng.logistic(size=rows)


def fit(X, y, **settings):
    events = []
    result = lambda_admm.fit(X, y, watch=events.append, **settings)
    assert result.converged
    return result, Counter(event["kind"] for event in events if event["event"] == "round")


def objective(problem, model):
    return problem.objective(
        np.squeeze(np.column_stack([np.atleast_2d(model.coef_), np.ravel(model.intercept_)]))
    )


@pytest.mark.parametrize("form", ["sparse", "columns"])
def test_a_block_in_pieces_is_the_dense_one_and_solves_alike(backend, form):
    X, y = one_hot(60, [5, 30])
    a = X[:, X.getnnz(axis=0) > 0].toarray()
    parts, side = [a[:10], a[10:10], a[10:]], a.shape[1]
    used = [np.flatnonzero(part.any(axis=0)) for part in parts]
    space = Space(used, side, 1, False, np.empty(0, int))
    pieces = [
        Piece.of(dense(part[:, own]).sparsified(), form, 10**6) for part, own in zip(parts, used, strict=True)
    ]
    block = HessianBlock.assemble(space, np.arange(side), pieces, form, np.ones(side))
    assert_allclose(block.on(np.arange(side)), a.T @ a)
    assert_allclose(block.dot(np.arange(side, dtype=float)), a.T @ a @ np.arange(side))

    penalty = ElasticNetPenalty(0.2)
    x = quadratic.minimise(block, -a.T @ y, np.zeros(side), penalty, 1e-11)
    assert_allclose(penalty.face(x, a.T @ (a @ x - y)).slope, 0, atol=1e-7)
    assert Piece.of(dense(a).sparsified(), form, 100) is None


@pytest.mark.parametrize(
    ("indptr", "indices"),
    [([0, 1, 3], [0, 1]), ([0, 3, 2], [0, 1]), ([0, 1, 2], [0, 2]), ([0, 1, 2], [-1, 0]), ([0, 2], [0, 1])],
)
def test_a_piece_that_points_outside_its_arrays_is_refused(indptr, indices):
    Piece(np.ones(2), np.array([0, 1, 2]), np.array([0, 1])).check(2, "sparse")
    with pytest.raises(ProtocolError, match="damaged matrix"):
        Piece(np.ones(2), np.array(indptr), np.array(indices)).check(2, "sparse")


def test_the_history_gives_the_two_loop_direction_on_changing_faces(backend):
    rng = np.random.default_rng(0)
    root, ridge, inside = rng.normal(size=(80, 30)), rng.random(30), np.array([2, 3, 11, 29])
    hessian, history, pairs = root.T @ root, History.empty(4, 30, np.float64), []
    guess = np.diag(hessian.diagonal())
    guess[np.ix_(inside, inside)] = hessian[np.ix_(inside, inside)]
    preconditioner = Preconditioner(
        guess.diagonal(), [HessianBlock.dense(inside, guess[np.ix_(inside, inside)])], True
    )
    for _ in range(7):
        free, slope, step = rng.random(30) < 0.8, *rng.normal(size=(2, 30))
        inverse = preconditioner.on(ElasticNetPenalty(0.0, ridge).face(step, slope), free)
        solve = np.linalg.inv((guess + np.diag(ridge))[np.ix_(free, free)]).dot
        expected = np.zeros(30)
        expected[free] = -two_loop(slope[free], [(s[free], y[free]) for s, y in pairs[-4:]], solve)
        assert_allclose(history.direction(slope, free, ridge, inverse), expected, atol=1e-7)
        history.remember((0 * step, 0 * step), (step, hessian @ step), np.empty(0))
        pairs.append((step, hessian @ step + ridge * step))


def test_only_proportional_columns_are_merged():
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(2, 9))
    a = np.column_stack([u, v, -3 * u, u + 1e-11 * v, 0 * u, v, v])
    repeats = Repeats.find(Fingerprints(*rng.normal(size=(3, 9)) @ a), candidates=np.arange(6))
    assert_array_equal(repeats.kept, [0, 1, 3, 4, 6])
    assert_allclose(a[:, repeats.kept[repeats.group]] * repeats.ratio, a)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_ridge_fit_with_merged_columns_is_the_whole_optimum(classes):
    X, rng = scipy.sparse.random(150, 9000, 0.005, "csr", random_state=0), np.random.default_rng(0)
    y = rng.integers(0, classes, 150)
    problem = Instance(
        X, 2.0 * y - 1 if classes == 2 else y, "logistic" if classes == 2 else "multinomial", 0, 0.1, True
    )
    best = objective(problem, LogisticRegression(C=10, solver="newton-cg", tol=1e-10).fit(X, y))
    result, kinds = fit(X, y, loss=problem.loss, l2=0.1, workers=3)
    assert kinds["Fingerprint"] == 1
    assert result.objective == pytest.approx(best, rel=1e-6)

    cut = lambda_admm.fit(X, y, loss=problem.loss, l2=0.1, workers=3, max_rounds=8)
    coef = np.squeeze(np.column_stack([np.atleast_2d(cut.coef), np.ravel(cut.intercept)]))
    assert problem.objective(coef) == pytest.approx(cut.objective, rel=1e-10)
    assert 0 < cut.objective - best <= cut.gap * cut.objective < cut.objective


@pytest.mark.parametrize("form", ["sparse", "columns"])
@pytest.mark.parametrize("block_mb", [8, 0.015])
def test_a_lasso_is_solved_in_either_form_and_when_its_block_overruns(monkeypatch, form, block_mb):
    X, y = one_hot(3000, [10, 300, 900])
    forms = costs._forms
    monkeypatch.setattr(costs, "_meetings", lambda counts, rows: 1.0)  # so that only the workers can object
    monkeypatch.setattr(costs, "_forms", lambda *given: (plan for plan in forms(*given) if plan[0] == form))
    result, _ = fit(X, y, loss="squared", l1=0.5, workers=2, block_mb=block_mb)
    best = objective(
        Instance(X, y, "squared", 0.5, 0, True), Lasso(0.5 / 3000, tol=1e-10, max_iter=10**5).fit(X, y)
    )
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert block_mb < 1 or result.rounds <= 30


def test_a_sketch_saves_rounds_on_correlated_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 120)).cumsum(axis=1) / 10
    y = (X @ rng.normal(size=(120, 6)) / 3 + rng.gumbel(size=(3000, 6))).argmax(axis=1)
    result, kinds = fit(X, y, loss="multinomial", l2=0.1, workers=2, block_mb=0.1)
    assert kinds["SketchHessian"] >= 2 and result.rounds <= 60
    assert not lambda_admm.fit(
        X, y, loss="multinomial", l2=0.1, block_mb=0, max_rounds=2 * result.rounds
    ).converged
    best = LogisticRegression(C=10, solver="newton-cholesky", tol=1e-8).fit(X, y)
    assert result.objective == pytest.approx(
        objective(Instance(X, y, "multinomial", 0, 0.1, True), best), rel=1e-6
    )


@pytest.mark.parametrize(("name", "optimum"), [("amazon-l2", 4225.4170), ("amazon-l1", 3370.4449)])
@pytest.mark.parametrize("workers", [2, 16])
def test_one_hot_data_takes_at_most_a_hundred_rounds(monkeypatch, name, optimum, workers):
    shared("amazon_access.csv")
    monkeypatch.setenv("LAMBDA_ADMM_DATA", str(FOLDER))
    result = contestants.fit(real.ELEVEN[name](), workers=workers)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.rounds <= 100
