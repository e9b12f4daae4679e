"""The default method against optima that other solvers found."""

import json
from functools import cache

import numpy as np
import pytest
from sklearn import datasets
from sklearn.linear_model import LogisticRegression

import lambda_admm
from support import oracles
from support.cli import cli
from support.data import FOLDER, shared

KNOWN = json.loads((FOLDER / "optima.json").read_text()) if (FOLDER / "optima.json").exists() else []


@pytest.mark.parametrize("workers", [1, 4, 16])
@pytest.mark.parametrize("row", KNOWN, ids=lambda row: f"{row['file']}-{row['l2']}-{row['intercept']}")
def test_known_optima_are_certified_in_fifty_rounds(row, workers):
    settings = {name: row[name] for name in ("loss", "l1", "l2", "intercept")}
    if row["file"].endswith(".csv"):
        settings["target"] = "quality"
    result = lambda_admm.fit(shared(row["file"]), workers=workers, **settings)
    assert result.converged
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(row["objective"], rel=1e-6)
    assert result.rounds <= 50


@cache
def load(name):
    if name == "dna":
        X, y = datasets.load_svmlight_file(shared("dna.scale"))
        return X.toarray(), y
    return getattr(datasets, f"load_{name}")(
        return_X_y=True, **{"scaled": False} if name == "diabetes" else {}
    )


CASES = [
    ("breast_cancer", {"loss": "logistic", "l1": 1}),
    ("breast_cancer", {"loss": "logistic", "l2": 1, "intercept": False}),
    ("breast_cancer", {"loss": "logistic", "l1": 1, "l2": 3, "standardize": True}),
    ("breast_cancer", {"loss": "logistic", "l1": 2, "groups": np.arange(30) % 10, "standardize": True}),
    ("breast_cancer", {"loss": "logistic", "l1": 1, "penalty_weights": np.linspace(0.1, 3, 30)}),
    ("breast_cancer", {"loss": "logistic", "l1": 1, "upper": 0}),
    ("breast_cancer", {"loss": "squared-hinge", "l1": 1}),
    ("breast_cancer", {"loss": "squared-hinge", "l2": 1, "sample_weight": np.arange(569) % 4}),
    ("diabetes", {"loss": "squared", "l1": 3000}),
    ("diabetes", {"loss": "squared", "l1": 100, "lower": 0}),
    ("diabetes", {"loss": "squared", "l1": 0, "lower": -0.5, "upper": 2}),
    ("diabetes", {"loss": "squared", "l2": 10, "lower": 0.5}),
    ("diabetes", {"loss": "squared", "l1": 9000, "l2": 5, "groups": [0, 0, 1, 1, 2, 2, 2, 2, 3, 4]}),
    ("diabetes", {"loss": "huber", "l1": 10}),
    ("diabetes", {"loss": "huber", "l2": 10, "huber_delta": 30, "intercept": False}),
    ("diabetes", {"loss": "poisson", "l1": 1000}),
    ("diabetes", {"loss": "poisson", "l1": 10, "l2": 10, "intercept": False}),
    ("wine", {"loss": "multinomial", "l1": 1}),
    ("wine", {"loss": "multinomial", "l1": 2, "groups": np.arange(13), "intercept": False}),
    ("dna", {"loss": "multinomial", "l1": 5}),
]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("name", "settings"), CASES, ids=[f"{n}-{s['loss']}-{'-'.join(s)[5:]}" for n, s in CASES]
)
def test_every_loss_and_penalty_matches_a_conic_solver(name, settings):
    X, y = load(name)
    expected = oracles.optimum(X, y, **settings)
    terms = {key: value for key, value in settings.items() if key != "intercept"}
    for workers in (1, 4):
        result = lambda_admm.fit(X, y, workers=workers, **settings)
        assert result.converged
        assert result.gap <= 1e-6
        assert result.nonzeros > 0
        assert result.objective == pytest.approx(expected, rel=1e-6)
        assert result.objective == pytest.approx(
            oracles.objective(X, y, result.coef, result.intercept, **terms)
        )
        assert np.all(
            (settings.get("lower", -np.inf) <= result.coef) & (result.coef <= settings.get("upper", np.inf))
        )


@pytest.mark.parametrize("workers", [1, 4])
def test_raw_digits_match_scikit_learn(workers):
    X, y = load("digits")
    peer = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(X, y)
    expected = oracles.objective(X, y, peer.coef_, peer.intercept_, loss="multinomial", l2=1)
    result = lambda_admm.fit(X, y, loss="multinomial", l2=1, workers=workers)
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("settings", [{"l1": 0.1}, {"l1": 0.1, "groups": np.arange(47117) // 4}])
def test_the_matrix_free_phase_agrees_with_newton(settings):
    X, y = datasets.load_svmlight_file(shared("rcv1_small.svm"), n_features=47117)
    free, newton = (lambda_admm.fit(X, y, workers=3, block_mb=size, **settings) for size in (0, 8))
    assert free.converged and newton.converged
    assert free.objective == pytest.approx(newton.objective, rel=1e-6)
    assert free.objective == pytest.approx(oracles.objective(X, y, free.coef, free.intercept, **settings))


@pytest.fixture(scope="module")
def reference_optimum(tmp_path_factory):
    """LIBLINEAR's objective on the generated file."""
    file = tmp_path_factory.mktemp("reference") / "reference.svm"
    assert cli("generate", "synthetic", file).returncode == 0
    X, y = datasets.load_svmlight_file(file)
    file.unlink()
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    peer = LogisticRegression(l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-7).fit(X, y)
    return oracles.objective(X, y, peer.coef_[0], 0, l1=1)


@pytest.mark.xdist_group("reference")
@pytest.mark.parametrize(("workers", "passes"), [(2, 80), (16, 80), (64, 150)])
def test_the_reference_problem_takes_few_passes(reference_optimum, workers, passes):
    result = lambda_admm.fit("synthetic", intercept=False, workers=workers)
    assert result.gap <= 1e-6
    assert result.passes <= passes
    assert result.objective == pytest.approx(reference_optimum, rel=1e-6)


@pytest.mark.xdist_group("reference")
@pytest.mark.parametrize("workers", [256])
def test_the_textbook_method_meets_its_own_rule_on_the_reference_problem(reference_optimum, workers):
    result = lambda_admm.fit("synthetic", intercept=False, workers=workers, method="admm-textbook")
    assert result.converged
    assert result.objective == pytest.approx(reference_optimum, rel=1e-5)
    assert result.rounds <= 50


def test_the_matrix_free_phase_does_not_creep_towards_an_edge():
    """On these collinear columns, a coefficient on its way to 0 turns projected steps uphill."""
    settings = {"target": "quality", "loss": "huber", "workers": 4}
    free, newton = (lambda_admm.fit(shared("winequality-red.csv"), block_mb=mb, **settings) for mb in (0, 8))
    assert free.converged
    assert free.objective == pytest.approx(newton.objective, rel=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_the_matrix_free_phase_is_not_slowed_by_uncentred_or_constant_columns(loss):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(2000, 200)), np.zeros(2000)])
    y = np.digitize(X[:, :9].sum(axis=1) + 3 * rng.normal(size=2000), [0] if loss == "logistic" else [-2, 2])
    centred, shifted = (lambda_admm.fit(X + shift, y, loss=loss, l1=5, block_mb=0) for shift in (0, 5))
    assert shifted.objective == pytest.approx(centred.objective, rel=1e-6)
    assert shifted.rounds <= 3 * centred.rounds
