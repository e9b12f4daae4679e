"""Parts give back exactly the rows that went in, for any number of workers."""

import json

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from lambda_admm import InputError
from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.core.data.sources.parts import Rows
from lambda_admm.data import open_dataset
from lambda_admm.scheduler.datasets import ArrayDataset, LibsvmDataset, PartsDataset, parts, write_parts
from lambda_admm.scheduler.settings import Settings
from support.tables import gather, load, read, write


@given(
    seed=st.integers(0, 99),
    sizes=st.lists(st.integers(1, 9), min_size=1, max_size=5),
    workers=st.integers(1, 50),
    values=st.sampled_from([1.0, 0.5, 0.1, 1e300]),
    weighted=st.booleans(),
    part_bytes=st.sampled_from([1, 400, 1 << 20]),
)
def test_dense_and_sparse_blocks_come_back_exactly(
    tmp_path_factory, seed, sizes, workers, values, weighted, part_bytes
):
    random = np.random.default_rng(seed)
    X = values * (random.random((sum(sizes), 6)) < 0.4)
    y, weights = random.normal(size=len(X)), random.random(len(X)) if weighted else None
    blocks = []
    for rows in np.split(np.arange(len(X)), np.cumsum(sizes)[:-1]):
        csr = scipy.sparse.csr_array(X[rows])
        layout = (X[rows],) if random.random() < 0.5 else (csr.data, csr.indices, csr.indptr)
        blocks.append(Rows(y[rows], weights[rows] if weighted else None, *layout))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "PART_BYTES", part_bytes)
        dataset = PartsDataset.write(blocks, tmp_path_factory.mktemp("parts"), name="test", width=6)
    np.testing.assert_equal(gather(dataset, workers), (X, y, weights))


def test_a_large_data_set_is_cut_into_parts_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 10_000)
    X = np.random.default_rng(0).normal(size=(2000, 10))
    dataset = write_parts(ArrayDataset(X, X[:, 0]), tmp_path)
    assert max(blob.size for blob in dataset.blobs) < 20_000
    np.testing.assert_array_equal(read(tmp_path, loss="squared").X, X)


def test_libsvm_indices_stay_as_written(tmp_path):
    text = LibsvmDataset([FileBlob.open(write(tmp_path / "a.svm", "1 3:2 70000:1\n-1 5:4\n"))])
    dataset = write_parts(text, tmp_path / "parts")
    assert dataset.width is None
    assert dataset.sources(1)[0].load().columns.tolist() == [3, 5, 70000]


@pytest.fixture
def folder(tmp_path):
    dataset = ArrayDataset(np.eye(4), np.array([0.0, 1, 0, 1]))
    dataset.class_names, dataset.feature_names = ["no", "yes"], list("abcd")
    write_parts(dataset, tmp_path)
    return tmp_path


def test_a_folder_of_parts_keeps_its_names(folder):
    assert (read(folder).classes, read(folder).names) == (["no", "yes"], list("abcd"))
    with pytest.raises(InputError, match="holds classes"):
        read(folder, loss="squared")
    with pytest.raises(InputError, match=r"--drop .* encoded when it was uploaded"):
        read(folder, drop=["a"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-1], "size does not match"),
        (lambda data: b"x" + data[1:], "does not begin as a part"),
        (lambda data: data[:8] + b"\x07" + data[9:], "format 7"),
    ],
)
def test_a_damaged_part_is_refused(folder, change, message):
    part = folder / "part-00000.bin"
    part.write_bytes(change(part.read_bytes()))
    with pytest.raises(InputError, match=message):
        read(folder)


def test_a_missing_part_and_a_later_format_are_refused(folder):
    (folder / "part-00000.bin").unlink()
    with pytest.raises(InputError, match=r"part-00000.bin' is missing"):
        read(folder)
    (folder / parts.MANIFEST).write_text(json.dumps({"format": 3}))
    with pytest.raises(InputError, match="format 3"):
        read(folder)


@pytest.mark.parametrize("offset", [None, "o"])
def test_groups_follow_a_column_that_is_no_feature(tmp_path, offset):
    rows = "1,0,ann,0\n2,1,bob,1\n3,0, Ann,1\n4,1,,0\n5,0,bob,0\n"
    settings = Settings.from_keywords(target="y", folds_by="user", offset=offset)
    dataset = open_dataset(write(tmp_path / "t", "x,o,user,y\n" + rows), None, None, settings)
    for form in (dataset, write_parts(dataset, tmp_path / "parts")):
        groups = np.concatenate([shard.groups for shard in load(form, 2)]).tolist()
        assert [groups.index(group) for group in groups] == [0, 1, 0, 3, 1]
    assert dataset.feature_names == (["x"] if offset else ["x", "o"])
