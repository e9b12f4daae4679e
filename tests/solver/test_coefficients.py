"""coefficients.csv, effects, and standard errors against statsmodels."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lambda_admm
from lambda_admm import InputError, Model
from lambda_admm.cli import cli
from lambda_admm.scheduler.problem import inference


@pytest.fixture
def sm():
    return pytest.importorskip("statsmodels.api")


def listed(folder):
    with (folder / "coefficients.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def policies(rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "year": rng.integers(2015, 2025, rows),
            "car": rng.choice(["van", "coupe", "saloon"], rows),
            "age": rng.normal(40, 10, rows),
            "fuel": rng.choice(["petrol", "diesel", None], rows),
        }
    )
    design = pd.get_dummies(frame, prefix_sep="=", drop_first=True).astype(float)
    design = design.assign(**{"fuel is missing": frame.fuel.isna() * 1.0, "intercept": 1.0})
    return rng, frame, design, (frame.age.to_numpy() - 40) / 20 + 0.4 * (frame.car == "van").to_numpy()


@pytest.mark.parametrize("loss", ["logistic", "poisson", "squared", "gamma", "tweedie"])
def test_standard_errors_match_statsmodels(sm, loss, tmp_path):
    rng, frame, design, margin = policies()
    w, offset, log = (
        rng.integers(0, 4, len(frame)) / 2,
        rng.normal(size=len(frame)) / 4,
        sm.families.links.Log(),
    )
    mean = np.exp(margin + offset)
    y, family = {
        "logistic": ((rng.random(len(w)) < mean / (1 + mean)) * 1.0, sm.families.Binomial()),
        "poisson": (rng.poisson(mean), sm.families.Poisson()),
        "squared": (1e6 + rng.normal(margin), sm.families.Gaussian()),
        "gamma": (rng.gamma(2, mean), sm.families.Gamma(log)),
        "tweedie": (rng.gamma(rng.poisson(mean)), sm.families.Tweedie(log, 1.5)),
    }[loss]
    result = lambda_admm.fit(
        frame,
        y,
        sample_weight=w,
        offset=offset,
        loss=loss,
        l1=0,
        standard_errors=True,
        workers=3,
        out=tmp_path,
    )
    used = w > 0
    expected = sm.GLM(y[used], design[used], family, offset[used], var_weights=w[used]).fit(tol=1e-12)
    rows = pd.DataFrame(listed(tmp_path)).set_index("feature").astype(float)
    assert sorted(rows.index) == sorted(design)
    np.testing.assert_allclose(rows.standard_error, expected.bse[rows.index], rtol=1e-5)
    assert (abs(rows.coefficient - expected.params) / expected.bse).max() < 1e-4
    assert result.inference["reference"] == ["car=coupe", "fuel=diesel"]
    assert result.inference["dispersion"] == pytest.approx(expected.scale, rel=1e-5)
    np.testing.assert_array_equal(Model.load(tmp_path).standard_errors, result.standard_errors)


def test_the_first_class_is_the_reference(sm, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2))
    y = (X @ [[0, 1, -1], [0, 0, 1]] + rng.gumbel(size=(500, 3))).argmax(axis=1)
    lambda_admm.fit(np.c_[X, X.sum(1)], y, loss="multinomial", l1=0, standard_errors=True, out=tmp_path)
    expected, rows = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0), pd.DataFrame(listed(tmp_path))
    assert list(rows["class"] + rows.feature) == ["1intercept", "10", "11", "2intercept", "20", "21"]
    np.testing.assert_allclose(rows.standard_error.astype(float), expected.bse.T.ravel(), rtol=1e-5)
    np.testing.assert_allclose(rows.coefficient.astype(float), expected.params.T.ravel(), atol=1e-5)


def test_under_l2_they_are_the_posteriors():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(30, 40)), rng.normal(size=30)
    result = lambda_admm.fit(X, y, loss="squared", l2=20, intercept=False, standard_errors=True)
    inverse = np.linalg.inv(X.T @ X + 20 * np.eye(40))
    hat = X @ inverse @ X.T
    dispersion = np.sum((y - hat @ y) ** 2) / (30 - hat.trace())
    np.testing.assert_allclose(result.standard_errors, np.sqrt(dispersion * inverse.diagonal()), rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message", "started"),
    [
        ({}, r"l1 = 1 \(the default\)", False),
        ({"l2": 1, "lower": 0}, "at a bound", False),
        ({"l2": 1, "loss": "hinge"}, "not a likelihood", False),
        ({"l2": 1, "block_mb": 0}, "Hessian of 4 coefficients.*--block-mb 1", True),
    ],
)
def test_they_are_refused_before_the_fit(keywords, message, started):
    events = []
    with pytest.raises(InputError, match=message):
        lambda_admm.fit(np.eye(3), [0, 1, 1], standard_errors=True, watch=events.append, **keywords)
    assert bool(events) == started and not any(event.get("objective") for event in events)


def test_a_late_refusal_keeps_the_fit():
    result = lambda_admm.fit(np.eye(3), [1.0, 2, 4], loss="squared", l1=0, standard_errors=True)
    assert result.converged and result.standard_errors is None and "dispersion" in result.advice
    assert result.model.predict(np.eye(3)) == pytest.approx([1, 2, 4])


def test_an_interruption_keeps_the_fit_and_resume_adds_them(tmp_path, monkeypatch):
    X, y = np.random.default_rng(0).normal(size=(50, 2)), np.arange(50) % 2

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(inference, "with_standard_errors", interrupt)
        lambda_admm.fit(X, y, l1=0, standard_errors=True, out=tmp_path)
    assert stop.value.result.converged and len(listed(tmp_path)) == 3
    assert lambda_admm.resume(tmp_path, X, y).standard_errors.all()
    assert "standard_error" in listed(tmp_path)[0]


def test_names_survive_and_are_inert(tmp_path):
    rng, names = np.random.default_rng(0), ["=1+1", 'a,"b"', "intercept", "größe", "unused"]
    frame = pd.DataFrame(rng.normal(size=(50, 5)) * [1, 1, 1, 1, 1e-6], columns=names)
    result = lambda_admm.fit(frame, frame.sum(axis=1) + 3, loss="squared", out=tmp_path)
    found = {row["feature"]: float(row["coefficient"]) for row in listed(tmp_path)}
    assert list(found) == ["(intercept)", "'=1+1", *names[1:4]]
    assert list(found.values()) == [result.intercept, *result.coef[:4]]


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial", "poisson", "hinge", "quantile"])
def test_the_largest_are_ranked_by_effect(loss, intercept):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2)) * [0.1, 1000] + [0, 2000 * intercept]
    y = X @ [3, 0.002] + rng.normal(size=300)
    y = y if loss == "quantile" else y > 4 * intercept
    model = lambda_admm.fit(X, y * 1.0, loss=loss, l2=0.01, intercept=intercept, max_rounds=60).model
    assert model.scales == pytest.approx(X.std(axis=0) if intercept else np.sqrt((X**2).mean(axis=0)), 1e-3)
    assert model.largest(1)[0][0].startswith("feature 1")


def test_report_shows_the_model_of_a_fit_and_of_an_old_path(tmp_path):
    rng, frame, _, margin = policies(200)
    lambda_admm.fit(
        frame, rng.poisson(np.exp(margin)), loss="poisson", l1=0, standard_errors=True, out=tmp_path / "fit"
    )
    shutil.copytree(Path(__file__).parents[1] / "compat" / "71a2eae" / "path", tmp_path / "old")
    wanted = {
        "fit": ["deviance explained", "calibration.svg", "car=coupe"],
        "old": ["path.svg", "effects.svg"],
    }
    for name, words in wanted.items():
        assert (
            CliRunner().invoke(cli, ["report", str(tmp_path / name)], catch_exceptions=False).exit_code == 0
        )
        assert all(word in (tmp_path / name / "report.html").read_text() for word in words)
    (tmp_path / "old" / "path.npz").write_bytes(b"PK")
    refused = CliRunner().invoke(cli, ["report", str(tmp_path / "old")])
    assert refused.exit_code == 2 and "damaged" in refused.output
