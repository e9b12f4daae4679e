"""Tell what a file holds from its content, whatever it is called."""

import codecs
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import Scratch
from lambda_admm.data.unpacking import decompress, is_utf8, marked_encoding, to_utf8
from lambda_admm.scheduler.settings.table import TableSettings

_HEAD = 1 << 16
_READERS = 32
_CONTROLS = bytes([*range(9), *range(14, 27)])  # a tenth of random bytes, and all but absent from text

_UNSUPPORTED = {
    rb"\x93NUMPY": "a single NumPy array. Save the features and the labels with numpy.savez(path, X=X, y=y)",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the table as CSV",
    rb"ARROW1": "an Arrow or Feather file. Save the table as Parquet",
    rb"\x89HDF": "an HDF5 file. Save the table as Parquet",
    rb"\x80[\x02-\x05]": "a pickle, which could run code if it were opened. Save the table as Parquet",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive. Unpack it, and name the folder",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file with `git lfs pull`",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Save the table as CSV or Parquet",
    rb"(?i)\s*<(\?xml|!doctype|html)": "a web page or XML, not a table. Save the table as CSV",
    rb"(?i)(%[^\n]*\n|\s)*@relation\s": "an ARFF file. Save the table as CSV",
}
_PAIR = re.compile(rb'[^:,;"]*:[^:;"]*')
_DATE = re.compile(rb"\d[-/.]\d+[-/.]\d")
_LABEL_ONLY = re.compile(rb"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")


class Format(Enum):
    LIBSVM = "LIBSVM text"
    DELIMITED = "a text table"
    PARQUET = "Parquet"
    NPZ = "a NumPy archive"


@dataclass(frozen=True)
class Files:
    """Files of one format, decompressed and, if they are text, in UTF-8."""

    format: Format
    blobs: list[Blob]


def identify(
    blobs: Sequence[Blob],
    settings: TableSettings,
    scratch: Scratch,
    notes: list[str],
    legacy: str | None = None,
) -> Files:
    """Unpack the files, and check that they share a format. `legacy` is for tables that are not UTF-8."""
    found: dict[Format, list[Blob]] = {}
    for packed, head in zip(blobs, _heads(blobs), strict=True):
        blob = decompress(packed, head, scratch)
        kind, blob = _identify(
            blob, head if blob is packed else _head(blob), settings, scratch, notes, legacy
        )
        if kind is not None:
            found.setdefault(kind, []).append(blob)
        elif len(blobs) > 1:
            notes.append(f"{blob.name} is empty.")
    if not found:
        raise InputError(f"{blobs[0].name} is empty: it has no rows.")
    if len(found) > 1:
        kinds = " but ".join(f"{files[0].name} is {kind.value}" for kind, files in found.items())
        raise InputError(f"{kinds}. Choose files of one format with a glob, such as 'folder/*.csv'.")
    return Files(*found.popitem())


def _head(blob: Blob) -> bytes:
    return blob.read(0, _HEAD) if blob.size else b""


def _heads(blobs: Sequence[Blob]) -> Iterator[bytes]:
    """Many at a time, as each read from S3 waits for a round trip."""
    with ThreadPoolExecutor(_READERS) as pool:
        for start in range(0, len(blobs), 8 * _READERS):
            yield from pool.map(_head, blobs[start : start + 8 * _READERS])


def _identify(
    blob: Blob, head: bytes, settings: TableSettings, scratch: Scratch, notes: list[str], legacy: str | None
) -> tuple[Format | None, Blob]:
    if re.match(rb"PAR1[\x00-\x1f]", head):
        return Format.PARQUET, blob
    if head.startswith(b"PK\x03\x04"):
        return Format.NPZ, blob
    for magic, what in _UNSUPPORTED.items():
        if re.match(magic, head):
            raise InputError(f"{blob.name} is {what}.")
    encoding = marked_encoding(head)
    if encoding in (None, "utf-8-sig") and settings.encoding:
        encoding = settings.encoding
    if (
        encoding is None
        and settings.delimiter is None
        and 50 * (len(head) - len(head.translate(None, _CONTROLS))) > len(head) + 50
    ):
        raise InputError(
            f"{blob.name} is a binary file of an unknown kind. "
            "LIBSVM, CSV, TSV, Parquet and .npz can be read."
        )
    marked = encoding == "utf-8-sig"  # which the LIBSVM parser reads as it is
    if encoding and not marked:
        blob = to_utf8(blob, encoding, scratch, notes)
        head = _head(blob)
    head = head.removeprefix(codecs.BOM_UTF8)
    if blob.size <= _HEAD and not head.strip():
        return None, blob
    if settings.delimiter is None and _is_libsvm(head):
        return Format.LIBSVM, blob
    blob = scratch.local(blob)
    if not (encoding or is_utf8(blob)):
        blob = to_utf8(blob, legacy, scratch, notes)
    elif marked or (b"\r" in head and b"\n" not in head):
        blob = to_utf8(blob, None, scratch, notes)
    return Format.DELIMITED, blob


def _is_libsvm(head: bytes) -> bool:
    """Whether most words after the labels are index:value. Some may be malformed: the parser names them."""
    lines = (line.partition(b"#")[0] for line in head.splitlines())
    rows = [line.split() for line in lines if line.strip() and not _LABEL_ONLY.fullmatch(line)][:100]
    words = sum(max(1, len(row) - 1) for row in rows)
    # What follows a date is a time of day.
    pairs = sum(
        bool(_PAIR.fullmatch(word))
        for row in rows
        for before, word in pairwise(row)
        if not _DATE.search(before)
    )
    headed = bool(rows) and not _LABEL_ONLY.fullmatch(rows[0][0]) and b":" not in b"".join(rows[0])
    return pairs >= words * (0.9 if headed else 0.5)
