"""The estimators keep scikit-learn's contract, and find the models that its own estimators do."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.sparse
import sklearn.linear_model
import sklearn.svm
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_linnerud, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from lambda_admm import (
    ElasticNet,
    ElasticNetCV,
    GammaRegressor,
    Lasso,
    LassoCV,
    LinearSVC,
    LogisticRegression,
    LogisticRegressionCV,
    PoissonRegressor,
    Ridge,
    TweedieRegressor,
)

SINGLE = [LogisticRegression, Lasso, ElasticNet, Ridge, LinearSVC, PoissonRegressor, GammaRegressor]
# Short grids, since the checks make some hundred fits of each.
SEARCHING = [
    LassoCV(alphas=3, cv=2),
    ElasticNetCV(alphas=2, eps=0.01, cv=2),
    LogisticRegressionCV(Cs=[0.1, 1], cv=2),
]
ESTIMATORS = [*(estimator() for estimator in SINGLE), TweedieRegressor(power=1.5), *SEARCHING]


def theirs(ours):
    return getattr(sklearn.svm if ours is LinearSVC else sklearn.linear_model, ours.__name__)


def scaled(load):
    X, y = load(return_X_y=True)
    return scale(X), y


@parametrize_with_checks(ESTIMATORS)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("example", ESTIMATORS, ids=lambda example: type(example).__name__)
def test_changing_the_import_is_enough(example):
    estimator = type(example)
    parameters = theirs(estimator)().get_params()
    assert estimator(**parameters).fit(np.tile(np.eye(4), (3, 1)), np.tile([1, 2], 6)).n_features_in_ == 4
    first = [next(iter(inspect.signature(each).parameters)) for each in (estimator, theirs(estimator))]
    assert first[0] == first[1]
    check_dataframe_column_names_consistency(estimator.__name__, example)


NEWTON, SAGA = {"solver": "newton-cg"}, {"solver": "saga", "random_state": 0}


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Inconsistent values")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("estimator", "load", "parameters"),
    [
        (LogisticRegression, load_breast_cancer, {"C": 0.3, **NEWTON}),
        (LogisticRegression, load_breast_cancer, {"C": 0.02, "l1_ratio": 0.4, **SAGA}),
        (LogisticRegression, load_wine, {"C": 0.05, "penalty": "l1", "fit_intercept": False, **SAGA}),
        (LogisticRegression, load_wine, {"class_weight": "balanced", **NEWTON}),
        (LogisticRegression, load_wine, {"class_weight": {1: 5}, **NEWTON}),
        (LinearSVC, load_breast_cancer, {"C": 0.1, "class_weight": "balanced", "fit_intercept": False}),
        (LinearSVC, load_wine, {"C": 0.1, "class_weight": {0: 3}, "fit_intercept": False}),
        (LinearSVC, load_wine, {"C": 0.05, "penalty": "l1", "fit_intercept": False, "random_state": 0}),
        (LinearSVC, load_wine, {"C": 0.1, "intercept_scaling": 300}),  # which all but frees their intercept
        (Lasso, load_diabetes, {"alpha": 2.0}),
        (Lasso, load_diabetes, {"positive": True, "fit_intercept": False}),
        (Lasso, load_linnerud, {"alpha": 0.3}),
        (ElasticNet, load_diabetes, {"alpha": 0.7, "l1_ratio": 0.8}),
        (PoissonRegressor, load_diabetes, {"alpha": 3.0, "solver": "newton-cholesky"}),
        (GammaRegressor, load_diabetes, {"alpha": 0.1, "solver": "newton-cholesky"}),
        (TweedieRegressor, load_diabetes, {"alpha": 0.5, "link": "identity"}),
        (TweedieRegressor, load_wine, {"power": 1, "link": "log", "fit_intercept": False}),
        (TweedieRegressor, load_wine, {"power": 1.3, "alpha": 0.01, "solver": "newton-cholesky"}),
        (TweedieRegressor, load_diabetes, {"power": 2}),
        (Ridge, load_diabetes, {"alpha": 30}),
        (Ridge, load_diabetes, {"positive": True, "fit_intercept": False}),
        (Ridge, load_linnerud, {}),
        (Ridge, load_linnerud, {"alpha": np.array([0.1, 50, 3])}),
    ],
)
def test_the_same_model_as_scikit_learn(estimator, load, parameters, weighted):
    X, y = scaled(load)
    weights = np.random.default_rng(0).uniform(0.2, 3, len(y)) if weighted else None
    expected = theirs(estimator)(**parameters, tol=1e-10, max_iter=20_000).fit(X, y, sample_weight=weights)
    ours = estimator(**parameters, tol=1e-11, workers=1 + 3 * weighted).fit(X, y, sample_weight=weights)
    size = abs(expected.coef_).max()
    assert size > 0 and ours.gap_ <= 1e-11
    assert ours.coef_.shape == expected.coef_.shape
    np.testing.assert_allclose(ours.coef_, expected.coef_, atol=2e-4 * size)
    np.testing.assert_allclose(ours.intercept_, expected.intercept_, atol=2e-4 * size)
    assert ours.score(X, y) == pytest.approx(expected.score(X, y), rel=1e-4)
    if estimator is LogisticRegression:
        np.testing.assert_allclose(ours.predict_proba(X), expected.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("parameters", [{"penalty": None}, {"C": np.inf}])
def test_no_penalty_has_no_certificate(parameters):
    X, y = scaled(load_breast_cancer)
    expected = sklearn.linear_model.LogisticRegression(C=np.inf, tol=1e-10, **NEWTON).fit(X[:, :3], y)
    ours = LogisticRegression(**parameters, tol=1e-10).fit(X[:, :3], y)
    np.testing.assert_allclose(ours.coef_, expected.coef_, rtol=1e-3)
    assert ours.gap_ is None


def test_sparse_and_single_precision_input():
    X, y = scaled(load_wine)
    expected = LogisticRegression(tol=1e-10).fit(X, y).coef_
    for form in (scipy.sparse.csc_matrix(X), X.astype(np.float32)):
        coef = LogisticRegression(tol=1e-10).fit(form, y).coef_
        assert coef.dtype == form.dtype
        np.testing.assert_allclose(coef, expected, atol=1e-4)


def test_a_grid_search_over_a_pipeline_chooses_as_scikit_learns_does():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    ours, expected = (
        GridSearchCV(
            make_pipeline(StandardScaler(), lasso(tol=1e-9, max_iter=9999)),
            {"lasso__alpha": [0.3, 3, 30]},
            cv=3,
        ).fit(X, y)
        for lasso in (Lasso, theirs(Lasso))
    )
    assert ours.best_params_ == expected.best_params_
    np.testing.assert_allclose(
        ours.cv_results_["mean_test_score"], expected.cv_results_["mean_test_score"], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("estimator", "load"),
    [
        (LogisticRegression, load_wine),
        (LinearSVC, load_wine),
        (Lasso, load_linnerud),
        (PoissonRegressor, load_diabetes),
    ],
)
def test_a_warm_start_takes_fewer_rounds(estimator, load):
    X, y = scaled(load)
    model = estimator(warm_start=True)
    cold = np.sum(model.fit(X, y).n_iter_)
    assert np.sum(model.fit(X, y).n_iter_) < cold
    with pytest.raises(ValueError, match="warm_start needs coefficients of shape"):
        model.fit(X[:, :2], y)


def test_stopping_short_warns_and_reports_the_gap():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = LogisticRegression(max_iter=5).fit(*scaled(load_breast_cancer))
    assert model.gap_ > 1e-6 and model.n_iter_ == [5]


@pytest.mark.parametrize("estimator", [LogisticRegression, LinearSVC])
@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_no_iterations_leave_the_starting_point(estimator, load):
    X, y = scaled(load)
    fitted = estimator(warm_start=True).fit(X, y)
    expected = fitted.decision_function(X)
    with pytest.warns(ConvergenceWarning, match="max_iter=0") as caught:
        cold, warm = estimator(max_iter=0).fit(X, y), fitted.set_params(max_iter=0).fit(X, y)
    assert {warning.filename for warning in caught} == {__file__}
    np.testing.assert_array_equal(cold.decision_function(X), 0 * expected)
    np.testing.assert_array_equal(warm.decision_function(X), expected)
    assert (cold.n_iter_, cold.gap_, warm.n_iter_, warm.gap_) == (0, None, 0, None)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("columns", [0, [0], [0, 1]], ids=str)
def test_ridge_has_scikit_learns_shapes_and_with_its_defaults_its_answer(columns, intercept):
    X, y = load_linnerud(return_X_y=True)
    ours, expected = (
        ridge(fit_intercept=intercept).fit(X, y[:, columns]) for ridge in (Ridge, theirs(Ridge))
    )
    np.testing.assert_allclose(ours.coef_, expected.coef_, rtol=1e-6, strict=True)
    np.testing.assert_allclose(ours.intercept_, expected.intercept_, rtol=1e-6, strict=True)
    assert ours.predict(X).shape == expected.predict(X).shape


def test_small_data_starts_no_process(monkeypatch):
    for starter in ("os.fork", "os.posix_spawn", "subprocess.Popen"):
        monkeypatch.setattr(starter, None)
    assert Lasso(workers=2).fit(*scaled(load_diabetes)).gap_ <= 1e-6


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LogisticRegression(C=0), "C == 0"),
        (LogisticRegression(C=np.nan), "nan"),
        (LogisticRegression(penalty="l3"), "penalty must be one of"),
        (LogisticRegression(class_weight={0: -1}), "negative"),
        (ElasticNet(l1_ratio=2), "l1_ratio == 2"),
        (Lasso(alpha=-1), "alpha == -1"),
        (LinearSVC(loss="ramp"), "'squared_hinge', not 'ramp'"),
        (Lasso(max_iter=0), "max_iter == 0"),
        (Ridge(alpha=[1, 2]), "alpha has 2 values, but the number of targets is 1"),
        (Ridge(alpha=np.nan), "alpha must be a number"),
        (GammaRegressor(), "target 0 in row 1"),
        (TweedieRegressor(power=3), "power must be 0, or from 1 to 2"),
        (TweedieRegressor(power=0.5), "power must be 0, or from 1 to 2"),
        (TweedieRegressor(link="log"), "only with link='identity'"),
        (TweedieRegressor(power=1, link="identity"), "only with link='log'"),
        (LassoCV(alphas=[1, -1]), r"alphas\[1\] == -1"),
        (LassoCV(alphas=0.1), "a count, or a list"),
        (LassoCV(cv=[]), "cv gave no folds"),
        (LassoCV(cv=[([0, 1], [])]), "Fold 1 of 1 needs training rows and test rows"),
        (ElasticNetCV(l1_ratio=[0, 1]), "Give alphas as a list"),
        (LogisticRegressionCV(Cs=[]), "Cs is empty"),
        (LogisticRegressionCV(l1_ratios=[2]), r"l1_ratios\[0\] == 2"),
        (LogisticRegressionCV(scoring="luck"), "luck"),
        (PoissonRegressor(backend="gcp"), "backend must be"),
    ],
)
def test_bad_parameters_are_refused_at_fit(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.eye(4), [0, 1, 0, 1])


@pytest.mark.parametrize(("level", "dtype"), [(0, np.float32), (1e3, np.float32), (1e6, np.float64)])
def test_the_gap_holds_for_the_model_that_float32_data_gets(level, dtype):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6)).astype(np.float32)
    y = level + X[:, 0].astype(float) + rng.normal(size=200)

    def objective(model):
        w = model.coef_.astype(float)
        return ((X.astype(float) @ w + float(model.intercept_) - y) ** 2).mean() / 2 + 0.005 * abs(w).sum()

    ours = Lasso(0.005, tol=1e-7).fit(X, y, check_input=False)
    best = sklearn.linear_model.Lasso(0.005, tol=1e-14).fit(X.astype(float), y)
    assert ours.coef_.dtype == dtype
    assert 1 - objective(best) / objective(ours) <= ours.gap_ <= 1.1e-7


@pytest.mark.parametrize("estimator", [LogisticRegression, LinearSVC])
@pytest.mark.parametrize("weights", [[0, 1, 2], [1, 0, 0], [0, 1], [1, 0]], ids=str)
def test_a_class_without_weight_is_never_predicted(estimator, weights):
    X, y = scaled(load_wine)
    y = y % len(weights)
    by_class = estimator(class_weight=dict(enumerate(weights)), warm_start=True).fit(X, y).fit(X, y)
    by_row = estimator().fit(X, y, sample_weight=np.take(weights, y))
    for model in (by_class, by_row):
        assert list(model.classes_) == list(range(len(weights)))
        assert set(model.predict(100 * X)) == set(np.flatnonzero(weights))
    if estimator is LogisticRegression and weights == [0, 1, 2]:
        expected = theirs(estimator)(tol=1e-10).fit(X, y, sample_weight=np.take(weights, y))
        np.testing.assert_allclose(by_row.predict_proba(X), expected.predict_proba(X), atol=2e-3)


def test_unpenalised_multinomial_coefficients_sum_to_zero():
    X, y = scaled(load_wine)
    model = LogisticRegression(C=np.inf).fit(X[:, :3], y)
    np.testing.assert_allclose([*model.coef_.sum(axis=0), model.intercept_.sum()], 0, atol=1e-12)


@pytest.mark.parametrize("copy", [clone, lambda model: pickle.loads(pickle.dumps(model))])  # noqa: S301
def test_only_an_explicit_elastic_net_needs_a_ratio(copy):
    X, y = np.eye(4), [0, 1, 0, 1]
    np.testing.assert_array_equal(
        copy(LogisticRegression(l1_ratio=None)).fit(X, y).coef_, LogisticRegression().fit(X, y).coef_
    )
    with pytest.raises(ValueError, match="needs an l1_ratio"):
        copy(LogisticRegression(penalty="elasticnet", l1_ratio=None)).fit(X, y)
