"""The three ADMM methods: the textbook one against a plain transcription, with each of its traps."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.special import expit

import lambda_admm
from support import oracles

WORKERS = 4


@pytest.fixture(scope="module")
def data():
    """Sparse enough that most shards lack some features."""
    rng = np.random.default_rng(0)
    X = sp.random_array((400, 60), density=0.02, rng=rng, data_sampler=lambda size: 4 * rng.normal(size=size))
    return X.tocsr(), np.where(X @ rng.normal(size=60) + rng.normal(size=400) > 0, 1.0, -1.0)


def transcription(X, y, rounds, count=WORKERS, rescale=True, normalise=True):
    """Dense workers with exact x-steps. Gives each round's primal residual, dual residual and ρ, and z."""
    shards = [(X[rows], y[rows]) for rows in np.split(np.arange(len(y)), WORKERS)]
    x, u, z, rho, history = np.zeros((WORKERS, 60)), np.zeros((WORKERS, 60)), np.zeros(60), 1.0, []

    def local(v, a, b, centre):
        m = b * (a @ v)
        value = np.logaddexp(0, -m).sum() + rho / 2 * (v - centre) @ (v - centre)
        return value, a.T @ (-b * expit(-m)) + rho * (v - centre)

    factor = 1.0
    for k in range(rounds):
        primal, u = np.linalg.norm(x - z) / np.sqrt(WORKERS if normalise else 1), (u + x - z) * factor
        for w, shard in enumerate(shards):
            x[w] = minimize(local, x[w], (*shard, z - u[w]), "L-BFGS-B", True, tol=1e-15).x
        mean, old = (x + u).mean(axis=0), z
        z = np.sign(mean) * np.maximum(abs(mean) - 1 / (count * rho), 0)
        dual = rho * np.linalg.norm(z - old)
        history.append((primal, dual, rho))
        change = 1 if k == 0 else 2 if primal > 10 * dual else 0.5 if dual > 10 * primal else 1
        rho, factor = rho * change, 1 / change if rescale else 1
    return np.array(history), z


def run_textbook(X, y, **settings):
    events = []
    settings |= {"intercept": False, "workers": WORKERS}
    result = lambda_admm.fit(X, y, method="admm-textbook", watch=events.append, **settings)
    return result, np.array(
        [(e["primal_residual"], e["dual_residual"], e["rho"]) for e in events if "rho" in e]
    )


@pytest.fixture(scope="module")
def textbook(data):
    return run_textbook(*data, inner_steps=150)


def test_the_textbook_method_follows_the_published_iteration(data, textbook):
    result, history = textbook
    assert result.converged
    assert "does not prove" in result.advice
    np.testing.assert_allclose(history, transcription(*data, len(history))[0], atol=1e-3)
    assert history[-1, :2].max() <= 2e-2 < history[1:-1, :2].max(axis=1).min()


def test_the_threshold_counts_workers_not_samples(data, textbook):
    best = oracles.optimum(*data, l1=1, intercept=False)
    assert textbook[0].objective == pytest.approx(best, rel=1e-4)
    trapped = transcription(*data, 15, count=400)[1]
    assert oracles.objective(*data, trapped, 0, l1=1) > 1.01 * best


def test_the_dual_is_rescaled_when_rho_changes(data):
    history = run_textbook(*data, l1=8, inner_steps=60, max_rounds=7)[1]  # z barely moves, so ρ must rise.
    assert any(a != b for a, b in pairwise(history[:-2, 2]))
    expected = partial(transcription, *data, len(history), count=WORKERS / 8)
    np.testing.assert_allclose(history, expected()[0], atol=2e-3)
    assert abs(history - expected(rescale=False)[0]).max() > 2e-2


def test_the_primal_residual_is_a_mean_over_the_workers(data, textbook):
    summed = transcription(*data, 2, normalise=False)[0]
    assert textbook[1][1, 0] == pytest.approx(summed[1, 0] / np.sqrt(WORKERS), rel=1e-3)


def test_the_first_round_s_zero_residual_neither_stops_the_run_nor_steers_rho(data, textbook):
    assert textbook[1][0, 0] == 0
    assert textbook[1][1, 2] == 1
    # With this l1 the first z is 0 too, so both residuals are, though the workers do not agree.
    events = []
    lambda_admm.fit(
        *data, l1=8, intercept=False, workers=WORKERS, method="admm-textbook", watch=events.append
    )
    first, second, *_ = (event for event in events if "rho" in event)
    assert (first["primal_residual"], first["dual_residual"]) == (0, 0)
    assert second["primal_residual"] > 1


@pytest.mark.parametrize("workers", [4, 64])
def test_the_textbook_method_s_rounds_do_not_grow_with_the_fleet(workers):
    """A twentieth of the reference problem."""
    data, problem = "synthetic:n=30000,d=500,density=0.02", {"intercept": False, "workers": workers}
    result = lambda_admm.fit(data, method="admm-textbook", **problem)
    assert (result.converged, result.rounds <= 50) == (True, True)
    assert result.objective == pytest.approx(lambda_admm.fit(data, intercept=False).objective, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"inner_solver": "lbfgs"},
        {"method": "admm-async"},
        {"method": "admm-async", "quorum": 0.25, "max_delay": 2},
        {"method": "admm-async", "max_delay": 0},
    ],
)
def test_the_scaled_variants_do_most_of_the_descent_before_the_newton_phase(data, settings):
    events, best = [], oracles.optimum(*data, l1=1)
    result = lambda_admm.fit(*data, workers=WORKERS, watch=events.append, **settings)
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(best, rel=1e-6)
    admm = [event["objective"] for event in events if event.get("phase") == "admm"]
    assert admm[-1] - best < 0.5 * (admm[0] - best)


def test_a_run_repeats_bit_for_bit():
    data = "synthetic:n=6000,d=3000,density=0.004"
    first, second = (lambda_admm.fit(data, workers=7, workers_per_master=2, backups=False) for _ in range(2))
    assert first.nonzeros > 100
    assert first.coef.tobytes() == second.coef.tobytes()
    assert (first.objective, first.gap, first.rounds) == (second.objective, second.gap, second.rounds)


def test_an_x_step_that_would_outlast_its_worker_returns_what_it_has(data):
    settings = {"method": "admm-textbook", "inner_steps": 10**9, "lifetime": 4, "max_rounds": 4}
    result = lambda_admm.fit(*data, workers=2, **settings)
    assert result.status == "max_rounds"
    assert result.objective < 0.9 * 400 * np.log(2)
