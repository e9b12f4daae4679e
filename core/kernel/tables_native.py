"""tables.c behind the interface of tables_fallback.py. All memory is allocated here, by NumPy."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Ints
from lambda_admm.core.kernel.native import address, library
from lambda_admm.core.kernel.storage import contiguous
from lambda_admm.core.kernel.tables_fallback import HASHED_BYTES, Hashes, Slot, value_type

_LINE = 32 * (4 + 8)  # bytes, as in tables.c


def _call(name: str, *arguments: np.ndarray | bytes | int) -> None:
    def passed(each: np.ndarray | bytes | int) -> object:
        if isinstance(each, np.ndarray):
            return ctypes.c_void_p(address(each))
        return each if isinstance(each, bytes) else ctypes.c_int64(each)

    getattr(library, name)(*map(passed, arguments))


def follow_quotes(text: bytes, roles: bytes, inside: bool) -> tuple[Ints, bool, bool]:
    state, ends = np.array([inside, 0, 0], np.int64), np.empty(len(text), np.int64)  # mostly never touched
    _call("la_follow_quotes", text, len(text), roles, state, ends)  # Python ends all bytes with a 0.
    return ends[: state[2]].copy(), bool(state[0]), bool(state[1])


def hash_strings(data: bytes, offsets: Ints, seed: int) -> Hashes:
    hashes = np.empty(len(offsets) - 1, np.int64)
    _call("la_hash_strings", data, contiguous(offsets, np.int32), len(hashes), HASHED_BYTES, seed, hashes)
    return hashes


def string_traits(data: bytes, offsets: Ints, of_byte: bytes) -> NDArray[np.uint8]:
    traits = np.empty(len(offsets) - 1, np.uint8)
    _call("la_string_traits", data, contiguous(offsets, np.int32), len(traits), of_byte, traits)
    return traits


def sort_keys(keys: Hashes) -> tuple[Ints, Hashes]:
    keys, count = contiguous(keys, np.int64), len(keys)
    order, ascending = np.empty(count, np.int64), np.empty(count, np.int64)
    if count:
        low = int(keys.min())
        shift = ((int(keys.max()) - low) // count).bit_length()
        _call("la_sort_keys", keys, count, low, shift, np.zeros(count + 1, np.int32), order, ascending)
    return order, ascending


class KeyIndex:
    def __init__(self, known: Hashes) -> None:
        self._known = contiguous(known, np.int64)
        self._table = np.full(1 << (2 * len(known)).bit_length(), -1, np.int32)
        _call("la_index_keys", self._known, len(known), self._table, len(self._table))

    def find(self, keys: Hashes) -> Ints:
        keys, found = contiguous(keys, np.int64), np.empty(len(keys), np.int32)
        _call("la_find_keys", self._known, self._table, len(self._table), keys, len(keys), found)
        return found


def assemble_rows(slots: Sequence[Slot], hashed: int, rows: int) -> tuple[Ints, Ints, np.ndarray]:
    described: list[tuple[int, int, int, int]] = []
    held = []  # so that any copies outlive the call

    def addresses(array: np.ndarray | None, *types: type) -> Sequence[int]:
        """Of each line."""
        if array is None:
            return ()
        if array.dtype not in types or array.shape[-1] != rows:
            raise ValueError(f"A slot of {rows} rows cannot hold {array.dtype} of shape {array.shape}.")
        held.append(array := np.ascontiguousarray(array))
        return range(start := address(array), start + array.nbytes, max(1, rows * array.itemsize))

    for first, levels, given in slots:
        at_levels, at_values = addresses(levels, np.int32), addresses(given, bool, np.float32, np.float64)
        size = 0 if given is None else given.itemsize
        pairs = zip(at_levels or [0] * len(at_values), at_values or [0] * len(at_levels), strict=True)
        described += [(first, *pair, size) for pair in pairs]
    count, indptr = len(described), np.empty(rows + 1, np.int64)
    indices, values = np.empty(count * rows, np.int32), np.empty(count * rows, value_type(slots))
    table, lines = np.array(described, np.int64), np.zeros(count * _LINE // 8)
    _call("la_assemble_rows", table, count, hashed, rows, lines, values.itemsize, indptr, indices, values)
    return indptr, indices[: indptr[-1]], values[: indptr[-1]]
