"""One line of LIBSVM text: the fallback for the C parser, and the only place that words its refusals."""

import math
import re

import numpy as np

from lambda_admm.core.kernel.storage import SparseRows

# The model holds a coefficient for every index, so a stray identifier must not pass for one.
MAX_INDEX = 100_000_000

_NUMBER = re.compile(rb"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_NOT_FINITE = re.compile(rb"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_LABEL_LIST = re.compile(rb"\d+(?:,\d+)+")
_QUERY = re.compile(rb"qid:-?\d+")
_TOKEN = re.compile(rb"[^ \t]+")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_FOREIGN = {
    (b"\xff\xfe", b"\xfe\xff"): "this is UTF-16 text. Save it as UTF-8.",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"PK\x03\x04"): "this is compressed. Unpack it.",
}


class BadLine(Exception):
    """Why a line was refused, and the offset of its first byte."""

    def __init__(self, reason: str, offset: int = 0) -> None:
        super().__init__(reason)
        self.offset = offset


def parse_libsvm(text: bytes | memoryview) -> SparseRows:
    """The rows in some whole lines, each sorted by index. Raises `BadLine` for the first bad one."""
    indptr, labels = [0], []
    indices: list[int] = []
    values: list[float] = []
    offset = 0
    for line in bytes(text).splitlines(keepends=True):
        try:
            row = _parse_line(line.rstrip(b"\r\n"))
        except BadLine as error:
            raise BadLine(str(error), offset) from None
        offset += len(line)
        if row is not None:
            label, entries = row
            labels.append(label)
            indices.extend(order := sorted(entries))
            values.extend(entries[index] for index in order)
            indptr.append(len(indices))
    return SparseRows(
        np.array(indptr, np.int64),
        np.array(indices, np.int32),
        np.array(values, float),
        np.array(labels, float),
    )


def _parse_line(line: bytes) -> tuple[float, dict[int, float]] | None:
    # A byte-order mark may open any line: joined files keep theirs.
    tokens = _TOKEN.findall(line.removeprefix(_BYTE_ORDER_MARK).partition(b"#")[0])
    if not tokens:
        return None
    label = _parse_label(tokens.pop(0))
    if tokens and _QUERY.fullmatch(tokens[0]):
        del tokens[0]
    entries: dict[int, float] = {}
    for token in tokens:
        digits, _, number = token.partition(b":")
        if not digits.isdigit() or (value := _parse_number(number, token)) is None:
            raise BadLine(f"expected index:value, found {_quote(token)}.")
        index = int(digits.lstrip(b"0")[:20] or b"0")
        if index > MAX_INDEX:
            raise BadLine(
                f"the index in {_quote(token)} is past the limit of {MAX_INDEX:,}. "
                "Renumber or hash the features."
            )
        if index in entries:
            raise BadLine(f"index {index} occurs twice. Keep one entry, or add the two up.")
        entries[index] = value
    return label, entries


def _parse_label(token: bytes) -> float:
    label = _parse_number(token, token)
    if label is not None:
        return label
    for signatures, reason in _FOREIGN.items():
        if token.startswith(signatures):
            raise BadLine(reason)
    if _LABEL_LIST.fullmatch(token):
        raise BadLine(
            f"expected one label, found {_quote(token)}. Multilabel data is not supported: "
            "fit each label on its own. If this is a table, give it a .csv name."
        )
    raise BadLine(f"expected a numeric label, found {_quote(token)}. A line reads: label index:value …")


def _parse_number(text: bytes, token: bytes) -> float | None:
    if not (_NUMBER.fullmatch(text) or _NOT_FINITE.fullmatch(text)):
        return None
    if not math.isfinite(value := float(text)):
        raise BadLine(f"{_quote(token)} is NaN or infinite. Replace the value, or remove the row.")
    return value


def _quote(token: bytes) -> str:
    text = token[:40].decode(errors="backslashreplace") + "…" * (len(token) > 40)
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'
