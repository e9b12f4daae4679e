"""Listing, reading and uploading, against moto."""

import json

import numpy as np
import pytest
from moto.s3.models import s3_backends
from sklearn.datasets import dump_svmlight_file

from lambda_admm.core.aws.parked import ParkedSource
from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.core.errors import InputError
from lambda_admm.core.wire import json_form
from lambda_admm.scheduler.backends.aws.storage import list_blobs
from lambda_admm.scheduler.backends.aws.upload import park_long_sources, upload
from lambda_admm.scheduler.datasets import LibsvmDataset, PartsDataset, parts
from lambda_admm.scheduler.settings.aws import AwsSettings
from support.aws import stack_with


def listed(address):
    return list_blobs(address, AwsSettings())


def rows_of(sources, width):
    """The dense table and the labels that the sources load between them."""
    tables, labels = [], []
    for shard in (source.load() for source in sources):
        indptr, indices, values = shard.matrix.csr()
        tables.append(np.zeros((shard.matrix.rows, width)))
        tables[-1][np.repeat(np.arange(shard.matrix.rows), np.diff(indptr)), shard.columns[indices]] = values
        labels.append(shard.labels)
    return np.vstack(tables), np.concatenate(labels)


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.integers(-9, 9, (300, 7)) * (rng.random((300, 7)) < 0.5) / 4
    y = rng.integers(0, 2, 300)
    dump_svmlight_file(X, y, str(tmp_path / "rows.svm"))
    return X, y, tmp_path / "rows.svm"


@pytest.mark.parametrize("key", ["plain", "a folder/é+%20=?#&.svm", "odd[1]*"])
def test_ranged_reads(s3, bucket, key):
    data = bytes(range(256))
    s3.put_object(Bucket=bucket, Key=key, Body=data)
    (blob,) = listed(f"s3://{bucket}/{key}")
    for start, stop in [(0, 256), (0, 1), (255, 256), (17, 99), (250, 999), (5, 5), (256, 300), (900, 999)]:
        assert blob.read(start, stop) == data[start:stop]


@pytest.mark.parametrize("change", ["overwritten", "shortened", "deleted"])
def test_an_object_that_changes_mid_run_is_an_error(s3, bucket, change):
    s3.put_object(Bucket=bucket, Key="train", Body=b"1 1:1\n0 2:1\n")
    (blob,) = listed(f"s3://{bucket}/train")
    assert blob.read(0, 6) == b"1 1:1\n"
    if change == "deleted":
        s3.delete_object(Bucket=bucket, Key="train")
    else:
        s3.put_object(Bucket=bucket, Key="train", Body=b"0 1:1\n1 2:1\n" if change == "overwritten" else b"1")
    with pytest.raises(InputError, match=f"s3://{bucket}/train changed during the run"):
        blob.read(6, 12)


@pytest.mark.parametrize(
    ("address", "keys"),
    [
        ("a", ["a/1.svm", "a/2.csv", "a/deep/3.svm"]),
        ("a/", ["a/1.svm", "a/2.csv", "a/deep/3.svm"]),
        ("a/1.svm", ["a/1.svm"]),
        ("a/*.svm", ["a/1.svm"]),
        ("a*/?.svm", ["a/1.svm", "ab/4.svm"]),
        ("a/**/*.svm", ["a/1.svm", "a/deep/3.svm"]),
        ("", ["a/1.svm", "a/2.csv", "a/deep/3.svm", "ab/4.svm"]),
    ],
)
def test_keys_folders_and_globs(s3, bucket, address, keys):
    for key in ["a/", "a/1.svm", "a/2.csv", "a/deep/3.svm", "ab/4.svm"]:
        s3.put_object(Bucket=bucket, Key=key, Body=b"")
    assert [blob.key for blob in listed(f"s3://{bucket}/{address}")] == keys


def test_addresses_that_name_nothing(bucket):
    for address, words in [
        (f"s3://{bucket}/none", "no such object"),
        (f"s3://{bucket}/*.svm", "no such object"),
        ("s3://missing-bucket/key", "no such bucket"),
        ("s3:///key", "expected s3://BUCKET/KEY"),
    ]:
        with pytest.raises(InputError, match=words):
            listed(address)


def test_a_bucket_is_signed_for_its_own_region(s3):
    s3.create_bucket(Bucket="abroad", CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
    s3.put_object(Bucket="abroad", Key="key", Body=b"1")
    assert listed("s3://abroad/key")[0].bucket.region == "eu-west-1"


def test_a_listing_of_several_pages_fits_a_spawn_event(bucket):
    backend = s3_backends["123456789012"]["aws"]  # Filled directly: 2,100 PUTs would take a minute.
    for row in range(2100):
        backend.put_object(bucket, f"many/{row:04}.svm", f"{row + 1000} 1:1\n".encode())
    blobs = listed(f"s3://{bucket}/many")
    assert [blob.key for blob in blobs] == [f"many/{row:04}.svm" for row in range(2100)]

    first, *_ = park_long_sources(LibsvmDataset(blobs).sources(10), stack_with(bucket), "scratch/run")
    assert isinstance(first, ParkedSource)
    assert len(json.dumps(json_form.to_json(first))) < 1000
    assert first.load().labels.tolist() == list(range(1000, 1210))


@pytest.mark.parametrize("workers", [1, 7])
def test_workers_read_libsvm_in_place(s3, bucket, table, workers):
    X, y, path = table
    s3.upload_file(str(path), bucket, "rows.svm")
    found_X, found_y = rows_of(LibsvmDataset(listed(f"s3://{bucket}/rows.svm")).sources(workers), 7)
    assert np.array_equal(found_X, X)
    assert np.array_equal(found_y, y)


def test_upload_sends_only_what_is_missing(s3, bucket, table, monkeypatch):
    X, y, path = table
    monkeypatch.setattr(parts, "PART_BYTES", 4096)
    stack, dataset = stack_with(bucket), LibsvmDataset([FileBlob.open(path)])
    first = upload(dataset, stack)
    assert first.sent == len(first.dataset.blobs) > 2
    assert upload(dataset, stack).sent == 0

    s3.delete_object(Bucket=bucket, Key=first.dataset.blobs[1].key)
    again = upload(dataset, stack)
    assert (again.sent, again.address) == (1, first.address)
    found_X, found_y = rows_of(PartsDataset.find(listed(first.address)).sources(4), 7)
    assert np.array_equal(found_X, X)
    assert np.array_equal(found_y, y)


def test_upload_goes_by_content_and_not_by_name(bucket, table):
    *_, path = table
    stack = stack_with(bucket)
    first = upload(LibsvmDataset([FileBlob.open(path)]), stack)
    moved = path.rename(path.with_name("moved.svm"))
    assert upload(LibsvmDataset([FileBlob.open(moved)]), stack).address == first.address
    moved.write_bytes(moved.read_bytes().replace(b"0.25", b"0.75", 1))
    assert upload(LibsvmDataset([FileBlob.open(moved)]), stack).address != first.address
