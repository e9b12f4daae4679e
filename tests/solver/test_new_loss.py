"""A new loss is one class."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy

import lambda_admm
from lambda_admm.core.objective.losses import LOSSES, Loss
from lambda_admm.core.options import option


@pytest.fixture
def loss():
    class NegativeBinomial(Loss):
        """(y + r)·log(1 + exp(m)/r) − y·(m − log r), whose mean is exp(m)."""

        name = "negative-binomial"
        domain = "counts"
        dispersion: float = option(1.0, "The number of failures, r.", above=0)

        def link(self, mean):
            return np.log(mean)

        def inverse_link(self, m):
            return np.exp(m)

        def admits(self, y):
            return y >= 0

        def value(self, m, y):
            z = m - np.log(self.dispersion)
            return (y + self.dispersion) * np.logaddexp(0, z) - y * z

        def slope(self, m, y):
            return (y + self.dispersion) / (1 + self.dispersion * np.exp(-m)) - y

        def curvature(self, m, y):
            p = 1 / (1 + self.dispersion * np.exp(-m))
            return (y + self.dispersion) * p * (1 - p)

        def conjugate(self, theta, y):
            trials = y + self.dispersion
            p = np.clip((theta + y) / trials, 0, 1)
            return trials * (xlogy(p, p) + xlogy(1 - p, 1 - p)) + theta * np.log(self.dispersion)

    yield NegativeBinomial
    del LOSSES[NegativeBinomial.name]


def test_it_fits_certifies_saves_loads_and_predicts(tmp_path, loss):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 4))
    y = rng.negative_binomial(5, 5 / (5 + 100 * np.exp(0.3 * X[:, 0]))).astype(float)
    result = lambda_admm.fit(X, y, loss=loss.name, dispersion=5, l2=2, workers=2, out=tmp_path)

    def objective(x):
        return loss(5).value(X @ x[:-1] + x[-1], y).sum() + x[:-1] @ x[:-1]

    best = minimize(objective, [0, 0, 0, 0, 4.6], tol=1e-12)
    assert result.converged
    assert -1e-9 <= 1 - best.fun / result.objective <= result.gap <= 1e-6
    model = lambda_admm.Model.load(tmp_path)
    assert model.loss_parameters == {"dispersion": 5}
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["dispersion"] == 5
    np.testing.assert_allclose(lambda_admm.predict(model, X), np.exp(X @ best.x[:-1] + best.x[-1]), rtol=1e-2)
    assert lambda_admm.resume(tmp_path, X, y).objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("y", "dispersion", "words"),
    [
        ([1, -2], 1, "target -2.*only counts"),
        ([0, 0], 1, "no finite intercept"),
        ([1, 2], 0, "dispersion must be above 0"),
    ],
)
def test_it_brings_its_own_checks(loss, y, dispersion, words):
    with pytest.raises(lambda_admm.InputError, match=words):
        lambda_admm.fit(np.eye(2), y, loss=loss.name, dispersion=dispersion)
