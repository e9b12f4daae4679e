"""The hinge and quantile losses, against Clarabel, HiGHS and LIBSVM on the true objective."""

import os
import signal

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model, svm
from sklearn.datasets import load_breast_cancer, load_diabetes, load_svmlight_file
from sklearn.metrics import hinge_loss, mean_pinball_loss
from sklearn.utils.estimator_checks import check_estimator

import lambda_admm
from lambda_admm import InputError, policies
from lambda_admm.estimators import LinearSVC, QuantileRegressor
from lambda_admm.scheduler.methods import multipliers
from support import oracles
from support.data import shared

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
LOSSES = [{"loss": "hinge"}, {"loss": "quantile", "quantile": 0.8}]
each_loss = pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: loss["loss"])


def made(loss, rows=120, width=6):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, width)) * np.geomspace(0.1, 10, width)
    y = X @ (rng.normal(size=width) / X.std(axis=0)) + rng.standard_t(3, rows)
    return X, np.sign(y - 0.5) if loss["loss"] == "hinge" else y


def assert_certified(result, X, y, best=None, **problem):
    best = oracles.optimum(X, y, **problem) if best is None else best
    true = oracles.objective(X, y, result.coef, result.intercept, **problem)
    assert (result.status, result.gap <= 1e-6) == ("converged", True)
    assert result.objective == pytest.approx(true, rel=1e-9)
    assert -1e-7 <= (true - best) / true <= result.gap


def wine():
    table = np.loadtxt(shared("winequality-red.csv"), delimiter=";", skiprows=1)
    return table[:, :-1], table[:, -1]


@pytest.mark.parametrize(
    ("load", "problem"),
    [
        (lambda: load_breast_cancer(return_X_y=True), {"loss": "hinge", "l2": 1}),
        (lambda: load_svmlight_file(str(shared("svmguide1"))), {"loss": "hinge", "l1": 1}),
        (lambda: load_diabetes(return_X_y=True), {"loss": "quantile", "l1": 0}),
        (wine, {"loss": "quantile", "quantile": 0.9, "l1": 1}),
    ],
    ids=["cancer", "svmguide1", "diabetes", "wine"],
)
def test_real_data_is_certified_in_few_rounds(load, problem):
    X, y = load()
    best = oracles.optimum(X, y, **problem)
    for workers in (1, 8):
        result = lambda_admm.fit(X, y, workers=workers, **problem)
        assert_certified(result, X, y, best, **problem)
        assert result.rounds <= 300


@each_loss
@pytest.mark.parametrize(
    "more",
    [
        {"l1": 2, "l2": 1, "standardize": True},
        {"l1": 3, "groups": [0, 0, 1, 1, 2, 2]},
        {"l1": 0, "lower": -0.1, "upper": 0.5},
        {"l1": 0, "lower": 0.0},
        {"l1": 20, "penalty_weights": np.array([0, 1, 1, 0, 2, 1])},
        {"l1": 1e4},
        {"l2": 1, "sample_weight": np.arange(120) % 4 * 2.5, "offset": np.linspace(-3, 1, 120)},
    ],
    ids=lambda more: "-".join(more),
)
def test_every_penalty_with_weights_and_offsets(loss, more):
    X, y = made(loss)
    assert_certified(lambda_admm.fit(X, y, workers=3, **loss, **more), X, y, **loss, **more)


@each_loss
def test_a_far_column_changes_only_the_intercept(loss):
    X, y = made(loss)
    far = X + np.array([0, 0, 0, 0, 0, 1.7e9])
    near = far - np.array([0, 0, 0, 0, 0, 1.7e9])
    result = lambda_admm.fit(far, y, workers=2, l1=0.5, **loss)
    assert result.converged
    assert result.objective == pytest.approx(oracles.optimum(near, y, l1=0.5, **loss), rel=1e-6)


@pytest.mark.parametrize(("unit", "level"), [(1e-9, 0), (1e12, 0), (1, 1e9)])
def test_a_quantile_fit_follows_the_unit_and_origin_of_its_target(unit, level):
    X, y = made(LOSSES[1])
    result = lambda_admm.fit(X, unit * y + level, l1=0, **LOSSES[1])
    assert (result.status, result.rounds <= 300) == ("converged", True)
    assert result.objective / unit == pytest.approx(oracles.optimum(X, y, **LOSSES[1]), rel=2e-6)


def test_an_outlier_s_size_changes_nothing():
    X, y = made(LOSSES[1])
    mild, wild = (lambda_admm.fit(X, np.append(top, y[1:]), loss="quantile", l2=1) for top in (100, 1e8))
    assert wild.converged
    np.testing.assert_allclose(wild.coef, mild.coef, atol=2e-2)


def test_an_exact_fit_and_a_constant_target_converge():
    X = made(LOSSES[1])[0]
    exact = lambda_admm.fit(X, X @ np.arange(6) + 2, loss="quantile", l1=0)
    constant = lambda_admm.fit(X, np.full(120, 3.0), loss="quantile")
    assert exact.converged
    assert constant.converged
    np.testing.assert_allclose(
        [*exact.coef, exact.intercept, constant.intercept], [*range(6), 2, 3], atol=1e-9
    )


def wide():
    """Wide enough for a working set of features, which a replacement must be given too."""
    rng = np.random.default_rng(1)
    X = sp.random_array((150, 4000), density=0.01, rng=rng).tocsr()
    return X, np.sign(X[:, :400] @ rng.normal(size=400) + 0.1)


@pytest.mark.parametrize("history", [64, 0])
def test_a_lost_worker_s_multipliers_are_rebuilt_or_start_again(history, monkeypatch):
    monkeypatch.setattr(multipliers, "HISTORY_MB", history)
    (X, y), pids, stages = wide(), {}, []
    settings = {
        "loss": "hinge",
        "l1": 1.5,
        "l2": 0.5,
        "workers": 2,
        "memory": 1769,
        "block_mb": 0,
        "backups": False,
    }

    def watch(event):
        if event["event"] == "worker_joined":
            pids[event["shard"]] = event["pid"]
        elif event["event"] == "round":
            stages.append(event["kind"] == "NextStage")
            if sum(stages) == 4 and stages[-3:] == [True, False, False]:
                os.kill(pids[1], signal.SIGKILL)

    result = lambda_admm.fit(X, y, watch=watch, **settings)
    assert result.replaced == 1
    assert_certified(result, X, y, loss="hinge", l1=1.5, l2=0.5)
    if history:
        assert result.coef.tobytes() == lambda_admm.fit(X, y, **settings).coef.tobytes()


@each_loss
def test_a_stopped_fit_resumes_on_another_fleet_and_predicts(loss, tmp_path):
    X, y = made(loss)
    first = lambda_admm.fit(X, y, max_rounds=9, workers=3, out=tmp_path, **loss)
    assert (first.status, first.rounds) == ("max_rounds", 9)
    assert first.objective == pytest.approx(
        oracles.objective(X, y, first.coef, first.intercept, l1=1, **loss)
    )
    assert first.nonzeros > 0
    with pytest.raises(InputError, match="has changed"):
        lambda_admm.resume(tmp_path, X[::-1], y)
    result = lambda_admm.resume(tmp_path, X, y, workers=2)
    assert_certified(result, X, y, l1=1, **loss)
    margins = X @ result.coef + result.intercept
    predicted = lambda_admm.Model.load(tmp_path / "model.npz").predict(X)
    np.testing.assert_allclose(predicted, np.sign(margins) if loss["loss"] == "hinge" else margins)


@each_loss
@pytest.mark.filterwarnings("ignore:The held-out loss is lowest")
def test_a_path_starts_at_zero_and_scores_its_folds_by_the_true_loss(loss):
    X, y = made(loss)
    path = lambda_admm.path(X, y, penalties=4, l1=1, cv=2, workers=2, **loss)
    assert path.converged
    assert (path.results[0].nonzeros, path.results[1].nonzeros > 0) == (0, True)
    for strength, result in zip(path.penalties, path.results, strict=True):
        assert_certified(result, X, y, l1=strength, **loss)

    # With no features and equal classes, or two values, every fold's true loss is known.
    y = np.tile([-1.0, 1.0], 60)
    flat = lambda_admm.path(X, y, penalties=[1e5], cv=2, intercept=False, **loss).held_out.mean()
    zeros = np.zeros(120)
    assert flat == pytest.approx(
        hinge_loss(y, zeros) if loss["loss"] == "hinge" else mean_pinball_loss(y, zeros, alpha=0.8)
    )


@each_loss
def test_methods_that_need_a_gradient_refuse(loss):
    for method in ("admm-textbook", "admm-async", "fista", "saga"):
        with pytest.raises(InputError, match=f"has a kink, which {method} cannot solve"):
            lambda_admm.fit(*made(loss), method=method, **loss)
    with pytest.raises(InputError, match="has a kink"):
        policies.Data(*made(loss), **loss)


@pytest.mark.parametrize("quantile", [0, 1, 50])
def test_a_quantile_lies_between_0_and_1(quantile):
    with pytest.raises(InputError, match="quantile must be above 0"):
        lambda_admm.fit(*made(LOSSES[1]), loss="quantile", quantile=quantile)


def test_the_estimators_agree_with_scikit_learn_s():
    (X, y), weights = made(LOSSES[1]), 1.0 + np.arange(120) % 3
    ours, theirs = (
        kind(quantile=0.3, alpha=0.05) for kind in (QuantileRegressor, linear_model.QuantileRegressor)
    )
    ours.set_params(tol=1e-9)
    np.testing.assert_allclose(*(model.fit(X, y, weights).predict(X) for model in (ours, theirs)), atol=1e-5)
    # LIBSVM, unlike LIBLINEAR, leaves the intercept unpenalised too.
    machines = LinearSVC(loss="hinge", C=0.2, tol=1e-10), svm.SVC(kernel="linear", C=0.2, tol=1e-8)
    np.testing.assert_allclose(
        *(model.fit(X, y > 0, weights).decision_function(X) for model in machines), atol=2e-3
    )


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_the_quantile_regressor_passes_scikit_learn_s_checks():
    check_estimator(QuantileRegressor(), on_skip=None)
