"""Data that is legal but awkward gives the right answer; data and settings that are wrong are refused."""

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

import lambda_admm
from lambda_admm import InputError
from support import oracles


@pytest.fixture
def data():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(60, 5)).round(3) * (rng.random((60, 5)) < 0.7)
    return X, np.where(X @ [2, -1, 0, 0.5, 1] + rng.normal(size=60) > 0.8, 1.0, -1.0)


AWKWARD = {
    "sorted by label": lambda X, y: (X[np.argsort(y)], np.sort(y)),
    "more workers than rows": lambda X, y: (
        X[[0, 1, y.argmax(), y.argmin()]],
        y[[0, 1, y.argmax(), y.argmin()]],
    ),
    "rows with a label only": lambda X, y: (X * (np.arange(60) >= 40)[:, None], y),
    "constant and empty columns": lambda X, y: (np.column_stack([np.full(60, 7.0), 0 * y, X]), y),
    "equal columns": lambda X, y: (np.column_stack([X, X]), y),
    "labels 0 and 1": lambda X, y: (X, (y + 1) / 2),
    "labels 2 and 4": lambda X, y: (X, y + 3),
    "margins of a thousand": lambda X, y: (
        np.vstack([X, 1000 * X[:8]]),
        np.append(y, np.sign(X[:8] @ [2, -1, 0, 0.5, 1] + 1e-9)),
    ),
}


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_files_give_the_right_answer(tmp_path, data, case, intercept):
    X, y = AWKWARD[case](*data)
    dump_svmlight_file(X, y, str(tmp_path / "data.svm"), zero_based=False)
    result = lambda_admm.fit(tmp_path / "data.svm", l1=0.3, intercept=intercept, workers=6)
    coef = np.pad(result.coef, (0, X.shape[1] - len(result.coef)))
    expected = oracles.optimum(X, y, l1=0.3, intercept=intercept)
    assert result.gap <= 1e-6
    assert oracles.objective(X, y, coef, result.intercept, l1=0.3) == pytest.approx(expected, rel=1e-6)
    assert list(result.model.classes) == sorted(set(y))


def test_a_start_with_margins_of_minus_a_thousand_recovers(data):
    right = lambda_admm.fit(*data)
    wrong = lambda_admm.Model(-1000 * right.coef, 0.0, right.model.classes, None, "logistic")
    result = lambda_admm.fit(*data, start=wrong, workers=2)
    assert result.converged
    assert result.objective == pytest.approx(right.objective, rel=1e-6)


def test_a_huge_l1_leaves_only_the_intercept(data):
    X, y = data
    result = lambda_admm.fit(X, y, l1=1e9, workers=3)
    assert (result.converged, result.nonzeros) == (True, 0)
    assert result.intercept == pytest.approx(np.log(np.sum(y > 0) / np.sum(y < 0)))


@pytest.mark.parametrize("loss", ["squared", "huber", "poisson"])
def test_equal_targets_leave_only_the_intercept(data, loss):
    result = lambda_admm.fit(data[0], np.full(60, 0.1), loss=loss, workers=3)
    assert (result.converged, result.nonzeros) == (True, 0)
    assert result.model.predict(data[0]) == pytest.approx(0.1)


@pytest.mark.parametrize("offset", [1e2, 1e4])
def test_an_uncentred_column_changes_only_the_intercept(data, offset):
    X, y = data
    plain, shifted = lambda_admm.fit(X, y), lambda_admm.fit(X + np.eye(5)[0] * offset, y, workers=3)
    assert shifted.converged
    assert shifted.objective == pytest.approx(plain.objective, rel=1e-6)


def test_the_index_base_is_decided_once_for_all_shards(tmp_path):
    (tmp_path / "late.svm").write_text("1 2:1\n-1 3:1\n" * 20 + "1 0:1\n" * 9)
    result = lambda_admm.fit(tmp_path / "late.svm", intercept=False, workers=4)
    assert result.coef == pytest.approx([np.log(8), 0, np.log(19), -np.log(19)], abs=1e-3)


def test_a_bound_holds_on_a_feature_that_no_row_uses(tmp_path):
    (tmp_path / "gap.svm").write_text("1 1:1\n3 3:1\n")
    result = lambda_admm.fit(tmp_path / "gap.svm", loss="squared", l1=0.5, intercept=False, lower={"2": 4})
    assert result.coef == pytest.approx([0.5, 4, 2.5], abs=1e-3)
    assert result.objective == pytest.approx(0.25 + 0.5 * 7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"l1": -1}, "l1 must be at least 0"),
        ({"l2": float("nan")}, "l2 must be a finite number"),
        ({"workers": 2.5}, "workers must be a whole number"),
        ({"loss": "ramp"}, "one of logistic, squared"),
        ({"executor": "serial"}, "--executor does nothing in admm"),
        ({"stack": "mine"}, "Add --backend aws"),
        ({"worker": 2}, "Did you mean workers"),
        ({"lower": 1, "upper": [2, 2, 0, 2, 2]}, "Feature 2 has no value between"),
        ({"lower": [0, 0]}, "2 numbers, but the data has 5 features"),
        ({"lower": {"age": 0}}, "names 'age'"),
        ({"penalty_weights": -1}, "negative or infinite penalty weight"),
        ({"groups": [0, 0, 1, 1, 1], "lower": 0}, "cannot be combined"),
        ({"groups": [0, 0, 1, 1, 1], "penalty_weights": [1, 2, 1, 1, 1]}, "Feature 1 differs"),
        ({"loss": "poisson"}, "the target -1"),
        ({"sample_weight": np.zeros(60)}, "zero"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(data, settings, message):
    with pytest.raises(InputError, match=message):
        lambda_admm.fit(*data, **settings)


def test_three_classes_point_to_the_multinomial_loss(data):
    with pytest.raises(InputError, match=r"3 classes \(0, 1, 2\).*--loss multinomial"):
        lambda_admm.fit(data[0], np.arange(60) % 3)


@pytest.mark.parametrize("unit", [1e9, 1e13])
def test_a_column_of_huge_values_is_certified(data, unit):
    """Its penalty is then negligible, so the optimum is that of leaving it unpenalised."""
    X, y = data
    result = lambda_admm.fit((X + np.eye(5)[0] * 9) * [unit, 1, 1, 1, 1], y, workers=3)
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(
        oracles.optimum(X, y, l1=1, penalty_weights=[0, 1, 1, 1, 1]), rel=1e-6
    )


@pytest.mark.parametrize("offset", [1e7, 1e9, 1e11])
def test_a_column_too_far_off_centre_to_solve_is_never_falsely_certified(data, offset):
    X, y = data
    result = lambda_admm.fit(X + np.eye(5)[0] * offset, y, max_rounds=80)
    assert result.objective - lambda_admm.fit(X, y).objective <= (result.gap + 1e-5) * result.objective
