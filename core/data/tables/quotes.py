"""Which line breaks of delimited text end a row, and which are within quotes, without parsing the cells.

Only a run of quotes of odd length changes anything. At the start of a cell it opens quotes or closes them,
whichever applies. Anywhere else it closes them or is plain text, as in `5" disk`: either way none are open.
"""

import numpy as np

from lambda_admm.core.arrays import Ints, Mask

_QUOTE, _SPACE, _FEED, _RETURN = b'" \n\r'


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
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == _FEED) + 1
    if delimiter is None:
        return ends, False
    stops, states = _runs(text, delimiter, inside)
    return ends[~states[np.searchsorted(stops, ends)]], bool(states[-1])


def close_their_cells(text: bytes, delimiter: str) -> bool:
    """Whether every quote that is opened is closed, and at the end of a cell. The text ends a line."""
    stops, states = _runs(text, delimiter, False)
    following = np.frombuffer(text, np.uint8)[stops[states[:-1] & ~states[1:]]]
    return not states[-1] and bool(np.isin(following, [ord(delimiter), _FEED, _RETURN]).all())


def _runs(text: bytes, delimiter: str, inside: bool) -> tuple[Ints, Mask]:
    """The offset after each odd run, and whether quotes are open before the first and after each."""
    if b'"' not in text:
        return np.empty(0, np.int64), np.array([inside])
    data = np.frombuffer(b"\n" + text + b"\n", np.uint8)
    quotes = data == _QUOTE
    starts, stops = np.flatnonzero(quotes[1:] != quotes[:-1]).reshape(-1, 2).T
    odd = (stops - starts) % 2 == 1
    starts, stops = starts[odd], stops[odd]
    before = data[starts]  # which is one byte ahead of the text
    if delimiter != " " and (spaced := before == _SPACE).any():
        solid = np.flatnonzero(data != _SPACE)
        before[spaced] = data[solid[np.searchsorted(solid, starts[spaced]) - 1]]
    opening = np.isin(before, [_FEED, _RETURN, *(b" \t" if delimiter == " " else delimiter.encode())])
    toggles = np.cumsum(np.append(inside, opening))
    at_last_close = np.maximum.accumulate(np.where(np.append(True, opening), 0, toggles))
    return stops, (toggles - at_last_close) % 2 == 1
