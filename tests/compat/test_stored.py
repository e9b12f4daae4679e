"""What an earlier release wrote still opens, predicts the same and resumes.

Each folder here was written by `write.py` at the commit that names it, and is never edited or rewritten.
"""

import csv
import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lambda_admm
from lambda_admm import policies
from lambda_admm.cli import cli

HERE = Path(__file__).parent
EXPECTED = {
    file.parent.name: json.loads(file.read_text(encoding="utf-8"))
    for file in sorted(HERE.glob("*/expected.json"))
}

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
    "ignore:.*(never saw|not fitted on LIBSVM):UserWarning",
)
each_release = pytest.mark.parametrize("release", EXPECTED)


def each(section):
    cases = [(release, name) for release in EXPECTED for name in EXPECTED[release][section]]
    return pytest.mark.parametrize(("release", "name"), cases)


@pytest.fixture
def expected(release, tmp_path, monkeypatch):
    """The release's answers. The test runs in a copy of its folder, where stored addresses start."""
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / release))
    return EXPECTED[release]


def command(*arguments):
    done = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def assert_same(values, stored):
    values, stored = np.asarray(values), np.asarray(stored)
    assert values.shape == stored.shape
    if stored.dtype.kind == "f":
        np.testing.assert_allclose(values, stored, rtol=1e-10, atol=1e-12)
    else:
        assert values.dtype.kind == stored.dtype.kind
        assert values.tolist() == stored.tolist()


def assert_predicts(model, case):
    assert_same(lambda_admm.predict(model, case["new"]), case["predictions"])
    if "probabilities" in case:
        assert_same(lambda_admm.predict(model, case["new"], probabilities=True), case["probabilities"])


def assert_command_predicts(folder, case):
    flags = ["--probabilities"] * ("probabilities" in case)
    header, *rows = csv.reader(io.StringIO(command("predict", folder, case["new"], *flags)))
    assert header == case["header"]
    assert_same(
        np.array([row[0] for row in rows], np.asarray(case["predictions"]).dtype), case["predictions"]
    )
    if flags:
        assert_same(np.array([row[1:] for row in rows], float), case["probabilities"])


def unpickled(name):
    return pickle.loads(Path("pickles", f"{name}.pickle").read_bytes())  # noqa: S301  Our own fixtures.


@each("runs")
def test_a_run_predicts_the_same(expected, name):
    case = expected["runs"][name]
    model = lambda_admm.Model.load(name)
    assert model.loss == case["loss"]
    assert model.feature_names == case["feature_names"]
    assert_predicts(model, case)
    assert_predicts(name, case)
    assert_command_predicts(name, case)
    model.save("again.npz")
    assert_predicts(lambda_admm.Model.load("again.npz"), case)


@each("runs")
def test_a_run_resumes_to_the_same_optimum(expected, name):
    case = expected["runs"][name]
    result = lambda_admm.resume(name)
    assert result.converged
    assert result.objective == pytest.approx(case["optimum"], rel=2e-6)
    # The table is read as it was when the run began, whatever a new fit would make of it.
    assert lambda_admm.Model.load(name).feature_names == case["feature_names"]
    resumed = lambda_admm.predict(name, case["new"], probabilities="probabilities" in case)
    np.testing.assert_allclose(resumed, case["at_optimum"], rtol=0.02, atol=0.02)


@each_release
def test_the_command_resumes_a_run_whose_data_has_moved(expected):
    Path("train.csv").rename("moved.csv")
    result = json.loads(command("resume", "csv-logistic-stopped", "--data", "moved.csv", "--json"))
    assert result.keys() >= set(expected["result_keys"])
    assert result["objective"] == pytest.approx(expected["runs"]["csv-logistic-stopped"]["optimum"], rel=2e-6)


@each_release
@pytest.mark.parametrize("name", ["csv-logistic", "libsvm-fista-stopped"])
def test_report_opens_a_run(expected, name):
    (row,) = json.loads(command("report", name, "--json"))["summary"]
    assert row["objective"] == pytest.approx(expected["runs"][name]["objective"])
    assert Path(name, "report.html").stat().st_size


@each("parts")
def test_parts_fit_to_the_same_optimum(expected, name):
    case = expected["parts"][name]
    result = lambda_admm.fit(name, workers=2)
    assert result.objective == pytest.approx(case["optimum"], rel=2e-6)
    assert result.model.feature_names == case["feature_names"]
    probabilities = lambda_admm.predict(result, case["new"], probabilities=True)
    np.testing.assert_allclose(probabilities, case["at_optimum"], atol=0.02)


@each_release
def test_a_path_folder_predicts_the_same(expected):
    assert_predicts(lambda_admm.Model.load("path"), expected["path"])
    assert_command_predicts("path", expected["path"])


@each_release
def test_report_opens_a_sweep(expected):
    report = json.loads(command("report", "sweep", "--json"))
    assert report["missing"] == []
    for row, stored in zip(report["summary"], expected["sweep"], strict=True):
        assert row.keys() >= stored.keys()
        for key in ("workers", "seconds", "speedup", "objective"):
            assert row[key] == pytest.approx(stored[key])


@each_release
def test_scale_continues_a_sweep(expected):
    finished = {file: file.read_bytes() for file in Path("sweep").glob("runs/*/run.json")}
    report = json.loads(command("scale", "train.svm", "--workers", "1,2,3", "--out", "sweep", "--json"))
    assert [row["workers"] for row in report["summary"]] == [1, 2, 3]
    assert report["summary"][2]["objective"] == pytest.approx(expected["sweep"][0]["objective"], rel=2e-6)
    assert len(finished) == 2
    assert {file: file.read_bytes() for file in finished} == finished


@each_release
def test_a_pickled_result_and_model(expected):
    case = expected["runs"]["csv-logistic"]
    result, model = unpickled("Result"), unpickled("Model")
    assert isinstance(result, lambda_admm.Result)
    assert isinstance(model, lambda_admm.Model)
    assert result.converged
    assert result.objective == case["objective"]
    assert result.summary().keys() >= set(expected["result_keys"])
    assert_predicts(result, case)
    assert_predicts(model, expected["runs"]["parquet-poisson-stopped"])


@each_release
def test_a_pickled_path(expected):
    path, case = unpickled("PathResult"), expected["path"]
    assert isinstance(path, lambda_admm.PathResult)
    assert path.status == "converged"
    assert path.best_penalty == case["best_penalty"]
    assert_same(path.penalties, case["penalties"])
    assert_same(path.held_out, case["held_out"])
    assert_same([result.objective for result in path.results], case["objectives"])
    assert_predicts(path.best, case)


@each_release
def test_a_pickled_outcome(expected):
    outcome, case = unpickled("Outcome"), expected["methods"]["ProxGradient-momentum"]
    assert isinstance(outcome, policies.Outcome)
    assert (outcome.status, outcome.converged) == ("iterations", False)
    assert_same(outcome.x, case["x"])
    assert outcome.log["objective"][-1] == pytest.approx(outcome.objective)
    assert outcome.setup.smoothness > 0


@each("methods")
def test_a_pickled_method_takes_the_same_steps(expected, name):
    method, case = unpickled(name), expected["methods"][name]
    assert isinstance(method, lambda_admm.ProxGradient)
    data = policies.Data(np.array(expected["X"]), np.array(expected["y"]), loss="squared")
    outcome = method.solve(data, until=policies.Iterations(20), **case["options"])
    np.testing.assert_allclose(outcome.x, case["x"], rtol=1e-6, atol=1e-9)


@each("estimators")
def test_a_pickled_estimator_predicts_the_same_and_fits_again(expected, name):
    estimator, case, X = unpickled(name), expected["estimators"][name], np.array(expected["X"])
    assert isinstance(estimator, getattr(lambda_admm, name.partition("-")[0]))
    assert estimator.get_params().items() >= case["parameters"].items()
    assert [attribute for attribute in case["attributes"] if not hasattr(estimator, attribute)] == []
    for method, stored in case["answers"].items():
        assert_same(getattr(estimator, method)(X[:4]), stored)
    coef = estimator.coef_.copy()
    np.testing.assert_allclose(estimator.fit(X, np.array(case["y"])).coef_, coef, atol=0.02)


@each_release
def test_every_pickled_class_has_the_attributes_that_it_is_listed_with(expected):
    """A field that is added later needs a value in old pickles too, or `repr` and pickling again fail."""
    names = json.loads(Path("surface.json").read_text(encoding="utf-8"))["names"]
    for file in sorted(Path("pickles").iterdir()):
        value, kind = unpickled(file.stem), file.stem.partition("-")[0]
        assert repr(value)
        assert pickle.dumps(value)
        if kind in ("Result", "PathResult", "Model", "Outcome", "ProxGradient"):
            members = (names.get(kind) or names[f"policies.{kind}"])["members"]
            assert [member for member in members if not hasattr(value, member)] == []
