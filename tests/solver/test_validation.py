"""Validation data and folds, against scikit-learn's metrics of the same models."""

import csv
import json
import os
import signal
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from click.testing import CliRunner
from sklearn import metrics as sk
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit

import lambda_admm
from lambda_admm import InputError
from lambda_admm.cli import cli
from lambda_admm.core.tasks.folds import MAX_GROUPS
from lambda_admm.data import open_dataset
from lambda_admm.scheduler.datasets import write_parts
from lambda_admm.scheduler.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore:The held-out loss is lowest", "ignore:.*never saw")


def command(*arguments, status=0):
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def table(seed, rows=400):
    rng = np.random.default_rng(seed)
    size, shop = rng.normal(size=rows), rng.integers(0, 3 + seed, rows)
    return pd.DataFrame(
        {
            "size": np.where(rng.random(rows) < 0.1, np.nan, size + seed),
            "shop": [f"shop {k}" for k in shop],
            "user": rng.integers(0, 40, rows),
            "w": rng.integers(0, 4, rows),
            "y": np.where(size + shop + rng.logistic(size=rows) > 1, "yes", "no"),
        }
    )


@pytest.mark.parametrize(
    "loss",
    ["logistic", "hinge", "squared-hinge", "multinomial", "squared", "huber", "quantile", "poisson", "gamma"],
)
def test_every_loss_is_scored_with_weights_and_offsets(loss, tmp_path):
    rng = np.random.default_rng(0)
    X, w, offset = rng.normal(size=(300, 3)), rng.random(300), rng.normal(size=300) / 3
    score, offset = X[:, 0] + rng.normal(size=300), None if loss == "multinomial" else offset
    classes = {"logistic": [0], "hinge": [0], "squared-hinge": [0], "multinomial": [-0.5, 0.5]}.get(loss)
    y = np.array(["b", "c", "a"])[np.digitize(score, classes)] if classes else np.exp(score / 2)
    parts = [
        [a if a is None else a[rows] for a in (X, y, w, offset)] for rows in (slice(200), slice(200, None))
    ]
    (X, y, w, offset), held = parts
    result = lambda_admm.fit(
        X, y, sample_weight=w, offset=offset, validate=held, loss=loss, l2=1, workers=3, out=tmp_path
    )
    for found, (X, y, w, offset) in zip((result.training, result.validation), parts, strict=True):
        name, metric = ("accuracy", sk.accuracy_score) if classes else ("r2", sk.r2_score)
        assert found[name] == pytest.approx(
            metric(y, result.model.predict(X, offset=offset), sample_weight=w)
        )
        if classes == [0]:
            margins = result.model.decision_function(X, offset=offset)
            assert found["auc"] == pytest.approx(sk.roc_auc_score(y, margins, sample_weight=w))


@pytest.mark.parametrize("form", ["files", "frames", "labels beside", "file and frame", "parts"])
def test_a_table_is_read_with_the_training_encoding(form, tmp_path):
    train, test = table(0), table(1).drop(columns="user").iloc[:, ::-1]
    data, validate, keywords = tmp_path / "train.csv", tmp_path / "test.parquet", {"target": "y"}
    train.to_csv(data, index=False), test.to_parquet(validate)
    keywords |= {"weight": "w", "drop": "user"}
    if form == "frames":
        data, validate = train, test
    elif form == "labels beside":
        data, validate = train.drop(columns="y"), (test.drop(columns="y"), test.y)
        keywords |= {"target": None, "y": train.y}
    elif form == "file and frame":
        validate = test
    elif form == "parts":
        with closing(open_dataset(data, None, None, Settings.from_keywords(**keywords))) as dataset:
            write_parts(dataset, tmp_path / "parts")
        data, keywords = tmp_path / "parts", {}
    result = lambda_admm.fit(data, validate=validate, workers=2, **keywords)
    p = lambda_admm.predict(result, test, probabilities=True)[:, 1]
    assert result.validation["log_loss"] == pytest.approx(sk.log_loss(test.y, p, sample_weight=test.w))
    assert result.validation["auc"] == pytest.approx(sk.roc_auc_score(test.y, p, sample_weight=test.w))


def test_libsvm_text_keeps_the_training_index_base(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 4))
    y = X @ [1, 2, 3, 0]
    dump_svmlight_file(X[:, :3], y, str(tmp_path / "a.svm"), zero_based=True)
    dump_svmlight_file(X * [0, 1, 1, 1], y, str(tmp_path / "b.svm"), zero_based=True)
    result = lambda_admm.fit(tmp_path / "a.svm", validate=tmp_path / "b.svm", loss="squared", l1=0)
    assert result.validation["mae"] == pytest.approx(abs(X[:, 0]).mean(), rel=1e-4)
    assert "features that the fit lacks" in result.notes[-1]


def test_a_replaced_worker_loads_the_validation_table_again(tmp_path):

    table(0).to_csv(tmp_path / "a.csv", index=False), table(1).to_csv(tmp_path / "b.csv", index=False)
    keywords = {"target": "y", "folds_by": "user", "cv": 2, "penalties": [5, 1], "workers": 2}
    pids = {}

    def kill_at_each_start(event):
        if event["event"] == "worker_joined":
            pids[event["shard"]] = event["pid"]
        elif event["event"] == "penalty" and event["number"] == 1 and event["fold"] != 1:
            os.kill(pids[0 if event["fold"] is None else 1], signal.SIGKILL)

    calm, troubled = (
        lambda_admm.path(tmp_path / "a.csv", validate=tmp_path / "b.csv", watch=watch, **keywords)
        for watch in (None, kill_at_each_start)
    )
    assert troubled.results[-1].replaced
    assert troubled.results[-1].validation["loss"] == pytest.approx(calm.results[-1].validation["loss"], 1e-4)
    np.testing.assert_allclose(troubled.held_out, calm.held_out, rtol=1e-4)


@pytest.mark.parametrize(
    ("validate", "keywords", "message"),
    [
        (lambda X, y: X, {}, "validate must be"),
        (lambda X, y: (X[:, :2], y), {}, "has 2 features, but the fit has 3"),
        (lambda X, y: (X, y + 5), {}, "none of the fit's classes"),
        (lambda X, y: (X, y), {"offset": 1.0}, "lacks the offsets"),
        (lambda X, y: (X, y, 0 * y), {}, "no row with a target and a weight"),
        (lambda X, y: (X, y - 1), {"loss": "poisson"}, "target -1 in row 1"),
        (lambda X, y: "nowhere.csv", {}, "In the validation data: .*nowhere.csv"),
    ],
)
def test_unfit_validation_data_is_refused_before_the_fit(validate, keywords, message, tmp_path):
    X, y, events = np.random.default_rng(0).normal(size=(40, 3)), np.arange(40) % 2, []
    with pytest.raises(InputError, match=message):
        lambda_admm.fit(X, y, validate=validate(X, y), watch=events.append, out=tmp_path / "run", **keywords)
    assert not any(event.get("objective") for event in events)
    assert not (tmp_path / "run").exists()


def test_validation_chooses_the_penalty():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(260, 30))
    y = X[:, 0] + rng.normal(size=260)
    path = lambda_admm.path(X[:60], y[:60], validate=(X[60:], y[60:]), loss="squared", penalties=8)
    errors = [sk.root_mean_squared_error(y[60:], result.model.predict(X[60:])) for result in path.results]
    assert [row["held_out_rmse"] for row in path.table()] == pytest.approx(errors)
    assert path.best is path.results[np.argmin(errors)] is not path.results[-1]
    assert path.model is path.best.model


def ridge_losses(X, y, folds, strength):
    fits = [Ridge(strength * len(train) / len(y)).fit(X[train], y[train]) for train, _ in folds]
    return [
        np.mean((fit.predict(X[test]) - y[test]) ** 2) / 2 for fit, (_, test) in zip(fits, folds, strict=True)
    ]


def test_any_splitter_gives_the_folds_and_resume_remembers_them(tmp_path):
    rng = np.random.default_rng(0)
    X, y, cv = rng.normal(size=(90, 3)), rng.normal(size=90), TimeSeriesSplit(3, gap=5)
    keywords = {"loss": "squared", "l1": 0, "penalties": [9, 1], "tol": 1e-12, "workers": 4}
    assert lambda_admm.path(X, y, cv=cv, out=tmp_path, max_rounds=14, **keywords).best is None
    path = lambda_admm.resume(tmp_path, X, y, workers=2)
    np.testing.assert_allclose(path.held_out[:, 1], ridge_losses(X, y, list(cv.split(X)), 1), rtol=1e-6)
    assert path.metrics[1]["rmse"] == pytest.approx(np.sqrt(2 * path.held_out[:, 1]).mean())


@pytest.mark.parametrize("form", ["array", "column"])
def test_as_many_folds_as_groups_leave_one_group_out(form):
    rng = np.random.default_rng(0)
    X, y, day = rng.normal(size=(90, 2)), rng.normal(size=90), rng.choice(["mon", "tue", "wed", "thu"], 90)
    data = X if form == "array" else pd.DataFrame(X, columns=["a", "b"]).assign(day=day)
    keywords = {"loss": "squared", "l1": 0, "penalties": [1], "folds_by": day if form == "array" else "day"}
    path = lambda_admm.path(data, y, cv=4, workers=3, tol=1e-12, **keywords)
    folds = [(np.flatnonzero(day != each), np.flatnonzero(day == each)) for each in np.unique(day)]
    np.testing.assert_allclose(np.sort(path.held_out[:, 0]), np.sort(ridge_losses(X, y, folds, 1)), rtol=1e-6)
    with pytest.raises(InputError, match=r"5 folds take as many groups, but .* has 4"):
        lambda_admm.path(data, y, **keywords)


@pytest.mark.parametrize("count", [60, 3 * MAX_GROUPS])
def test_groups_stay_whole_and_rare_positives_are_spread(count):
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(2 * count) // 2)
    y = (groups < 10) * 1.0
    # Each group has a feature of its own, so a fold that split one would learn its label.

    X = scipy.sparse.csr_array((np.ones(len(y)), groups, np.arange(len(y) + 1)))
    one, three = (lambda_admm.path(X, y, folds_by=groups, l1=0, penalties=[0.1], workers=w) for w in (1, 3))
    assert one.best_metrics["auc"] == 0.5
    assert one.best_metrics["average_precision"] == pytest.approx(y.mean(), rel=0.01)
    np.testing.assert_allclose(one.held_out, three.held_out, rtol=1e-3)


def test_the_command_shows_and_keeps_cross_validated_metrics(tmp_path):
    table(0).to_csv(data := tmp_path / "a.csv", index=False)
    table(1).to_csv(test := tmp_path / "b.csv", index=False)
    flags = [data, "--target", "y", "--folds-by", "user", "--cv", 3, "--penalties", "9,3", "--validate", test]
    whole = json.loads(command("path", *flags, "--out", tmp_path / "whole", "--json"))
    out = tmp_path / "cut"
    command("path", *flags, "--out", out, "--max-rounds", whole["rounds"] * 2 // 3, status=3)
    shown = command("resume", out)
    assert f"AUC {whole['held_out']['auc']:.6g}" in shown and "validation" in shown
    rows = list(csv.DictReader((out / "path.csv").read_text().splitlines()))
    assert [float(row["held_out_auc"]) for row in rows] == pytest.approx(
        [row["held_out_auc"] for row in whole["path"]], abs=1e-4
    )
    (out / "report.html").unlink()
    assert len(json.loads(command("report", out, "--json"))["summary"]) == 2
    page = (out / "report.html").read_text()
    assert all(words in page for words in ("3 held-out folds", "figures/calibration.svg", "shop=shop"))
