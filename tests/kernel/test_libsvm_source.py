"""Byte ranges: every row exactly once, for any number of workers, and errors on their true line."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_svmlight_file

from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.core.data.sources import libsvm
from lambda_admm.core.errors import InputError
from support.data import shared
from support.kernels import joined, needs_native


@pytest.fixture
def blob(tmp_path):
    def write(text, name="train.svm"):
        (tmp_path / name).write_bytes(text)
        return FileBlob.open(tmp_path / name)

    return write


@pytest.fixture
def small_chunks(monkeypatch):
    for name, size in (("CHUNK", 16), ("PIECE", 5), ("PEEK", 3), ("MAX_LINE", 100)):
        monkeypatch.setattr(libsvm, name, size)


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("chunks", ["usual", "small"])
def test_every_row_is_read_once_wherever_the_cuts_fall(parser, blob, request, ending, chunks):
    if chunks == "small":
        request.getfixturevalue("small_chunks")
    lines = [b"\xef\xbb\xbf0 1:10", b"", b"1", b"# 5 1:1", b"2 " + b" " * 70 + b"1:12", b"3 1:13"]
    blobs = [blob(ending.join(lines), "a"), blob(b"", "b"), blob(b"4 1:14" + ending + b"5" + ending, "c")]
    for workers in (*range(1, 40), sum(blob.size for blob in blobs), 300):
        X, y = joined(libsvm.deal(blobs, workers), 2)
        assert_array_equal(y, np.arange(6))
        assert_array_equal(X.toarray()[:, 1], [10, 0, 12, 13, 14, 0])


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("workers", [1, 2, 7, 50])
@pytest.mark.usefixtures("small_chunks", "parser")
def test_an_error_names_its_file_and_true_line(blob, ending, workers):
    lines = [b"1 1:1", b"", b"# note"] * 400 + [b"1 7;0.5", b"1 1:1"]
    with pytest.raises(InputError, match=r'train.svm, line 1,201: expected index:value, found "7;0.5"\.'):
        joined(libsvm.deal([blob(b"1 1:1\n", "first"), blob(ending.join(lines))], workers), 2)


@pytest.mark.parametrize("workers", [1, 3, 40])
@pytest.mark.parametrize("tail", [b"", b"\n1\n"])
@pytest.mark.usefixtures("small_chunks")
def test_the_limit_on_a_line_is_exact(blob, workers, tail):
    assert joined(libsvm.deal([blob(b"1\n" + b"2".ljust(100) + tail)], workers), 1)[1][1] == 2
    with pytest.raises(InputError, match="line 2: the line is longer than the limit"):
        joined(libsvm.deal([blob(b"1\n" + b"2".ljust(101) + tail)], workers), 1)


@pytest.mark.usefixtures("small_chunks")
def test_storage_widens_when_a_later_row_needs_it(blob):
    X, _ = joined(libsvm.deal([blob(b"1 65535:0.5\n" * 3 + b"1 65536:0.1\n1 2:3\n")], 1), 70_000)
    assert_array_equal(X.indices, [65535, 65535, 65535, 65536, 2])
    assert_array_equal(X.data, [0.5, 0.5, 0.5, 0.1, 3])


@pytest.mark.usefixtures("parser")
def test_memory_follows_the_columns_in_use(blob):
    (source,) = libsvm.deal([blob(b"1 5:1 3200000:2\n-1 17:1\n")], 1)
    tracemalloc.start()
    shard = source.load()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_array_equal(shard.columns, [5, 17, 3_200_000])
    assert peak < 3_200_000 / 4


@needs_native
@pytest.mark.parametrize(
    "name",
    ["heart_scale", "a9a", "agaricus.txt.train", "svmguide1", "breast-cancer", "rcv1_small.svm", "dna.scale",
     "svmlight_classification.txt"],
)  # fmt: skip
def test_real_files_agree_with_scikit_learn(name):
    X, y = joined(libsvm.deal([FileBlob.open(shared(name))], 7), 50_000)
    expected, labels = load_svmlight_file(shared(name), n_features=50_000, zero_based=True)
    assert_array_equal(y, labels)
    assert (expected != X).nnz == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [("svmlight_invalid.txt", 'line 1: .* "python"'), ("svmlight_multilabel.txt", "line 2: .* Multilabel")],
)
def test_real_bad_files(name, message):
    with pytest.raises(InputError, match=message):
        libsvm.deal([FileBlob.open(shared(name))], 1)[0].load()
