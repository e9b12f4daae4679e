"""Ordinary inputs on which a careless stop is wrong, each with its right value."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import linear_model

import lambda_admm
from lambda_admm import InputError


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_standardize_keeps_a_five_minute_time_column(rng):
    seconds, other = rng.uniform(0, 300, 200), rng.normal(size=200)
    y = seconds / 60 + other + 0.1 * rng.normal(size=200)
    frame = pd.DataFrame({"when": pd.Timestamp("2025-03-01") + pd.to_timedelta(seconds, "s"), "other": other})
    result = lambda_admm.fit(frame, y, loss="squared", l1=1, standardize=True, workers=3)
    Z = np.c_[seconds, other]
    Z = (Z - Z.mean(0)) / Z.std(0)
    best = linear_model.Lasso(1 / 200, tol=1e-14).fit(Z, y)
    assert result.converged
    assert result.objective == pytest.approx(
        ((best.predict(Z) - y) ** 2).sum() / 2 + abs(best.coef_).sum(), rel=1e-6
    )


@pytest.mark.parametrize("method", ["admm", "admm-async", "admm-textbook"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_epoch_seconds_as_column_and_as_target_fit_as_centred_ones_do(rng, loss, method):
    X = np.c_[rng.integers(0, 60, 200) / 16, rng.normal(size=(200, 3))]
    y = X[:, 0] + X[:, 1] + rng.normal(size=200)
    far, near = X + np.array([1.7e9, 0, 0, 0]), lambda_admm.fit(X, y, loss=loss, tol=1e-10)
    result = lambda_admm.fit(far, y + 1.7e9, loss=loss, workers=2, method=method)
    assert result.converged
    assert_allclose(
        result.model.predict(far) - 1.7e9, near.model.predict(X), atol=0.03 if "textbook" in method else 5e-3
    )


def test_a_far_column_may_be_absent_from_rows_without_weight(rng):
    X, weights = rng.normal(size=(90, 3)).round(2) * (rng.random((90, 3)) < [1, 0.5, 0.5]), np.arange(90) % 3
    y, far = X[:, 0] + rng.normal(size=90) > 0, X + np.outer(weights > 0, [1e11, 0, 0])
    far[weights == 0, 0] = 0
    near, result = (
        lambda_admm.fit(sp.csr_array(A), y, sample_weight=weights, standardize=True, workers=2)
        for A in (X, far)
    )
    assert result.converged
    assert_allclose(result.coef, near.coef, atol=1e-3)


@pytest.mark.filterwarnings("ignore:The held-out loss")
@pytest.mark.parametrize("loss", ["squared", "multinomial"])
def test_far_data_resumes_warm_starts_and_cross_validates(tmp_path, rng, loss):
    X = rng.integers(-40, 40, (150, 3)) / 16
    y = np.digitize(X[:, 0] - X[:, 1] + rng.normal(size=150), [-1, 1]).astype(float)
    far, target = X + np.array([1.7e9, 0, -2000]), y + 1e9 * (loss == "squared")
    near = lambda_admm.fit(X, y, loss=loss)
    assert not lambda_admm.fit(
        far, target, loss=loss, max_rounds=3, workers=3, out=tmp_path / "fit"
    ).converged
    resumed = lambda_admm.resume(tmp_path / "fit", far, target, workers=2)
    assert resumed.objective == pytest.approx(near.objective, rel=2e-6)
    assert lambda_admm.fit(
        far, target, loss=loss, start=resumed.model, max_rounds=3
    ).objective == pytest.approx(near.objective, rel=2e-6)
    changed = far.copy()
    changed[7, 0] += 1
    with pytest.raises(InputError, match="has changed"):
        lambda_admm.resume(tmp_path / "fit", changed, target)

    asked = {"loss": loss, "penalties": [100, 10, 1, 0.1], "cv": 3}
    lambda_admm.path(far, target, **asked, max_rounds=20, workers=3, out=tmp_path / "path")
    path = lambda_admm.resume(tmp_path / "path", far, target, workers=1)
    assert path.converged
    assert_allclose(path.held_out, lambda_admm.path(X, y, **asked).held_out, rtol=1e-3)


def test_the_gap_counts_the_rounding_of_the_intercept(rng):
    X = rng.normal(size=(200, 2))
    y = 1e15 + X[:, 0] + rng.normal(size=200)
    result, best = (lambda_admm.fit(X, t, loss="squared", l2=1) for t in (y, y - 1e15))
    stored = (
        (X @ result.coef + (result.intercept - 1e15) - (y - 1e15)) ** 2
    ).sum() + result.coef @ result.coef
    assert 1e-6 < 1 - 2 * best.objective / stored <= result.gap
    assert result.status == "stalled"


@pytest.mark.parametrize("workers", [1, 4])
def test_no_penalty_with_powers_of_the_year(rng, workers):
    year = rng.integers(2000, 2025, 200).astype(float)
    t = (year - 2012) / 7
    y = t**3 - 2 * t + rng.normal(size=200)
    result = lambda_admm.fit(np.c_[year, year**2, year**3], y, loss="squared", l1=0, workers=workers)
    assert result.converged
    assert result.objective == pytest.approx(np.linalg.lstsq(np.vander(t, 4), y)[1][0] / 2, rel=1e-6)


def test_columns_too_collinear_to_solve_are_reported_but_equal_ones_are_solved(rng):
    a, b = rng.normal(size=(2, 100))
    close, equal = (lambda_admm.fit(np.c_[a, a + e * b], a + b, loss="squared", l1=0) for e in (1e-10, 0))
    assert close.status == "stalled" and "collinear" in close.advice and close.rounds < 40
    assert equal.converged
    assert equal.objective == pytest.approx(np.linalg.lstsq(np.vander(a, 2), a + b)[1][0] / 2)


def test_an_exact_fit_without_a_penalty_converges(rng):
    X = rng.normal(size=(300, 100))
    w = rng.uniform(0, 100, 100) * (np.arange(100) < 50)
    result = lambda_admm.fit(X, X @ w, loss="squared", l1=0, tol=1e-12, max_rounds=40)
    assert result.converged
    assert_allclose(result.coef, w, atol=1e-9)


@pytest.mark.parametrize("count", [1e6, 1e12])
@pytest.mark.parametrize("penalty", [{"l2": 0.02}, {"l1": 1}, {"l1": 0}])
def test_poisson_with_large_counts(rng, count, penalty):
    X, slope = rng.normal(size=(200, 3)), 4 / np.sqrt(count)
    y = rng.poisson(count * np.exp(slope * X[:, 0]))
    result = lambda_admm.fit(X, y, loss="poisson", **penalty)
    assert result.converged
    assert_allclose(
        result.coef, np.linalg.lstsq(np.c_[X, np.ones(200)], np.log(y / count))[0][:3], atol=slope / 100
    )


@pytest.mark.parametrize("far", [1e9, 1e12, 1e18])
def test_huber_ignores_how_far_an_outlier_is(rng, far):
    X = rng.normal(size=(200, 6))
    y = X[:, :3] @ [1, -0.7, 0.4] + rng.normal(size=200)
    near, result = (lambda_admm.fit(X, np.r_[first, y[1:]], loss="huber", workers=2) for first in (100, far))
    assert result.converged
    assert_allclose([*result.coef, result.intercept], [*near.coef, near.intercept], atol=2e-3)


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "squared-hinge"])
def test_separable_classes_are_reported(rng, loss):
    X = rng.normal(size=(200, 6))
    result = lambda_admm.fit(X, X[:, 0] > 0, loss=loss, l1=0)
    assert result.status == "separable" and "penalty" in result.advice
    assert (result.model.predict(X) == (X[:, 0] > 0)).all()


@pytest.mark.parametrize("penalty", [{"l1": 0}, {"l2": 1, "penalty_weights": [1, 1, 0]}])
@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson", "tweedie"])
def test_a_category_of_only_zeros_is_reported(rng, loss, penalty):
    X = np.c_[rng.normal(size=(200, 2)), np.arange(200) < 4]
    y = np.r_[np.zeros(4), X[4:, 0] + rng.normal(size=196) > 0]
    assert lambda_admm.fit(X, y, loss=loss, **penalty).status == "separable"
    y[0] = 1
    assert lambda_admm.fit(X, y, loss=loss, **penalty).converged


def test_overlapping_fits_give_back_the_blas_threads():
    script = """
        import numpy, threadpoolctl
        from concurrent.futures import ThreadPoolExecutor
        from lambda_admm.scheduler.backends.local import blas
        def counts():
            return {p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"}
        before, first, second = counts(), ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        for one, other in ((first, second), (second, first)):
            one.submit(blas.limit_to_one_thread).result()
            other.submit(blas.limit_to_one_thread).result()
            one.submit(blas.lift_limit).result()
            assert counts() <= {1}
            other.submit(blas.lift_limit).result()
            assert counts() == before
    """
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], env=environment, check=True, timeout=120)
