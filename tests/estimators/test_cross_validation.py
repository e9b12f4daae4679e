"""On the same folds, the CV estimators find scikit-learn's scores, penalty and model."""

import numpy as np
import pytest
import scipy.sparse
import sklearn.linear_model
from sklearn.datasets import load_diabetes, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.preprocessing import scale

from lambda_admm import ElasticNetCV, LassoCV, LogisticRegressionCV
from lambda_admm.scheduler.job import Job

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:l1_ratios parameter")
RANDOM = np.random.default_rng(0)
BOOTSTRAP = [(RANDOM.integers(300, size=300), np.arange(300, 442)) for _ in range(2)]


def diabetes():
    X, y = load_diabetes(return_X_y=True)
    return scale(X) + 1, y


def wine(classes):
    X, y = load_wine(return_X_y=True)
    return scale(X[:, :5]), np.array(["c", "a", "b"])[y % classes]


def assert_alike(estimator, parameters, X, y, weighted):
    """Every fitted attribute of scikit-learn's estimator, in its shape."""
    weights = np.random.default_rng(1).uniform(0.2, 3, len(y)) if weighted else None
    theirs = getattr(sklearn.linear_model, estimator.__name__)(**parameters, tol=1e-10, max_iter=20_000)
    ours = estimator(**parameters, tol=1e-9, workers=1 + 2 * weighted)
    for model in (ours, theirs):
        model.fit(X, y, sample_weight=weights)
    for name in (name for name in vars(theirs) if name.endswith("_")):
        found, expected = getattr(ours, name), getattr(theirs, name)
        if isinstance(expected, dict):
            assert list(found) == list(expected), name
            found, expected = list(found.values()), list(expected.values())
        assert np.shape(found) == np.shape(expected), name
        if np.asarray(expected).dtype.kind in "OU":
            np.testing.assert_array_equal(found, expected, name)
        elif name not in ("n_iter_", "dual_gap_"):
            np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max(), err_msg=name)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), rel=1e-4)
    assert ours.gap_ <= 1e-9 if parameters.get("refit", True) else ours.gap_ is None


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("estimator", "parameters", "form"),
    [
        (LassoCV, {"alphas": 25}, np.asarray),
        (LassoCV, {"alphas": [0.1, 10, 1], "cv": BOOTSTRAP}, scipy.sparse.csc_array),
        (LassoCV, {"alphas": 5, "positive": True, "cv": TimeSeriesSplit(3)}, np.negative),
        (ElasticNetCV, {"alphas": 6, "l1_ratio": [0.2, 1, 0.9], "cv": 3}, np.asarray),
        (ElasticNetCV, {"alphas": [3, 0.01], "l1_ratio": [0.5, 0.1], "cv": 2}, np.asarray),
        (
            ElasticNetCV,
            {"alphas": 4, "fit_intercept": False, "cv": ShuffleSplit(1, random_state=0)},
            np.array,
        ),
    ],
)
def test_least_squares(estimator, parameters, form, weighted):
    X, y = diabetes()
    assert_alike(estimator, parameters, form(X), y, weighted)


NEWTON, SAGA = {"solver": "newton-cg"}, {"solver": "saga", "random_state": 0, "scoring": "neg_log_loss"}


@pytest.mark.parametrize(("classes", "weighted"), [(2, False), (3, True)])
@pytest.mark.parametrize(
    "parameters",
    [
        {"Cs": 4, **NEWTON},
        {"Cs": [1, 0.01, 0.1], "scoring": "neg_log_loss", "class_weight": "balanced", **NEWTON},
        {"Cs": [0.01, 1], "refit": False, "fit_intercept": False, "class_weight": {"a": 3}, **NEWTON},
        {"Cs": [0.01, 1], "use_legacy_attributes": False, "scoring": "roc_auc_ovr", **NEWTON},
        {"Cs": [0.3, 0.1], "l1_ratios": [0.9, 0.2, 0.5], **SAGA},
        {
            "Cs": [0.3, 0.1],
            "l1_ratios": np.array([0.9, 0]),
            "refit": False,
            "use_legacy_attributes": False,
            **SAGA,
        },
        {"Cs": [0.2], "penalty": "l1", "use_legacy_attributes": False, **SAGA},
    ],
)
def test_logistic_regression(parameters, classes, weighted):
    assert_alike(LogisticRegressionCV, {"cv": 3, **parameters}, *wine(classes), weighted)


@pytest.mark.parametrize("classes", [2, 3])
def test_folds_that_lack_a_class(classes):
    X, y = wine(classes)
    folds = [(np.flatnonzero(y != "c"), np.flatnonzero(y == "c")), *KFold(3).split(X)]
    model = LogisticRegressionCV(Cs=[0.1, 1], cv=folds, scoring="neg_log_loss").fit(X, y)
    scores = model.scores_["c"]
    assert np.isfinite(scores).all() and scores[0].max() < -30
    expected = sklearn.linear_model.LogisticRegression(C=model.C_[0], tol=1e-8).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=2e-3)


@pytest.mark.parametrize(("rows", "folds"), [(3, 3), (6, 5)])
def test_the_default_is_five_folds_if_a_class_can_fill_them(rows, folds):
    X, y = np.arange(2.0 * rows)[:, None], np.repeat([0, 1], rows)
    assert LogisticRegressionCV(Cs=1).fit(X, y).scores_[1].shape == (folds, 1)


def test_a_function_scores_each_model():
    def nearest(model, X, y):
        return -abs(model.C - 0.3)

    assert LogisticRegressionCV(Cs=[3, 0.3, 0.03], cv=2, scoring=nearest).fit(*wine(2)).C_ == [0.3]


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (ElasticNetCV(alphas=3, l1_ratio=[0.5, 1], cv=3), diabetes()),
        (LogisticRegressionCV(Cs=2, l1_ratios=[0, 1], cv=3), wine(3)),
    ],
)
def test_one_fleet_runs_every_fit(monkeypatch, model, data):
    opened, original = [], Job.open
    monkeypatch.setattr(Job, "open", lambda *given, **how: opened.append(1) or original(*given, **how))
    model.fit(*data)
    assert len(opened) == 1


def test_max_iter_holds_for_each_fit():
    X, y = wine(3)
    free = LogisticRegressionCV(Cs=3, cv=2).fit(X, y)
    enough = LogisticRegressionCV(Cs=3, cv=2, max_iter=2 * free.n_iter_.max()).fit(X, y)
    np.testing.assert_array_equal(enough.n_iter_, free.n_iter_)
    with pytest.warns(ConvergenceWarning) as caught:
        LogisticRegressionCV(Cs=3, cv=2, max_iter=1).fit(X, y)
    assert "of the 6 fits" in str(caught[0].message) and len(caught) <= 2
    with pytest.warns(ConvergenceWarning, match="max_iter=0"):
        assert not LogisticRegressionCV(cv=2, max_iter=0).fit(X, y).coef_.any()


def test_a_constant_target_needs_no_feature():
    X, _ = diabetes()
    model = LassoCV(alphas=3, cv=2).fit(X, np.full(len(X), 7.0))
    assert not model.coef_.any() and model.intercept_ == pytest.approx(7)
