"""Regularisation paths and cross-validation."""

import csv

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import Ridge, lasso_path

import lambda_admm
from support.cli import cli, cli_json
from support.data import shared


def test_a_lasso_path_matches_scikit_learn():
    X, y = load_diabetes(return_X_y=True)
    path = lambda_admm.path(X, y, loss="squared", intercept=False, workers=3, tol=1e-12)
    assert path.penalties[0] == pytest.approx(abs(X.T @ y).max())
    assert (path.results[0].nonzeros, path.results[-1].nonzeros) == (0, 8)
    expected = lasso_path(X, y, alphas=path.penalties / len(y), tol=1e-14, max_iter=10**5)[1].T
    np.testing.assert_allclose([result.coef for result in path.results], expected, atol=1e-3)


@pytest.mark.parametrize("data", ["a9a", "rcv1_small.svm", "synthetic"])
def test_twenty_penalties_cost_at_most_five_cold_fits(data):
    settings = {"l1": 0.1 if "rcv1" in data else 1, "intercept": data != "synthetic", "workers": 2}
    data, events = data if data == "synthetic" else shared(data), []
    path, cold = lambda_admm.path(data, watch=events.append, **settings), lambda_admm.fit(data, **settings)
    assert len(path.results) == 20
    assert all(result.gap <= 1e-6 for result in path.results)
    assert path.results[-1].objective == pytest.approx(cold.objective, rel=1e-6)
    assert path.passes <= 5 * cold.passes
    assert sum(event["event"] == "worker_joined" for event in events) == 2 + path.results[-1].replaced


@pytest.mark.filterwarnings("ignore:The held-out loss is lowest")
def test_leave_one_out_matches_refitting():
    X, y = (part[:12] for part in load_diabetes(return_X_y=True))
    path = lambda_admm.path(X, y, loss="squared", l1=0, penalties=[0.01, 1], cv=12, workers=5, tol=1e-12)
    for strength, found in zip(path.penalties, path.held_out.T, strict=True):
        fits = [Ridge(strength * 11 / 12).fit(np.delete(X, i, 0), np.delete(y, i)) for i in range(12)]
        expected = [(fit.predict(X)[i] - y[i]) ** 2 / 2 for i, fit in enumerate(fits)]
        np.testing.assert_allclose(np.sort(found), np.sort(expected), rtol=1e-5)


def test_folds_do_not_depend_on_the_worker_count():
    X, y = load_breast_cancer(return_X_y=True)
    settings = {"l1": 0.01, "penalties": 6, "cv": 3, "standardize": True, "tol": 1e-10}
    one, four = (lambda_admm.path(X[np.argsort(y)], np.sort(y), workers=w, **settings) for w in (1, 4))
    np.testing.assert_allclose(one.held_out, four.held_out, rtol=1e-4)
    assert one.penalties[0] > one.best_penalty > one.penalties[-1]


def test_the_command_leaves_a_table_a_plot_and_a_model(tmp_path):
    data, out = "synthetic:n=400,d=40,density=0.2", tmp_path / "path"
    summary = cli_json("path", data, "--penalties", 5, "--cv", 3, "--out", out)
    rows = list(csv.DictReader((out / "path.csv").read_text().splitlines()))
    best = min(rows, key=lambda row: float(row["held_out_loss"]))
    assert summary["best_penalty"] == float(best["l1"])
    assert np.count_nonzero(lambda_admm.Model.load(out).coef) == int(best["nonzeros"]) > 0
    assert (out / "figures" / "path.svg").exists()
    again = cli("path", data, "--out", out)
    assert again.returncode == 2
    assert "not empty" in again.stderr


def test_the_grid_allows_for_unpenalised_features():
    rng = np.random.default_rng(0)
    control, own = rng.normal(size=(2, 200))
    X = np.c_[control, 0.7 * control + own, rng.normal(size=200)]
    y = 100 * control + 0.5 * own + 0.1 * rng.normal(size=200)
    path = lambda_admm.path(X, y, loss="squared", penalty_weights=[0, 1, 1], penalties=5, cv=3, workers=1)
    residual = y - np.polyval(np.polyfit(control, y, 1), control)
    assert path.penalties[0] == pytest.approx(abs(X[:, 1:].T @ residual).max())
    assert path.best.coef[1] > 0.4


@pytest.mark.parametrize(
    ("bounds", "first"), [({"lower": 0}, 3), ({"upper": 0}, 1000), ({"lower": [0, 1, 0]}, 2)]
)
def test_the_grid_allows_for_bounds(bounds, first):
    raw = np.random.default_rng(0).normal(size=(200, 3))
    X = np.linalg.qr(raw - raw.mean(0))[0]
    path = lambda_admm.path(X, X @ [-1000, 3, 0], loss="squared", penalties=5, workers=1, **bounds)
    assert path.penalties[0] == pytest.approx(first, abs=1e-6)


@pytest.fixture
def uneven():
    """The large column says little, and keeps the others out for the first two decades."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    return X * [1e4, 1, 1, 1], X @ [1, 3, -2, 0] + rng.normal(size=300)


def test_our_grid_goes_on_down_while_the_held_out_loss_falls(uneven):
    X, y = uneven
    path = lambda_admm.path(X / [1e4, 1, 1, 1], 1e3 * X[:, 1] + y, loss="squared", penalties=6, cv=3)
    assert len(path.penalties) == path.held_out.shape[1] > 6
    assert path.best.coef[2] == pytest.approx(-2, abs=0.3)
    assert (path.converged, path.notes) == (True, ())


def test_the_users_grid_stays_and_draws_a_warning(uneven):
    with pytest.warns(UserWarning, match="lowest at the weakest penalty tried, l1 = 100"):
        path = lambda_admm.path(*uneven, loss="squared", penalties=[300, 100], cv=3, standardize=True)
    assert path.penalties.tolist() == [300, 100]


def test_uneven_columns_are_named_with_the_flag(uneven):
    with pytest.warns(UserWarning, match="differ widely in scale: feature 0 .*--standardize"):
        lambda_admm.path(*uneven, loss="squared", penalties=3)
    levels = np.minimum(np.random.default_rng(0).zipf(1.2, 20_000), 300)
    assert not lambda_admm.path(np.eye(301)[levels], levels % 2, penalties=[50.0]).notes


def test_a_degenerate_fold_is_named_as_a_fold():
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(200, 4)), rng.integers(0, 3, 200), np.ones(200)
    y[:3], weights[1:3] = 3, 0
    with pytest.raises(lambda_admm.InputError, match="too small for 5 folds"):
        lambda_admm.path(X, y, sample_weight=weights, loss="multinomial", penalties=3, cv=5)
    with pytest.raises(lambda_admm.InputError, match=r"Fold \d of 5 cannot be fitted.*no finite intercept"):
        lambda_admm.path(X, np.eye(200)[0], loss="poisson", penalties=3, cv=5)
