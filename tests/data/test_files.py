"""Finding files, unpacking them, and telling their format from their content."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

from lambda_admm import InputError
from lambda_admm.core.data import streams
from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.data import open_dataset
from lambda_admm.scheduler.settings import Settings
from support.data import shared
from support.tables import read, write

LIBSVM = "1 1:0.5 2:2\n-1 2:3 # é\n"
CSV = "a,b,y\n0.5,2,1\n0,3,-1\n"
X, Y = [[0.5, 2], [0, 3]], [1, -1]


def zipped(data, names=("data.txt",)):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "two gzip members": lambda data: gzip.compress(data[:7]) + gzip.compress(data[7:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": zipped,
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_and_format_are_told_by_content(tmp_path, packer):
    pack, parquet = PACKERS[packer], pd.read_csv(io.StringIO(CSV)).to_parquet()
    assert read(write(tmp_path / "a.csv", pack(LIBSVM.encode()))).X[:, 1:].tolist() == X
    assert read(write(tmp_path / "a.svm", pack(CSV.encode())), target="y").X.tolist() == X
    assert read(write(tmp_path / "a.txt", pack(parquet)), target="y").X.tolist() == X


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_libsvm_in_any_encoding(tmp_path, encoding, end):
    data = read(write(tmp_path / "a", LIBSVM.replace("\n", end).encode(encoding)))
    assert (data.X[:, 1:].tolist(), data.y) == (X, Y)


def test_an_error_in_compressed_text_names_the_users_file_and_line(tmp_path):
    with pytest.raises(InputError, match=r"train.gz, line 3: expected index:value"):
        read(write(tmp_path / "train.gz", gzip.compress((LIBSVM + "1 7;0.5\n").encode("utf-16"))))


def test_scikit_learns_format_tests_load_or_name_the_line():
    assert read(shared("svmlight_classification.txt")).y == [1, 2, 3, 4, 1, 2]
    assert read(shared("svmlight_invalid_order.txt")).X[0, [2, 5, 15]].tolist() == [-5.2, 2.5, 1.5]
    with pytest.raises(InputError, match=r"line 1: .*python"):
        read(shared("svmlight_invalid.txt"))
    with pytest.raises(InputError, match=r"line 2: .*Multilabel"):
        read(shared("svmlight_multilabel.txt"))


def test_libsvm_opens_without_the_heavy_libraries(tmp_path):
    script = (
        "import sys; from lambda_admm.data import open_dataset\n"
        "from lambda_admm.scheduler.settings import Settings\n"
        "open_dataset(sys.argv[1], None, None, Settings())\n"
        "print(sorted({'pyarrow', 'scipy', 'sklearn', 'pandas', 'boto3'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, write(tmp_path / "a", LIBSVM)]
    assert subprocess.check_output(command, text=True, timeout=120).strip() == "[]"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b" \n\r\n", "is empty"),
        (gzip.compress(CSV.encode() * 50)[:-12], "cannot be decompressed"),
        (b"PAR1\x15 cut short", "cannot be read as Parquet"),
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "Save the table as CSV"),
        (zipped(CSV, ["train.csv", "test.csv"]), "holds 2 files"),
        (pickle.dumps([1]), "a pickle"),
        (b'[{"a": 1, "y": 2}]\n', "JSON, but not one object a line"),
        (b"<!DOCTYPE html>\n", "web page"),
        (np.random.default_rng(0).bytes(1000), "binary file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_what_it_is(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / "data.csv", content), target="y")


def test_parquet_with_damaged_text(tmp_path):
    stored = pd.DataFrame({"city": ["Oslo", "Rome"], "y": Y}).to_parquet(compression=None)
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(write(tmp_path / "t", stored.replace(b"Oslo", b"Osl\xff")), target="y")


def test_a_decompression_bomb_is_refused_early_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "FREE_EXPANSION", 1 << 20)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    bomb = write(tmp_path / "bomb.bz2", bz2.compress(b"\n" * (1 << 20)) * 10_000)
    with pytest.raises(InputError, match="500 times its compressed size"):
        read(bomb)
    assert list(tmp_path.iterdir()) == [bomb]


def test_limits_on_lines_and_columns(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .* limit of 16 MiB"):
        read(write(tmp_path / "long.csv", "a,y\n" + "1" * (17 << 20)), target="y")
    with pytest.raises(InputError, match="past the limit of 100,000"):
        read(write(tmp_path / "wide.csv", "a," * 100_000 + "y\n"), target="y", header_line=1)


def test_a_folder_is_its_data_files_with_columns_matched_by_name(tmp_path):
    write(tmp_path / "1.csv", "a,b,y\n0.5,2,1\n")
    write(tmp_path / "more" / "2.csv.gz", gzip.compress(b"Y; B ;A\n-1;3;0\n"))
    for litter in ("_SUCCESS", ".DS_Store", "README.md", "_temporary/0.csv"):
        write(tmp_path / litter, "not data")
    write(tmp_path / "3.csv", "")
    for address in (tmp_path, f"{tmp_path}/**/[12].csv*"):
        data = read(address, target="y")
        assert (data.X.tolist(), data.y) == (X, Y)
    notes = read(tmp_path, target="y").notes
    assert "README.md" in notes and "3.csv is empty" in notes


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("a,y\n1,1\n", r"1.csv has 'b', but .*2.csv"),
        ("a,b,c,y\n1,2,3,1\n", r"2.csv has 'c'"),
        (LIBSVM, "one format"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, other, message):
    write(tmp_path / "1.csv", CSV)
    write(tmp_path / "2.csv", other)
    with pytest.raises(InputError, match=message):
        read(tmp_path, target="y")


def test_partition_folders_are_columns(tmp_path):
    pd.DataFrame({"a": [1.5, 2.5], "site": ["x y", "z"], "y": Y}).to_parquet(
        tmp_path, partition_cols=["site"]
    )
    assert read(tmp_path, target="y").features == {"a": [1.5, 2.5], "site=x y": [1, 0], "site=z": [0, 1]}


def test_each_libsvm_file_is_read_once_before_it_is_dealt(tmp_path, monkeypatch):
    paths = [str(write(tmp_path / f"{number:03}", LIBSVM)) for number in range(300)]
    reads, original = [], FileBlob.read
    monkeypatch.setattr(
        FileBlob, "read", lambda blob, *span: reads.append(blob.name) or original(blob, *span)
    )
    dataset = open_dataset(tmp_path, None, None, Settings())
    assert sorted(reads) == [blob.name for blob in dataset.blobs] == paths


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(CSV,), daemon=True).start()
    assert read(pipe, target="y").X.tolist() == X


@pytest.mark.parametrize(
    ("address", "message"),
    [("absent.csv", "no such file"), ("*.none", "no such file"), ("", "no data files")],
)
def test_an_address_with_nothing_behind_it(tmp_path, address, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / address)


def test_flags_that_would_do_nothing_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"--weight is for tables, but .* LIBSVM"):
        read(write(tmp_path / "a", LIBSVM), weight="w")


@pytest.mark.parametrize("layout", ["dense", "fortran", "csr", "csc", "coo"])
def test_numpy_archives(tmp_path, layout):
    path, arrays = tmp_path / "a.npz", {"X": np.array(X, order="F" if layout == "fortran" else "C")}
    if layout in ("csr", "csc", "coo"):
        scipy.sparse.save_npz(path, scipy.sparse.csr_matrix(X).asformat(layout))
        with np.load(path) as stored:
            arrays = dict(stored)
    np.savez_compressed(path, **arrays, y=["b", "a"], sample_weight=[1, 2])
    data = read(path)
    assert (data.X.tolist(), data.y, data.classes, data.weights.tolist()) == (X, [1, 0], ["a", "b"], [1, 2])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X}, "no array y"),
        ({"A": X, "y": Y}, "but no X"),
        ({"X": X, "y": np.array(["a", None])}, "never loaded"),
        ({"X": [[1, np.nan], [0, 1]], "y": Y}, r"a.npz: X\[0, 1\] is NaN"),
        ({"data": [1.0], "indices": [9], "indptr": [0, 1, 1], "shape": [2, 2], "y": Y}, "damaged sparse"),
    ],
)
def test_bad_archives(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X,), "needs its labels"),
        (([1, 2], Y), r"shape \(rows, features\)"),
        ((X, [1]), "each of 2 rows"),
        ((X, [1, np.nan]), r"y\[1\] is nan"),
        ((X, ["a", None]), r"y\[1\] is None"),
        (([["a", 1], ["b", 2]], Y), "Pass a DataFrame"),
        ((np.array(X) * 1j, Y), "real numbers"),
        ((X, Y, [1, -1]), "cannot be negative"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(InputError, match=message):
        read(*arguments)
