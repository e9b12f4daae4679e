"""Which line breaks of delimited text end a row, and which are within quotes, without parsing the cells."""

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.core.kernel.tables import backend
from lambda_admm.core.kernel.tables_fallback import CLOSES, OPENS, PADS

_FEED, _RETURN = b"\n\r"


def line_ends(text: bytes) -> Ints:
    """The offset after each line end of any kind."""
    data = np.frombuffer(text, np.uint8)
    ends = data == _FEED
    if b"\r" in text:
        ends |= (data == _RETURN) & ~np.append(ends[1:], False)
    return np.flatnonzero(ends) + 1


def row_ends(text: bytes, delimiter: str | None, inside: bool = False) -> tuple[Ints, bool]:
    """The offset after each line feed that ends a row, and whether quotes are open after the text.

    The text begins a line, which is `inside` quotes or not. With no delimiter, quotes mean nothing.
    """
    if delimiter is not None and b'"' in text:
        return backend.follow_quotes(text, _roles(delimiter), inside)[:2]
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == _FEED) + 1
    return (ends[:0], True) if inside and delimiter is not None else (ends, False)


def last_row_end(text: bytes, stop: int, delimiter: str | None) -> int:
    """The last of the `row_ends` of text[:stop], which begins a row; 0 if there is none."""
    if delimiter is None or text.find(b'"', 0, stop) < 0:
        return text.rfind(b"\n", 0, stop) + 1
    return int(row_ends(text[:stop], delimiter)[0].max(initial=0))


def close_their_cells(text: bytes, delimiter: str) -> bool:
    """Whether every quote that is opened is closed, and at the end of a cell. The text ends a line."""
    return not any(backend.follow_quotes(text, _roles(delimiter), False)[1:])


def _roles(delimiter: str) -> bytes:
    roles = bytearray(256)
    roles[ord("\t" if delimiter == " " else " ")] = OPENS if delimiter == " " else PADS
    for byte in (_FEED, _RETURN, *delimiter.encode()):
        roles[byte] = OPENS | CLOSES
    return bytes(roles)
