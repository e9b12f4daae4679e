"""The reported gap is never below the true error, at any round."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lambda_admm
from lambda_admm.core.objective.losses import LOSSES
from support import oracles


def random_problem(seed, loss):
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(12, 40), rng.integers(1, 9)
    X = (rng.normal(size=(rows, width)) + rng.normal(size=width)) * 10 ** rng.uniform(-1, 1.5, width)
    X *= rng.random(X.shape) < 0.7
    signal = X @ (rng.normal(size=width) / (1 + abs(X).max(axis=0))) + rng.normal(size=rows) / 2
    if LOSSES[loss].classifies:
        y = np.digitize(signal, np.quantile(signal, [0.3, 0.8] if loss == "multinomial" else [0.3]))
    elif LOSSES[loss].logarithmic:
        y = rng.poisson(np.exp(signal)) + (np.arange(rows) == 0) + 0.3 * (loss == "gamma")
    else:
        y = 5 + 3 * signal
    return sp.csr_array(X), y.astype(float)


PENALTIES = [
    {"l1": 0.5},
    {"l1": 0.02},
    {"l2": 0.3},
    {"l1": 0.3, "l2": 0.01},
    {"l1": 0.2, "lower": 0.0},
    {"l1": 0.0, "lower": -0.2, "upper": 0.1},
    {"l1": 0.4, "groups": None},
]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    penalty=st.sampled_from(PENALTIES),
    method=st.sampled_from(
        [{}, {"block_mb": 0}, {"method": "admm-async"}, {"method": "admm-textbook", "max_rounds": 6}]
    ),
    workers=st.integers(1, 4),
    offsets=st.booleans(),
)
def test_the_gap_bounds_the_error_at_every_round(loss, intercept, seed, penalty, method, workers, offsets):
    X, y = random_problem(seed, loss)
    method = {} if LOSSES[loss].has_kink and "method" in method else method  # which would refuse it
    problem = {"loss": loss, "intercept": intercept, **penalty}
    if "groups" in problem:
        problem["groups"] = np.arange(X.shape[1]) // 2
    if offsets and loss != "multinomial":
        problem["offset"] = np.random.default_rng(seed).normal(1, 1, len(y))
    events = []
    result = lambda_admm.fit(X, y, workers=workers, watch=events.append, **problem, **method)
    # Both are values at feasible points, so neither is below the optimum.
    best = min(
        oracles.optimum(X, y, **problem),
        lambda_admm.fit(X, y, tol=1e-7 if LOSSES[loss].has_kink else 1e-11, **problem).objective,
    )
    rounds = [event for event in events if event["event"] == "round" and event["objective"] is not None]
    assert rounds
    for claim in [*rounds, result.summary()]:
        assert claim["objective"] - best <= claim["gap"] * abs(claim["objective"])
    assert result.converged or "max_rounds" in method


def test_there_is_a_gap_only_if_some_feature_is_penalised():
    X, y = random_problem(4, "squared")
    design = np.column_stack([X.toarray(), np.ones(len(y))])
    result = lambda_admm.fit(X, y, loss="squared", l1=0, workers=2)
    assert result.converged
    assert result.gap is None
    np.testing.assert_allclose([*result.coef, result.intercept], np.linalg.lstsq(design, y)[0], rtol=1e-5)

    problem = {"loss": "squared", "l1": 50, "penalty_weights": np.arange(X.shape[1]) > 0}
    partly = lambda_admm.fit(X, y, **problem)
    assert partly.gap <= 1e-6
    assert partly.coef[0] != 0
    assert partly.objective == pytest.approx(oracles.optimum(X, y, **problem), rel=1e-6)
