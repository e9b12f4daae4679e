"""Fitting files, saving the model, and predicting with it."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from click.testing import CliRunner
from sklearn import metrics
from sklearn.datasets import dump_svmlight_file, load_iris, load_svmlight_file

import lambda_admm
from lambda_admm import InputError, Model
from lambda_admm.cli import generate, predict
from support.data import shared
from support.tables import read, write

TRAIN = "size,city,y\n" + "1,Köln,=cmd()\n2,Oslo,=cmd()\n3,Köln,-1\n,Oslo,ok\n6,Rome,ok\n" * 3


def run(command, *arguments):
    return CliRunner().invoke(command.command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    path = write(folder / "train.csv", TRAIN)
    return lambda_admm.fit(path, target="y", loss="multinomial", l2=0.1, workers=1, out=folder / "run")


def test_every_form_of_the_data_gives_the_same_model(tmp_path):
    X, y = load_iris(return_X_y=True)
    y = (y == 1).astype(int)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(y=y)
    dump_svmlight_file(X, y, str(tmp_path / "a.svm"), zero_based=False)
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "shuffled.csv")
    frame.sample(frac=1, random_state=1).to_parquet(tmp_path / "shuffled.parquet")
    np.savez(tmp_path / "a.npz", X=X, y=y)
    settings = {"l1": 0.5, "l2": 0.5, "tol": 1e-12, "workers": 2}
    expected = lambda_admm.fit(X, y, **settings)
    assert expected.nonzeros > 1
    forms = [
        ((scipy.sparse.coo_array(X), y), {}),
        ((frame.drop(columns="y"), frame.y), {}),
        ((frame,), {"target": "y"}),
        ((tmp_path / "a.svm",), {}),
        ((tmp_path / "a.npz",), {}),
        ((tmp_path / "shuffled.csv",), {"target": "y"}),
        ((tmp_path / "shuffled.parquet",), {"target": "y"}),
    ]
    for data, reading in forms:
        result = lambda_admm.fit(*data, **reading, **settings)
        np.testing.assert_allclose(result.coef, expected.coef, atol=1e-5)
        assert result.objective == pytest.approx(expected.objective, rel=1e-11)
        np.testing.assert_array_equal(result.model.predict(X), expected.model.predict(X))


@pytest.mark.parametrize(
    ("name", "target", "loss", "metric", "at_least"),
    [
        ("bank.csv", "y", "logistic", "accuracy", 0.9),
        ("titanic.parquet", "Survived", "logistic", "accuracy", 0.78),
        ("winequality-red.csv", "quality", "squared", "r2", 0.35),
    ],
)
def test_real_tables_need_only_their_target(tmp_path, name, target, loss, metric, at_least):
    assert lambda_admm.fit(shared(name), target=target, loss=loss, out=tmp_path / "run").converged
    assert json.loads(run(predict, tmp_path / "run", shared(name), "--json").stdout)[metric] >= at_least


def test_the_encoding_of_a_real_table_matches_pandas():
    frame = pd.read_csv(shared("bank.csv"), sep=";").drop(columns="y")
    assert read(shared("bank.csv"), target="y").features == pd.get_dummies(frame, prefix_sep="=").to_dict(
        "list"
    )


def test_labels_never_become_formulas(fitted, tmp_path):
    output = run(predict, fitted.run, write(tmp_path / "t", TRAIN), "--probabilities")
    header, *rows = csv.reader(io.StringIO(output.stdout))
    assert header == ["prediction", "p(-1)", "p(=cmd())", "p(ok)"]
    assert [row[0] for row in rows[:5]] == ["'=cmd()", "'=cmd()", "-1", "ok", "ok"]
    truth = pd.read_csv(tmp_path / "t").y
    expected = metrics.log_loss(truth, [list(map(float, row[1:])) for row in rows])
    assert f"accuracy 1, log loss {expected:.6g}" in output.stderr


def test_columns_are_matched_by_name_in_any_style(fitted, tmp_path):
    path = write(tmp_path / "t", "note; CITY ;Size\nx;oslo;2,5\ny;Lima;1\nz;Rome;\n".encode("utf-16"))
    with pytest.warns(UserWarning, match="never saw, .*'Lima'"):
        found = lambda_admm.predict(fitted.run, path, probabilities=True)
    assert fitted.model.feature_names == ["size", "size is missing", "city=Köln", "city=Oslo", "city=Rome"]
    X = [[2.5, 0, 0, 1, 0], [1, 0, 0, 0, 0], [3, 1, 0, 0, 1]]
    np.testing.assert_allclose(found, fitted.model.predict_proba(X))


def test_a_dataframe_and_a_file_with_no_header(fitted, tmp_path):
    frame = pd.DataFrame({"city": ["Köln", "Rome"], "size": [1, 6]})
    assert lambda_admm.predict(fitted, frame).tolist() == ["=cmd()", "ok"]
    path = write(tmp_path / "t", "1,Köln\n6,Rome\n")
    assert lambda_admm.predict(fitted.model, path, header_line=0).tolist() == ["=cmd()", "ok"]


def test_rows_with_no_target_or_a_new_one_are_still_predicted(fitted, tmp_path):
    path = write(tmp_path / "t", "size,city,y\n6,Rome,OK\n6,Rome,\n6,Rome,new\n")
    summary = json.loads(run(predict, fitted.run, path, "--json", "--out", tmp_path / "p.csv").stdout)
    assert (summary["rows"], summary["labelled"], summary["accuracy"]) == (3, 2, 0.5)
    assert (tmp_path / "p.csv").read_text() == "prediction\nok\nok\nok\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sizes,city\n1,Oslo\n", "lacks 'size', .* Did you mean 'sizes'"),
        ("size,city\n1,Oslo\nbig,Oslo\n", "line 3: expected a number in column 'size', found 'big'"),
        ("size,city\n", "has no rows"),
    ],
)
def test_a_failed_prediction_leaves_the_old_file(fitted, tmp_path, text, message):
    out = write(tmp_path / "out" / "p.csv", "old")
    with pytest.raises(InputError, match=message):
        run(predict, fitted.run, write(tmp_path / "t", text), "--out", out)
    assert [path.read_text() for path in out.parent.iterdir()] == ["old"]


def test_a_header_of_numbers_is_known_again(tmp_path):
    path = write(tmp_path / "t", "2019,2020,2021\n5,6,1\n7,9,0\n")
    result = lambda_admm.fit(path, target="2021", header_line=1, l2=1, workers=1)
    assert lambda_admm.predict(result, path).tolist() == [1, 0]


def test_the_code_page_is_remembered(tmp_path):
    path = write(tmp_path / "t", "цвет,y\nсиний,0\nалый,1\n".encode("cp1251"))
    result = lambda_admm.fit(path, target="y", encoding="cp1251", l2=1, workers=1)
    assert lambda_admm.predict(result, path).tolist() == [0, 1]


def test_libsvm_files_wider_and_narrower_than_the_model(tmp_path):
    model = Model(np.array([1.0, 10, 100]), 0.5, None, None, "squared", index_base=1)
    assert lambda_admm.predict(model, write(tmp_path / "narrow", "0 1:2\n0\n")).tolist() == [2.5, 0.5]
    with pytest.warns(UserWarning, match="2 entries are ignored"):
        assert lambda_admm.predict(model, write(tmp_path / "wide", "0 0:7 3:1 9:7\n")).tolist() == [100.5]


def test_a_model_with_no_names_takes_columns_by_position(tmp_path):
    model = Model(np.array([1.0, 10]), 0.0, None, None, "squared")
    with pytest.warns(UserWarning, match="by position"):
        assert lambda_admm.predict(model, write(tmp_path / "t", "y,a,b\n0,1,2\n"), target="y").tolist() == [
            21
        ]
    with pytest.warns(UserWarning, match="Index 0 is taken"):
        assert lambda_admm.predict(model, write(tmp_path / "t", "0 0:1 1:2\n")).tolist() == [21]
    with pytest.raises(InputError, match="line 2: 'b' is missing"):
        lambda_admm.predict(model, write(tmp_path / "t", "a,b\n1,\n2,3\n"))


def test_regression_metrics_match_scikit_learn(tmp_path):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(50, 2)), random.poisson(2, 50)
    model = Model(np.array([0.1, -0.2]), 0.7, None, None, "poisson")
    model.save(tmp_path / "model.npz")
    np.savez(tmp_path / "a.npz", X=X, y=y)
    mean = np.exp(X @ model.coef + 0.7)
    assert json.loads(run(predict, tmp_path, tmp_path / "a.npz", "--json").stdout) == {
        "rows": 50,
        "labelled": 50,
        "rmse": pytest.approx(metrics.root_mean_squared_error(y, mean)),
        "mae": pytest.approx(metrics.mean_absolute_error(y, mean)),
        "r2": pytest.approx(metrics.r2_score(y, mean)),
        "poisson_deviance": pytest.approx(metrics.mean_poisson_deviance(y, mean)),
        "deviance": pytest.approx(metrics.mean_poisson_deviance(y, mean)),
        "deviance_explained": pytest.approx(metrics.d2_tweedie_score(y, mean, power=1)),
        "notes": [],
    }
    with pytest.raises(InputError, match="gives no probabilities"):
        model.predict_proba(X)


def test_the_model_file_is_plain_arrays(fitted, tmp_path):
    with np.load(fitted.run / "model.npz", allow_pickle=False) as stored:
        arrays = dict(stored)
    assert arrays["classes"].tolist() == ["-1", "=cmd()", "ok"]
    assert arrays["coef"].shape == (3, len(arrays["feature_names"]))
    assert Model.load(fitted.run).encoding == fitted.model.encoding
    np.savez(tmp_path / "later.npz", **{**arrays, "format": 3})
    with pytest.raises(InputError, match="has format 3"):
        Model.load(tmp_path / "later.npz")
    with pytest.raises(InputError, match="not a model"):
        Model.load(write(tmp_path / "text.npz", "text"))
    with pytest.raises(InputError, match="Name a run folder"):
        Model.load(tmp_path)


def test_the_largest_coefficients_go_by_name():
    model = Model(np.array([0.5, 0, -2]), 0.0, [2.0, 4.0], None, "logistic", index_base=1)
    assert model.largest(5) == [("feature 3", -2), ("feature 1", 0.5)]
    assert repr(model.predict([[1, 0, 0], [0, 0, 1]]).tolist()) == "[4, 2]"


def test_generate_writes_the_rows_of_the_spec(tmp_path):
    spec = "synthetic:n=200,d=30,density=0.2,seed=3"
    run(generate, spec, tmp_path / "a.svm")
    X, y = load_svmlight_file(str(tmp_path / "a.svm"), zero_based=False)
    np.testing.assert_equal((X.toarray(), y.tolist()), (read(spec).X, read(spec).y))


def test_a_reader_that_stops_early_gets_no_traceback(tmp_path):
    Model(np.ones(5), 0.0, None, None, "squared").save(tmp_path / "model.npz")
    command = [sys.executable, "-m", "lambda_admm", "predict", tmp_path, "synthetic:n=100000,d=5,density=1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"prediction\n"
        process.stdout.close()
        assert process.stderr.read() == b""
