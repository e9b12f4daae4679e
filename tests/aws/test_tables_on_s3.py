"""Tables and compressed text are read from S3 as they are from disk."""

import gzip
import io

import pandas as pd
import pytest

import lambda_admm
from lambda_admm import InputError
from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.scheduler.backends.aws import upload
from support.aws import stack_with
from support.data import ROOT
from support.tables import in_s3, objects_below, only_heads_and_footers, read, write

FRAME = pd.DataFrame({"size": [1.5, 2.0], "city": ["Oslo", "Rome"], "y": ["no", "yes"]})


def test_folders_of_tables(s3, bucket):
    objects = {
        "csv/1.csv": FRAME[:1].to_csv(index=False).encode("utf-16"),
        "csv/2.csv.gz": gzip.compress(FRAME[1:].to_csv(index=False, sep=";").encode()),
        "csv/_SUCCESS": b"",
        "parquet/part-0": FRAME.to_parquet(),
    }
    for key, body in objects.items():
        s3.put_object(Bucket=bucket, Key=key, Body=body)
    for address in ("csv/", "csv/*.csv*", "parquet/part-0"):
        data = read(f"s3://{bucket}/{address}", target="y")
        assert (data.X.tolist(), data.y) == ([[1.5, 1, 0], [2, 0, 1]], [0, 1])


@pytest.mark.parametrize("form", ["parquet", "csv", "gzip"])
def test_only_the_workers_read_rows(s3, bucket, monkeypatch, form):
    address, objects, frame = in_s3(s3, bucket, "lake", form)
    with only_heads_and_footers(monkeypatch, address, objects):
        result = lambda_admm.fit(address, target="y", workers=2)
    assert result.objective == pytest.approx(lambda_admm.fit(frame, target="y").objective, rel=2e-6)
    with only_heads_and_footers(monkeypatch, address, objects):
        lambda_admm.predict(result, address, copy="note", out=f"s3://{bucket}/scores", workers=2)
    stored = objects_below(s3, f"s3://{bucket}/scores/")
    assert list(stored) == ["_SUCCESS", "part-000000.parquet", "part-000001.parquet"]
    scores = pd.concat(pd.read_parquet(io.BytesIO(part)) for part in stored.values() if part)
    assert scores.note.tolist() == frame.note.tolist()
    assert scores.prediction.tolist() == lambda_admm.predict(result, frame).tolist()


def test_predictions_in_s3_are_whole_or_absent(s3, bucket, monkeypatch):
    model, root = lambda_admm.fit(FRAME, target="y", l2=0.01), f"s3://{bucket}/"
    bad = FRAME.assign(size=["1", "big"])
    lambda_admm.predict(model, FRAME, out=f"{root}p.csv")
    for out in ("p.csv", "parts/"):
        with pytest.raises(InputError, match="found 'big'"):
            lambda_admm.predict(model, bad, out=root + out, workers=2)
    with pytest.raises(InputError, match="is not empty"):
        lambda_admm.predict(model, FRAME, out=root)
    with pytest.raises(InputError, match="no such bucket"):
        lambda_admm.predict(model, FRAME, out="s3://nowhere/p.csv")
    assert objects_below(s3, root) == {"p.csv": b"prediction\nno\nyes\n"}


def test_a_file_is_uploaded_as_it_is_once(s3, bucket, tmp_path, monkeypatch):
    blob, stack = FileBlob.open(write(tmp_path / "a b.csv", "x,y\n1,2\n")), stack_with(bucket)
    (copy,) = upload.upload_files([blob], stack, "data").values()
    assert copy.read(0, copy.size) == b"x,y\n1,2\n"
    monkeypatch.setattr(upload, "send_file", None)
    assert upload.upload_files([blob], stack, "data")[blob].name == copy.name


def test_a_delta_table_and_an_iceberg_one(s3, bucket):
    pytest.importorskip("deltalake")
    delta = ROOT / "tests/data/cases/delta"
    for file in filter(lambda path: path.is_file(), delta.rglob("*")):
        s3.put_object(Bucket=bucket, Key=f"t/{file.relative_to(delta)}", Body=file.read_bytes())
    for address in ("t", "t/", "t/*.parquet"):
        assert read(f"s3://{bucket}/{address}", target="y").features == read(delta, target="y").features
    for key in ("ice/metadata/00001-ab.metadata.json", "ice/data/0.parquet"):
        s3.put_object(Bucket=bucket, Key=key, Body=FRAME.to_parquet())
    with pytest.raises(InputError, match="Iceberg"):
        read(f"s3://{bucket}/ice/data/", target="y")


def test_compressed_libsvm(s3, bucket):
    s3.put_object(Bucket=bucket, Key="train.gz", Body=gzip.compress(b"1 0:2\n-1 1:3\n"))
    assert read(f"s3://{bucket}/train.gz").X.tolist() == [[2, 0], [0, 3]]
