"""`predict` on a fleet: every row once and in order, wherever it goes and whatever becomes of the workers."""

import csv
import datetime
import decimal
import gzip
import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from click.testing import CliRunner
from scipy.special import expit
from sklearn import metrics
from sklearn.datasets import dump_svmlight_file

import lambda_admm
from lambda_admm import InputError, Model
from lambda_admm.cli.predict import command
from lambda_admm.core.data.tables.writing import _as_python_prints
from lambda_admm.core.tasks import scoring as tasks
from lambda_admm.predicting import score
from lambda_admm.scheduler.backends.local import backend
from lambda_admm.scheduler.datasets import ArrayDataset, write_parts
from lambda_admm.scheduler.scoring import folders, inputs, outputs
from lambda_admm.scheduler.scoring.files import Stored
from lambda_admm.scheduler.settings import Settings
from support.data import ROOT
from support.faults import Trouble, troubled_platform
from support.tables import read, small_chunks, write

RANDOM = np.random.default_rng(0)
ROWS = 600
FRAME = pd.DataFrame(
    {
        "id": [f"{row:05}" for row in range(ROWS)],
        "x": RANDOM.normal(size=ROWS),
        "city": RANDOM.choice(["Oslo", "Rome", 'two\nlines, "quoted"'], ROWS),
        "w": RANDOM.integers(0, 4, ROWS),
    }
)
FRAME["y"] = np.where(FRAME.x + (FRAME.city == "Oslo") > RANDOM.logistic(size=ROWS), "yes", "no")
X = np.column_stack([FRAME.x, pd.get_dummies(FRAME.city)]).astype(float)
BARE = Model(np.array([1.0, -2, 0.5, 3]), 0.25, None, None, "squared", index_base=1)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    out = tmp_path_factory.mktemp("fitted") / "run"
    return lambda_admm.fit(FRAME, target="y", weight="w", drop="id", l2=1, out=out)


@pytest.fixture
def chances(fitted):
    return expit(X @ fitted.coef + fitted.intercept)


@pytest.fixture
def small_parts(monkeypatch):
    """Threads stand in for processes, so that they too read and score a little at a time."""
    monkeypatch.setattr(backend, "process_platform", backend.thread_platform)
    monkeypatch.setattr(outputs, "PART_ROWS", 10)
    monkeypatch.setattr(inputs, "PIECE_BYTES", 1000)
    small_chunks(monkeypatch, 1024)


def stored(folder, form, frame=FRAME):
    for number, part in enumerate([frame[:250], frame[250:251], frame[251:]]):
        content = {
            "parquet": lambda part: part.to_parquet(row_group_size=50, index=False),
            "csv": lambda part: part.to_csv(index=False),
            "gzip": lambda part: gzip.compress(part.to_csv(index=False).encode()),
            "json": lambda part: part.to_json(orient="records", lines=True, double_precision=15),
        }[form](part)
        write(folder / form / str(number), content)
    return folder / form


def cli(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def read_back(path):
    files = sorted(path.glob("part-*")) if path.is_dir() else [path]
    load = (
        pd.read_parquet
        if files[0].suffix == ".parquet"
        else lambda file: pd.read_csv(file, dtype={"id": str})
    )
    return pd.concat(map(load, files), ignore_index=True)


@pytest.mark.parametrize(
    ("form", "out", "workers"),
    [
        ("parquet", "p/", 3),
        ("csv", "p.parquet", 4),
        ("gzip", "p.csv/", 2),
        ("json", "p.csv", 5),
        ("csv", "p/", 1),
    ],
)
@pytest.mark.parametrize("replaced", [False, True])
def test_every_row_comes_once_and_in_order(
    fitted, chances, tmp_path, monkeypatch, small_parts, form, out, workers, replaced
):
    if replaced:  # as if a newcomer answered every request
        run = tasks.Score.run
        forget = lambda workspace: vars(workspace.state(tasks._Held)).update(position=None)  # noqa: E731
        monkeypatch.setattr(
            tasks.Score, "run", lambda self, workspace: forget(workspace) or run(self, workspace)
        )
    options = {"copy": ["id", "city"], "probabilities": True, "workers": workers}
    summary = lambda_admm.predict(fitted, stored(tmp_path, form), out=f"{tmp_path}/{out}", **options)
    found = read_back(tmp_path / out)
    assert list(found) == ["id", "city", "prediction", "p(no)", "p(yes)"]
    assert found[["id", "city"]].to_numpy().tolist() == FRAME[["id", "city"]].to_numpy().tolist()
    assert found.prediction.tolist() == np.where(chances > 0.5, "yes", "no").tolist()
    np.testing.assert_allclose(found["p(yes)"], chances, rtol=1e-12)
    assert (summary["rows"], summary["labelled"], summary["notes"]) == (ROWS, ROWS, [])
    assert summary["log_loss"] == pytest.approx(metrics.log_loss(FRAME.y, chances, sample_weight=FRAME.w))
    assert summary["auc"] == pytest.approx(metrics.roc_auc_score(FRAME.y, chances, sample_weight=FRAME.w))


def test_killed_workers_neither_repeat_nor_lose_a_row(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "PART_ROWS", 10)
    settings, events = Settings.from_keywords(workers=2), []
    plan = lambda shard, earlier: None if earlier else Trouble(fate="kill", at=3, after=bool(shard))  # noqa: E731
    how = {"platform": troubled_platform(settings.fleet, plan), "watch": events.append}
    data = stored(tmp_path, "parquet", FRAME.assign(city=FRAME.city.where(FRAME.index % 10 > 0, "Lima")))
    scored = score(
        fitted.model, data, Stored(False, f"{tmp_path}/p.csv", settings), settings, copy=["id"], **how
    )
    assert sum(event["event"] == "worker_joined" for event in events) == 4
    assert read_back(tmp_path / "p.csv").id.tolist() == FRAME.id.tolist()
    assert scored.summary["labelled"] == ROWS
    assert "'Lima' (60 of the rows)" in scored.notes[0]


def test_data_that_is_numbers_already(tmp_path, small_parts):
    y, expected = FRAME.w.to_numpy(float), X @ BARE.coef + 0.25
    dump_svmlight_file(X, y, str(tmp_path / "a.svm"), zero_based=False)
    np.savez(tmp_path / "a.npz", X=X, y=y)
    write_parts(ArrayDataset(X, y), tmp_path / "parts")
    for data in (tmp_path / "a.svm", tmp_path / "a.npz", tmp_path / "parts", X, scipy.sparse.csc_array(X)):
        for where in ({"workers": 3}, {"lifetime": 600}):  # The second sends arrays by way of files.
            np.testing.assert_allclose(lambda_admm.predict(BARE, data, **where), expected, rtol=1e-12)
        summary = lambda_admm.predict(BARE, data, out=tmp_path / "p.parquet", workers=2)
        np.testing.assert_allclose(read_back(tmp_path / "p.parquet").prediction, expected, rtol=1e-12)
        rmse = None if hasattr(data, "shape") else pytest.approx(metrics.root_mean_squared_error(y, expected))
        assert summary.get("rmse") == rmse


KEYS = pa.table(
    {
        "big": pa.array([2**64 - 1, None, 2**53 + 1], pa.uint64()),
        "text": pa.array([" NA ", None, '=1,"2"\r\n'], pa.large_string()),
        "kind": pa.array(["b", "a", None]).dictionary_encode(),
        "money": pa.array([decimal.Decimal("1.10"), None, decimal.Decimal("-0.01")]),
        "when": pa.array([1, None, 10**18 + 1], pa.timestamp("ns", "UTC")),
        "day": [datetime.date(2024, 2, 29), None, datetime.date(1, 1, 1)],
        "real": [5.0, None, 1e-7],
        "list": [[1], None, []],
    }
)


def test_copied_columns_keep_their_values_and_types(fitted, tmp_path, small_parts):
    table = KEYS.append_column("x", [[1.0, 2, 3]]).append_column("city", [["Oslo"] * 3])
    pq.write_table(table, tmp_path / "t")
    for data, where in [(tmp_path / "t", {"workers": 2}), (table, {}), (table, {"lifetime": 600})]:
        found = lambda_admm.predict(fitted, data, copy=KEYS.column_names, **where)
        assert found.schema.types[:-2] == KEYS.schema.types[:-1]
        assert found.drop_columns("prediction").to_pydict() == KEYS.to_pydict()
    lambda_admm.predict(fitted, tmp_path / "t", copy=KEYS.column_names, out=tmp_path / "p.parquet")
    assert (
        pq.read_table(tmp_path / "p.parquet")
        .drop_columns("prediction")
        .equals(pq.read_table(tmp_path / "t").select(KEYS.column_names))
    )
    lambda_admm.predict(fitted, table, copy="real,BIG,2,money", out=tmp_path / "p.csv")
    with (tmp_path / "p.csv").open(newline="") as file:
        assert [row[:4] for row in csv.reader(file)] == [
            ["real", "big", "text", "money"],
            ["5.0", str(2**64 - 1), " NA ", "1.10"],
            ["", "", "", ""],
            ["1e-07", str(2**53 + 1), '=1,"2"\r\n', "-0.01"],
        ]
    with pytest.raises(InputError, match=r"'list' holds list.*\.parquet"):
        lambda_admm.predict(fitted, table, copy="list", out=tmp_path / "p.csv")


def test_files_agree_on_a_copied_columns_type(fitted, tmp_path):
    def keys(*columns):
        for number, column in enumerate(columns):
            pq.write_table(pa.table({"k": column, "x": [1], "city": ["Oslo"]}), tmp_path / str(number))
        return lambda_admm.predict(fitted, tmp_path, copy="k")["k"]

    assert keys(pa.nulls(1, pa.float64()), pa.array([1], pa.int8()), [2**60]).to_pylist() == [None, 1, 2**60]
    with pytest.raises(InputError, match=r"double in .* but int64 in .*2"):
        keys([0.5], [0.5], [2**60])


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_margins_are_those_of_the_encoded_rows(loss):
    vectors = pq.read_table(ROOT / "tests/data/cases/sparkvec.parquet")
    features = next(column for column in vectors.columns if pa.types.is_struct(column.type))
    frame = FRAME[: len(features)].assign(x=FRAME.x.where(FRAME.w > 0), city=FRAME.city.where(FRAME.w < 3))
    table = pa.table(frame).append_column("v", features[: len(frame)])
    for reading in ({}, {"hash": 2, "cross": "city:w"}):
        model = lambda_admm.fit(table, target="y", drop="id", loss=loss, l2=1, **reading).model
        expected = model.predict_proba(read(table, target="y", drop="id", **reading).X)
        np.testing.assert_allclose(
            lambda_admm.predict(model, table, probabilities=True), expected, rtol=1e-11
        )


def test_numbers_in_csv_are_as_python_prints_them():
    values = np.append(
        RANDOM.normal(size=3000) * 10.0 ** RANDOM.integers(-20, 20, 3000), [0, -0.0, 3, np.inf, np.nan]
    )
    assert _as_python_prints(pa.array(values)).to_pylist() == list(map(repr, values.tolist()))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME, {"copy": "idd"}, "no column 'idd' for --copy. Did you mean 'id'"),
        (FRAME.assign(prediction=1), {"copy": "prediction"}, "repeat the name"),
        (X, {"copy": "id"}, "--copy names a table's column"),
        (X[:, :2], {}, r"needs \(rows, 4\)"),
        (FRAME, {"out": "gs://bucket/p"}, "--out takes a file"),
        (FRAME, {"out": "t.csv/p"}, "cannot be written"),
        ("t.csv", {"out": "."}, "not empty"),
        ("*.csv", {"out": "t.csv"}, "the data itself"),
        ("t.csv", {"out": "p.csv", "offset": np.zeros(ROWS)}, "Name a column"),
    ],
)
def test_what_cannot_work_is_refused_before_any_worker_starts(
    fitted, tmp_path, monkeypatch, data, options, message
):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("t.csv")
    with pytest.raises(InputError, match=message):
        lambda_admm.predict(fitted, data, watch=pytest.fail, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_failure_leaves_what_was_there(fitted, tmp_path, small_parts):
    data = stored(tmp_path, "csv", FRAME.assign(x=[*FRAME.x[:-1], "big"]))
    old = write(tmp_path / "out/old.parquet", "old")
    (link := tmp_path / "out/link.csv").symlink_to(old)
    for out in (old, link, f"{tmp_path}/out/parts/"):
        with pytest.raises(InputError, match="found 'big'"):
            lambda_admm.predict(fitted, data, out=out, workers=2)
    assert sorted(old.parent.iterdir()) == [link, old] and old.read_text() == "old"
    lambda_admm.predict(fitted, FRAME, out=link)
    assert link.is_symlink() and old.read_text().startswith("prediction\n")


@pytest.mark.parametrize("suffix", ["", ".csv"])
def test_a_folder_cannot_be_read_until_its_last_part_is_in(
    fitted, tmp_path, monkeypatch, small_parts, suffix
):
    def killed(folder, staged, name):
        if name.startswith("part-000000"):
            patch.setattr(folders.LocalFolder, "remove", lambda *_: None)
            raise KeyboardInterrupt
        move_in(folder, staged, name)

    out, move_in = tmp_path / f"scores{suffix}", folders.LocalFolder.move_in
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folders.LocalFolder, "move_in", killed)
        lambda_admm.predict(fitted, FRAME, out=f"{out}/", workers=4)
    assert len(list(out.glob("part-*"))) == 4
    with pytest.raises((pa.ArrowInvalid, pd.errors.ParserError)):
        read_back(out) if suffix else pd.read_parquet(out)
    lambda_admm.predict(fitted, FRAME, out=out, workers=2)
    assert len(read_back(out)) == ROWS and len(list(out.iterdir())) == 3 and (out / "_SUCCESS").exists()


@pytest.mark.filterwarnings("ignore:.*by position")
def test_offsets_reach_the_file_and_the_metrics(tmp_path):
    years, model = (
        1 + FRAME.w.to_numpy(),
        Model(np.array([0.5]), 0.0, None, None, "poisson", needs_offset=True),
    )
    frame, rates = pd.DataFrame({"x": FRAME.x, "n": FRAME.w}), np.exp(FRAME.x / 2)
    for data, exposure, factor in [(frame.assign(t=years), "t", years), (frame, years, years), (frame, 2, 2)]:
        summary = lambda_admm.predict(
            model, data, target="n", exposure=exposure, out=tmp_path / "p", workers=2
        )
        np.testing.assert_allclose(read_back(tmp_path / "p").prediction, rates * factor)
        assert summary["deviance"] == pytest.approx(metrics.mean_poisson_deviance(frame.n, rates * factor))


def test_a_row_is_predicted_whatever_its_weight(fitted, tmp_path):
    FRAME[:3].assign(w=[1, None, -1]).to_csv(tmp_path / "t", index=False)
    summary = json.loads(cli(fitted.run, tmp_path / "t", "--json").stdout)
    assert summary["rows"] == 3
    assert summary["notes"] == ["Rows whose 'w' is not a weight are left out of the metrics (2)."]


def test_standard_output_is_in_order(fitted, tmp_path, small_parts):
    done = cli(fitted.run, stored(tmp_path, "csv"), "--copy", "1", "--workers", "3")
    assert pd.read_csv(io.StringIO(done.stdout), dtype=str).id.tolist() == FRAME.id.tolist()
    assert done.stderr.startswith("Predicted 600 rows. On the 600 with a target: accuracy")


def test_a_budget_stops_it_with_no_output(fitted, tmp_path, small_parts):
    data, out = stored(tmp_path, "csv"), tmp_path / "p.csv"
    with pytest.raises(lambda_admm.LambdaAdmmError, match="within --max-cost"):
        lambda_admm.predict(fitted, data, out=out, max_cost=1e-12)
    assert not out.exists()
