"""Every exact method on every executor that suits it, against answers from other solvers."""

from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import huber, logsumexp
from sklearn.linear_model import GammaRegressor, LinearRegression, PoissonRegressor, TweedieRegressor

import lambda_admm
from lambda_admm import ProxGradient
from lambda_admm import policies as P
from lambda_admm.scheduler.methods.gradient.policies.presets import PRESETS
from lambda_admm.scheduler.settings.gradient import METHODS

RNG = np.random.default_rng(0)
PLAIN = RNG.standard_normal((120, 5)) * (RNG.random((120, 5)) < 0.6)
SCORES = PLAIN @ [1, -1, 0.5, 0, 0] + RNG.standard_normal(120)
WEIGHTS = RNG.integers(3, size=120).astype(float)
SIGNS, CLASSES, COUNTS = np.sign(SCORES), np.digitize(SCORES, [-0.5, 0.5]), RNG.poisson(np.exp(SCORES / 3))
L1, L2 = 2.0, 0.5

LOSSES = {  # the labels, and each row's loss
    "logistic": (SIGNS, lambda m: np.logaddexp(0, -SIGNS * m[:, 0])),
    "squared": (SCORES, lambda m: (m[:, 0] - SCORES) ** 2 / 2),
    "huber": (SCORES, lambda m: huber(1, m[:, 0] - SCORES)),
    "squared-hinge": (SIGNS, lambda m: np.maximum(1 - SIGNS * m[:, 0], 0) ** 2),
    "poisson": (COUNTS, lambda m: np.exp(m[:, 0]) - COUNTS * m[:, 0]),
    "multinomial": (CLASSES, lambda m: logsumexp(m, axis=1) - m[np.arange(120), CLASSES]),
}


@cache
def optimum(loss):
    """By L-BFGS-B, with the coefficients split into their positive and negative parts."""
    outputs = 3 if loss == "multinomial" else 1

    def objective(z):
        plus, minus, intercept = np.split(z.reshape(-1, outputs), [5, 10])
        w = plus - minus
        return (
            WEIGHTS @ LOSSES[loss][1](PLAIN @ w + intercept)
            + L1 * (plus + minus).sum()
            + L2 * (w**2).sum() / 2
        )

    bounds = [(0, None)] * (10 * outputs) + [(None, None)] * outputs
    return minimize(objective, np.zeros(11 * outputs), bounds=bounds, jac="3-point", tol=1e-15).fun


WHOLE = ("gd", "heavyball", "nesterov", "fista", "adagrad", "amsgrad", "delayed-prox", "delayed-nesterov")
COMPOSED = {
    "barzilai-borwein": ProxGradient(step=P.BarzilaiBorwein()),
    "blocks": ProxGradient(sampler=P.Blocks(3, weighted=True)),
    "saga over shards": ProxGradient(boost=P.Saga()),
    "top-k": ProxGradient.preset("piag", encoder=P.ErrorFeedback(P.TopK(2))),
    "ternary": ProxGradient.preset("piag", encoder=P.ErrorFeedback(P.Ternary())),
}
EXACT = {name: ProxGradient.preset(name) for name in (*WHOLE, "iag", "piag", "saga")} | COMPOSED
NEED_A_LOCK = ("gd", "fista", "delayed-prox", "delayed-nesterov", "barzilai-borwein")


def solve(name, loss, executor, **options):
    method = ProxGradient(**{**vars(EXACT[name]), "prox": P.ElasticNet(L1, L2)})
    X = sparse.csr_array(PLAIN) if loss in ("logistic", "poisson", "multinomial") else PLAIN
    data = P.Data(X, LOSSES[loss][0], loss=loss, sample_weight=WEIGHTS)
    outcome = method.solve(data, executor=executor, workers=2, **options)
    assert (outcome.status, outcome.inexact) == ("converged", None)
    assert outcome.gap <= 1e-6
    assert outcome.objective == pytest.approx(optimum(loss), rel=1e-6)


# Serially each method meets every loss. Elsewhere it meets two, and each executor still meets them all.
@pytest.mark.parametrize(
    ("name", "executor", "loss"),
    [
        (name, executor, loss)
        for n, name in enumerate(EXACT)
        for e, executor in enumerate(("serial", "simulated", "consistent", "inconsistent"))
        for k, loss in enumerate(LOSSES)
        if (e == 0 or name == "saga" or (n + e + k) % 3 == 0)
        and not (name in NEED_A_LOCK and executor == "inconsistent")
    ],
)
def test_in_this_process(name, executor, loss):
    solve(name, loss, executor)


@pytest.mark.parametrize(("name", "loss"), list(zip(EXACT, [*LOSSES] * 3, strict=False)))
def test_on_the_parameter_server(name, loss):
    solve(name, loss, "paramserver")


@pytest.mark.parametrize("name", ["amsgrad", "piag", "blocks"])
def test_with_x_split_among_servers(name):
    solve(name, "multinomial", "paramserver", servers=4)


def test_fit_offers_every_preset_that_suits_its_penalties():
    assert set(METHODS) == set(PRESETS) - {"mirror-descent"}


# Columns whose scales span seven orders of magnitude, some far from 0, one constant and one unused.
RAW = np.column_stack([PLAIN * [1e-2, 1, 1e5, 10, 1] + [0, 50, 1e6, 0, 0], np.full(120, 7.0), np.zeros(120)])


@pytest.fixture(scope="module")
def best():
    return lambda_admm.fit(RAW, SIGNS, tol=1e-9).objective


@pytest.mark.parametrize("method", METHODS)
def test_defaults_on_unscaled_data_converge_or_say_why_not(method, best):
    result = lambda_admm.fit(RAW, SIGNS, method=method)
    if method in (*EXACT, "asaga", "prox-asaga") or result.converged:
        assert result.converged and result.objective == pytest.approx(best, rel=1e-6)
    else:
        assert result.status == "neighbourhood" and "because" in result.advice
        assert result.objective == pytest.approx(best, rel=2e-2)
        assert result.gap >= 1 - best / result.objective


@pytest.mark.parametrize("method", ["saga", "piag", "fista"])
@pytest.mark.parametrize(
    "model",
    [
        {"lower": 0.01, "upper": 0.5},
        {"groups": [0, 0, 1, 1, 2, 2, 2]},
        {"standardize": True, "l2": 3},
        {"l1": 0},
    ],
    ids=lambda model: next(iter(model)),
)
def test_fit_takes_every_penalty(method, model):
    X = sparse.csr_array(np.column_stack([PLAIN, PLAIN[:, 0] ** 2, np.zeros(120)]))
    result = lambda_admm.fit(X, SIGNS, method=method, **model)
    assert result.converged
    assert result.objective == pytest.approx(lambda_admm.fit(X, SIGNS, **model).objective, rel=2e-6)
    assert result.model.coef.min() >= model.get("lower", -np.inf)


def test_a_set_leaves_the_intercept_alone():
    data = P.Data(PLAIN, SCORES + 10, loss="squared")
    x = ProxGradient.preset("fista", prox=P.L1Ball(0.5)).solve(data).x
    assert np.abs(x[:5]).sum() == pytest.approx(0.5)
    assert x[5] == pytest.approx(np.mean(SCORES + 10 - PLAIN @ x[:5]))


def test_passes_in_this_process_are_counted():
    result = lambda_admm.fit(RAW, SIGNS, method="hogwild", max_passes=100)
    assert 100 < result.passes < 150


EXPOSURE = np.random.default_rng(1).uniform(0.2, 5, 120)
AMOUNTS = EXPOSURE * np.random.default_rng(2).gamma(2, np.exp(SCORES / 3))
GLMS = {
    "poisson": PoissonRegressor,
    "gamma": GammaRegressor,
    "tweedie": partial(TweedieRegressor, power=1.5, link="log"),
}


@pytest.mark.parametrize(
    ("name", "executor"),
    [("saga", "serial"), ("saga", "inconsistent"), ("saga", "simulated"), ("piag", "paramserver")],
)
@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("gamma", 2), ("tweedie", 1.5)])
def test_an_exposure_beside_a_timestamp(loss, power, name, executor):
    """An exposure e is the same as fitting y/e with the weight e^(2 − p)."""
    weights = EXPOSURE ** (2 - power)
    best = GLMS[loss](alpha=L2 / weights.sum(), solver="newton-cholesky", tol=1e-12)
    best.fit(PLAIN, AMOUNTS / EXPOSURE, sample_weight=weights)
    X = PLAIN + np.array([1.7e9, 0, 0, 0, 0])
    outcome = ProxGradient.preset(name, prox=P.SquaredL2(L2)).solve(
        P.Data(X, AMOUNTS, loss=loss, exposure=EXPOSURE), executor=executor, workers=2
    )
    assert outcome.converged
    assert X @ outcome.x[:5] + outcome.x[5] == pytest.approx(np.log(best.predict(PLAIN)), abs=1e-2)


@pytest.mark.parametrize("prox", [P.L2Ball(50.0), P.NoProx()], ids=["ball", "none"])
def test_x_and_the_start_have_the_users_intercept(prox):
    X = np.column_stack([np.zeros(120), PLAIN + np.array([0, 1e7, 0, 0, 0])])
    data, method = P.Data(sparse.csr_array(X), SCORES + 1e6, loss="squared"), ProxGradient(prox=prox)
    x = method.solve(data).x
    best = LinearRegression().fit(PLAIN, SCORES)
    assert X @ x[:6] + x[6] - 1e6 == pytest.approx(best.predict(PLAIN), abs=1e-5)
    again = method.solve(data, start=x, until=P.Iterations(0))
    assert again.objective == pytest.approx(((best.predict(PLAIN) - SCORES) ** 2).sum() / 2)
