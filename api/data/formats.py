"""Tell what a file holds from its content, whatever it is called."""

import codecs
import json
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.streams import Text, whole_lines
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import Scratch
from lambda_admm.data.unpacking import packing_of, plain, wide_encoding
from lambda_admm.scheduler.settings.table import TableSettings

READERS = 32  # files that are opened at once, as each read from S3 waits for a round trip

_HEAD = 1 << 16
_CONTROLS = bytes([*range(9), *range(14, 27)])  # a tenth of random bytes, and all but absent from text

_UNSUPPORTED = {
    rb"\x93NUMPY": "a single NumPy array. Save the features and the labels with numpy.savez(path, X=X, y=y)",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Save the table as CSV",
    rb"FEA1": "a Feather file of version 1. Save the table as Parquet",
    rb"ORC[\x00-\x1f]": "an ORC file. Save the table as Parquet",
    rb"Obj\x01": "an Avro file. Save the table as Parquet",
    rb"\x89HDF": "an HDF5 file. Save the table as Parquet",
    rb"\x80[\x02-\x05]": "a pickle, which could run code if it were opened. Save the table as Parquet",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive. Unpack it, and name the folder",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file with `git lfs pull`",
    rb"(?i)\s*<(\?xml|!doctype|html)": "a web page or XML, not a table. Save the table as CSV",
    rb"(?i)(%[^\n]*\n|\s)*@relation\s": "an ARFF file. Save the table as CSV",
}
# A label, perhaps an importance and a tag, and a bar with a namespace or with features that have values.
_VOWPAL_WABBIT = re.compile(
    rb"[-+]?[\d.][\d.,:]*( +[^|\s]+){0,3}( +| +'[^|\s]*)\|([A-Za-z_]\S* +[^|\s].*| [^|]*\w[ :]+[^|\s][^|]*)"
)
_PAIR = re.compile(rb'[^:,;"]*:[^:;"]*')
_DATE = re.compile(rb"\d[-/.]\d+[-/.]\d")
_LABEL_ONLY = re.compile(rb"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*")


class Format(Enum):
    LIBSVM = "LIBSVM text"
    DELIMITED = "a text table"
    PARQUET = "Parquet"
    ARROW = "an Arrow file"
    JSON_LINES = "JSON Lines"
    NPZ = "a NumPy archive"


_BINARY = {
    rb"PAR1[\x00-\x1f]": Format.PARQUET,
    rb"ARROW1\0\0|\xff{4}(?s:.{3})\0": Format.ARROW,
    rb"PK\x03\x04": Format.NPZ,
}


@dataclass(frozen=True)
class Files:
    """Files of one format. Text tables are as they were found; the others are decompressed and in UTF-8."""

    format: Format
    texts: list[Text]

    @property
    def blobs(self) -> list[Blob]:
        return [text.blob for text in self.texts]


def identify(
    blobs: Sequence[Blob],
    settings: TableSettings,
    scratch: Scratch,
    notes: list[str],
    legacy: str | None = None,
) -> Files:
    """Check from their heads that the files share a format. `legacy` is for tables that are not UTF-8."""
    found: dict[Format, list[Text]] = {}
    with ThreadPoolExecutor(READERS) as pool:
        for kind, text in pool.map(lambda blob: _identify(blob, settings), blobs):
            if kind is not None:
                found.setdefault(kind, []).append(text)
            elif len(blobs) > 1:
                notes.append(f"{text.blob.name} is empty.")
    if not found:
        raise InputError(f"{blobs[0].name} is empty: it has no rows.")
    if len(found) > 1:
        kinds = " but ".join(f"{texts[0].blob.name} is {kind.value}" for kind, texts in found.items())
        raise InputError(f"{kinds}. Choose files of one format with a glob, such as 'folder/*.csv'.")
    kind, texts = found.popitem()
    if kind in (Format.DELIMITED, Format.JSON_LINES):
        return Files(kind, [replace(text, fallback=legacy) for text in texts])
    return Files(kind, [Text(plain(text, scratch)) for text in texts])


def _head(text: Text) -> bytes:
    head = b""
    for piece in text.read(size=_HEAD):
        if len(head := head + piece) >= _HEAD:
            break
    return head


def _identify(blob: Blob, settings: TableSettings) -> tuple[Format | None, Text]:
    head = _head(text := Text(blob))
    if packing := packing_of(blob, head):
        head = _head(text := Text(blob, packing))
    for magic, kind in _BINARY.items():
        if re.match(magic, head):
            return kind, text
    for magic, what in _UNSUPPORTED.items():
        if re.match(magic, head):
            raise InputError(f"{blob.name} is {what}.")
    if encoding := wide_encoding(head) or settings.encoding:
        head = _head(text := replace(text, encoding=encoding))
    elif (
        settings.delimiter is None
        and 50 * (len(head) - len(head.translate(None, _CONTROLS))) > len(head) + 50
    ):
        raise InputError(
            f"{blob.name} is a binary file of an unknown kind. "
            "LIBSVM, CSV, TSV, JSON Lines, Parquet, Arrow and .npz can be read."
        )
    text = replace(text, marked=head.startswith(codecs.BOM_UTF8), returns=b"\r" in head and b"\n" not in head)
    whole, head = len(head) < _HEAD, head.removeprefix(codecs.BOM_UTF8)
    if whole and not head.strip():
        return None, text
    if re.match(rb'\s*(\[\s*)?\{\s*"', head):
        _check_json_lines(text)
        return Format.JSON_LINES, text
    if settings.delimiter is None and _is_vowpal_wabbit(head.splitlines()[: None if whole else -1]):
        raise InputError(
            f"{blob.name} is Vowpal Wabbit text. Save it as LIBSVM, or as a table with a column for each "
            "feature. If it is a table already, give --delimiter."
        )
    return Format.LIBSVM if settings.delimiter is None and _is_libsvm(head) else Format.DELIMITED, text


def _check_json_lines(text: Text) -> None:
    first = next(filter(bytes.strip, whole_lines(text.read(size=_HEAD)))).strip().splitlines()[0]
    with suppress(ValueError, RecursionError):
        if isinstance(json.loads(text.decode(first, 1)[0]), dict):
            return
    raise InputError(
        f"{text.blob.name} is JSON, but not one object a line. Save the table as JSON Lines, CSV or Parquet."
        + " If it is not in UTF-8, give --encoding." * (not first.isascii())
    )


def _is_vowpal_wabbit(lines: Sequence[bytes]) -> bool:
    """A table with bars between its cells would have a header, or no spaces within them."""
    sample = [line.strip()[:1000] for line in lines[:100] if line.strip()]
    matches = [bool(_VOWPAL_WABBIT.fullmatch(line)) for line in sample]
    return any(matches[:1]) and 2 * sum(matches) > len(sample)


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
