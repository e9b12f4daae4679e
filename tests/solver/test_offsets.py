"""Offsets, exposures, and the Gamma and Tweedie losses, against statsmodels and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance

import lambda_admm
from lambda_admm import InputError, Model
from support import oracles

LOG = sm.families.links.Log()


@pytest.fixture
def policies():
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(300, 4)), rng.uniform(0.05, 3, 300)
    claims = rng.poisson(years * np.exp(X @ [0.5, -0.3, 0, 0.1]))
    return X, years, claims, rng.gamma(claims, 500.0)


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(LOG)),
        ("tweedie", sm.families.Tweedie(LOG, 1.5)),
        ("logistic", sm.families.Binomial()),
        ("squared", sm.families.Gaussian()),
    ],
)
def test_the_same_model_as_statsmodels(policies, loss, family, workers):
    X, years, claims, amounts = policies
    y = {"gamma": amounts + 50, "tweedie": amounts, "logistic": 1.0 * (claims > 0)}.get(loss, claims)
    expected = sm.GLM(y, sm.add_constant(X), family, offset=np.log(years)).fit(tol=1e-12)
    result = lambda_admm.fit(X, y, loss=loss, exposure=years, l1=0, workers=workers)
    assert result.converged
    assert_allclose([result.intercept, *result.coef], expected.params, atol=1e-5)
    margins = result.model.decision_function(X, exposure=years)
    assert_allclose(family.link.inverse(margins), expected.mu, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9, 2])
def test_the_same_objective_as_scikit_learn(policies, power):
    X, weights, _, amounts = policies
    y, loss = (
        (amounts + 50, {"loss": "gamma"}) if power == 2 else (amounts, {"loss": "tweedie", "power": power})
    )
    theirs = TweedieRegressor(power=power, alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(X, y, weights)
    mean = mean_tweedie_deviance(y, theirs.predict(X), sample_weight=weights, power=power)
    optimum = weights.sum() * (mean + 0.1 * theirs.coef_ @ theirs.coef_) / 2
    result = lambda_admm.fit(
        sp.csr_array(X), y, sample_weight=weights, l2=0.1 * weights.sum(), workers=3, **loss
    )
    assert -1e-12 <= 1 - optimum / result.objective <= result.gap <= 1e-6


@pytest.mark.parametrize("loss", ["logistic", "poisson", "huber"])
def test_a_constant_in_the_offsets_moves_only_the_intercept(policies, loss):
    X, years, claims, _ = policies
    near, far = (lambda_admm.fit(X, claims > 0, loss=loss, offset=years + c, workers=2) for c in (0, 1e6))
    assert far.converged
    assert_allclose([*far.coef, far.intercept + 1e6], [*near.coef, near.intercept], atol=1e-3)


@pytest.mark.parametrize("loss", ["gamma", "tweedie"])
def test_amounts_that_vary_by_a_millionth_are_certified(policies, loss):
    X, _, claims, _ = policies
    result = lambda_admm.fit(X, 1e6 + claims, loss=loss, l2=1e-3)
    assert result.converged
    assert_allclose(1e6 * result.coef, sm.OLS(claims, sm.add_constant(X)).fit().params[1:], atol=1e-3)


def test_a_working_set_keeps_the_offsets(policies):
    _, years, claims, _ = policies
    X = sp.random_array((300, 2500), density=0.02, format="csr", rng=np.random.default_rng(1))
    problem = {"loss": "poisson", "l1": 4, "offset": np.log(years)}
    result = lambda_admm.fit(X, claims, block_mb=0, workers=2, **problem)
    assert result.converged and result.nonzeros
    assert result.objective == pytest.approx(
        oracles.objective(X, claims, result.coef, result.intercept, **problem)
    )


@pytest.mark.filterwarnings("ignore::lambda_admm.core.errors.Advice")
def test_a_path_starts_at_the_first_feature_and_scores_folds_with_their_offsets(policies):
    X, years, claims, _ = policies
    path = lambda_admm.path(X, claims, loss="poisson", exposure=years, penalties=4, cv=3, workers=2)
    assert path.penalties[0] == pytest.approx(
        abs(X.T @ (claims - years * claims.sum() / years.sum())).max(), rel=1e-4
    )
    # Rates weighted by exposure are the same problem, but for a constant.
    rates = lambda_admm.path(
        X, claims / years, loss="poisson", sample_weight=years, penalties=path.penalties, cv=3
    )
    assert_allclose(path.results[-1].coef, rates.results[-1].coef, atol=1e-3)
    gains, expected = (p.held_out[:, 0].mean() - p.held_out[:, -1].mean() for p in (path, rates))
    assert gains == pytest.approx(expected * years.mean(), rel=0.05)


def test_a_model_remembers_its_exposure_and_a_run_notices_another(tmp_path, policies):
    X, years, claims, _ = policies
    result = lambda_admm.fit(X, claims, loss="poisson", exposure=years, max_rounds=4, out=tmp_path)
    model = Model.load(tmp_path)
    assert_allclose(model.predict(X, exposure=years), years * np.exp(X @ result.coef + result.intercept))
    assert np.load(tmp_path / "model.npz")["format"] > 1  # so that the first release refuses it
    for given, words in [
        ({}, "needs one to predict"),
        ({"exposure": np.arange(300)[::-1]}, "row 300 is 0"),
        ({"offset": [1, 2]}, "each of the 300 rows"),
    ]:
        with pytest.raises(InputError, match=words):
            model.predict(X, **given)
    with pytest.raises(InputError, match="has changed"):
        lambda_admm.resume(tmp_path, X, claims, exposure=years * (1 + 0.01 * (np.arange(300) == 5)))
    assert lambda_admm.resume(tmp_path, X, claims, exposure=years, workers=3).converged


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"loss": "gamma"}, "target 0 in row 8, but gamma loss takes only numbers above 0"),
        ({"loss": "tweedie"}, "target -2 in row 11"),
        ({"loss": "tweedie", "power": 2}, "below 2.*--loss gamma"),
        ({"loss": "poisson", "power": 1.2}, "--power does nothing with poisson loss"),
        ({"loss": "multinomial", "offset": np.ones(12)}, "multinomial.*offset"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        lambda_admm.fit(np.eye(12), [1, 1, 1, 1, 1, 1, 1, 0, 1, 1, -2, -3], workers=3, **settings)
