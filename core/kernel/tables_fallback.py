"""The loops that read tables, in NumPy. The docstrings here specify those of tables.c too."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Ints

Hashes = NDArray[np.int64]  # never negative

HASHED_BYTES = 2048  # of a longer string
OPENS, CLOSES, PADS = 1, 2, 4  # a byte's roles: before an opening quote, after a closing one, or passed over

_M, _R = np.uint64(0xC6A4A7935BD1E995), np.uint64(47)
_TAILS = np.array([(1 << 8 * size) - 1 for size in range(8)], np.uint64)


class Slot(NamedTuple):
    """A place where each row may have an entry or, if the arrays have two dimensions, one for each line."""

    first: int  # the feature, to which any level is added
    levels: Ints | None = None
    values: np.ndarray | None = None  # booleans or floats; if None, 1 where the level is not negative


def follow_quotes(text: bytes, roles: bytes, inside: bool) -> tuple[Ints, bool, bool]:
    """The offset after each line feed outside quotes, whether one is left open, and whether one closed early.

    Only a run of quotes of odd length changes anything. At the start of a cell it opens quotes or closes
    them, whichever applies. Anywhere else it closes them or is plain text, as in `5" disk`: either way none
    are open. The text begins a line, `inside` quotes or not. `roles` has those of each of the 256 bytes.
    """
    data, role = np.frombuffer(b"\n" + text + b"\n", np.uint8), np.frombuffer(roles, np.uint8)
    quotes = data == ord('"')
    starts, stops = np.flatnonzero(quotes[1:] != quotes[:-1]).reshape(-1, 2).T
    odd = (stops - starts) % 2 == 1
    starts, stops = starts[odd], stops[odd]
    before = role[data[starts]]  # as the data is one byte ahead of the text
    if (padded := before & PADS > 0).any():
        solid = np.flatnonzero(role[data] & PADS == 0)
        before[padded] = role[data[solid[np.searchsorted(solid, starts[padded]) - 1]]]
    opening = before & OPENS > 0
    toggles = np.cumsum(np.append(inside, opening))
    states = (toggles - np.maximum.accumulate(np.where(np.append(True, opening), 0, toggles))) % 2 == 1
    ends = np.flatnonzero(data[1:-1] == ord("\n")) + 1
    after = role[data[stops[states[:-1] & ~states[1:]] + 1]]
    return ends[~states[np.searchsorted(stops, ends)]], bool(states[-1]), not (after & CLOSES).all()


def hash_strings(data: bytes, offsets: Ints, seed: int) -> Hashes:
    """MurmurHash64A, less its highest bit. Stored models depend on every detail of this."""
    lengths, starts = np.minimum(np.diff(offsets), HASHED_BYTES), offsets[:-1]
    eights = np.ndarray(len(data) + 1, "<u8", data + bytes(8), strides=(1,))  # from every offset on
    hashes = lengths.astype(np.uint64) * _M ^ np.uint64(seed)
    shortest = int(lengths.min(initial=HASHED_BYTES))
    for done in range(0, int(lengths.max(initial=0)) - 7, 8):
        active: slice | Ints = slice(None) if done + 8 <= shortest else np.flatnonzero(lengths >= done + 8)
        block = eights[starts[active] + done] * _M
        hashes[active] = (hashes[active] ^ (block ^ block >> _R) * _M) * _M
    if (rest := lengths & 7).any():
        tails = eights[starts + lengths - rest] & _TAILS[rest]
        hashes = np.where(rest, (hashes ^ tails) * _M, hashes)
    hashes = (hashes ^ hashes >> _R) * _M
    return (hashes ^ hashes >> _R).view(np.int64) & (2**63 - 1)


def string_traits(data: bytes, offsets: Ints, of_byte: bytes) -> NDArray[np.uint8]:
    """For each string, the bitwise or of what a table of 256 has for its bytes."""
    by_byte = np.frombuffer(data.translate(of_byte) + b"\0", np.uint8)
    return np.bitwise_or.reduceat(by_byte, offsets)[:-1] * (np.diff(offsets) > 0)


def sort_keys(keys: Hashes) -> tuple[Ints, Hashes]:
    """The stable order of some hashes, and they in that order."""
    order = np.argsort(keys, kind="stable")
    return order, keys[order]


class KeyIndex:
    """Finds hashes among some that are known."""

    def __init__(self, known: Hashes) -> None:
        order = np.argsort(known, kind="stable")
        self._known, self._positions = np.append(known[order], 2**63 - 1), np.append(order, -1)

    def find(self, keys: Hashes) -> Ints:
        """The first position of each; −1 if it has none."""
        order = np.argsort(keys)  # Searches in order stay in the cache.
        at = np.searchsorted(self._known, keys := keys[order])
        found = np.empty(len(keys), np.int32)
        found[order] = np.where(self._known[at] == keys, self._positions[at], -1)
        return found


def value_type(slots: Sequence[Slot]) -> type[np.floating]:
    wide = any(slot.values is not None and slot.values.dtype == np.float64 for slot in slots)
    return np.float64 if wide else np.float32


def assemble_rows(slots: Sequence[Slot], hashed: int, rows: int) -> tuple[Ints, Ints, np.ndarray]:
    """Row offsets, features and values of the entries that are not 0, in the order of the slots.

    The last `hashed` slots are levels with one first feature. A row's are sorted, and repeats are counted.
    """
    features: list[np.ndarray] = [np.empty((0, rows), np.int32)]
    entries: list[np.ndarray] = [np.empty((0, rows), value_type(slots))]
    for first, levels, given in slots:
        added = np.zeros(rows, np.int32) if levels is None else levels
        features.append(added + first)
        entries.append(added >= 0 if given is None else given)
    indices, values = np.vstack(features, dtype=np.int32).T.copy(), np.vstack(entries).T.copy()
    if hashed:
        shared, counts = indices[:, -hashed:], values[:, -hashed:]
        shared.sort()
        counts[:] = shared >= slots[-1].first
        for slot in np.flatnonzero((same := shared[:, 1:] == shared[:, :-1]).any(axis=0)):
            counts[same[:, slot], slot + 1] += counts[same[:, slot], slot]
            counts[same[:, slot], slot] = 0
    used = values != 0
    return np.append(0, np.cumsum(np.count_nonzero(used, axis=1))), indices[used], values[used]
