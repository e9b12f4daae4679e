"""The loops that read tables, in every build and in NumPy, against plain Python."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambda_admm.core.data.tables import quotes
from lambda_admm.core.kernel import fallback, tables, tables_fallback, tables_native
from lambda_admm.core.kernel.tables_fallback import HASHED_BYTES, Slot
from support.kernels import backend, needs_native  # noqa: F401

both = pytest.mark.parametrize("loops", [tables_fallback, pytest.param(tables_native, marks=needs_native)])


@needs_native
def test_the_c_library_is_used():
    assert tables.backend is tables_native


@needs_native
@given(st.lists(st.binary(max_size=20) | st.just(bytes(range(256)) * 9)), st.integers(0, 2**63 - 1))
def test_hashes_and_traits_agree(words, seed):
    assert HASHED_BYTES < 256 * 9
    strings = b"".join(words), np.cumsum([0, *map(len, words)], dtype=np.int32)
    for name, last in ("hash_strings", seed), ("string_traits", bytes(1 << b % 8 for b in range(256))):
        ours, theirs = (getattr(loops, name)(*strings, last) for loops in (tables_native, tables_fallback))
        assert ours.tolist() == theirs.tolist()


@needs_native
@given(st.text('""",\n\r \ta', max_size=40), st.sampled_from(", \t"), st.booleans())
def test_quotes_are_followed_alike(text, delimiter, inside):
    ours, theirs = (
        loops.follow_quotes(text.encode(), quotes._roles(delimiter), inside)
        for loops in (tables_native, tables_fallback)
    )
    assert (ours[0].tolist(), *ours[1:]) == (theirs[0].tolist(), *theirs[1:])


@both
@pytest.mark.parametrize("size", [0, 1, 2, 3000])
@pytest.mark.parametrize(("low", "high"), [(0, 2**63), (2**63 - 900, 2**63), (5, 6)])
def test_keys_are_sorted_and_found(loops, size, low, high):
    known, others = np.random.default_rng(size).integers(low, high, (2, size))
    order, ascending = loops.sort_keys(known)
    assert order.tolist() == sorted(range(size), key=known.tolist().__getitem__)
    assert ascending.tolist() == sorted(known.tolist())
    firsts = {key: at for at, key in reversed(list(enumerate(known.tolist())))}
    keys = np.r_[others, known, 0, 2**63 - 1]
    assert loops.KeyIndex(known).find(keys).tolist() == [firsts.get(key, -1) for key in keys.tolist()]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_are_assembled(backend, dtype):  # noqa: F811
    loops, random = tables_fallback if backend is fallback else tables_native, np.random.default_rng(0)
    for hashed, rows in zip((0, 1, 2, 3, 5, 8, 26, 33), (1, 31, 32, 33, 70, 64, 70, 70), strict=True):
        numbers = (random.normal(size=(3, rows)) * random.integers(2, size=(3, rows))).astype(dtype)
        flags, levels = random.random(rows) < 0.5, random.integers(-2, 4, rows, np.int32)
        places = np.sort(random.random((rows, 5)).argsort()[:, :2]).T.astype(np.int32)
        shared = random.integers(-1, 40, (hashed, rows), np.int32)
        slots = [
            Slot(0, None, numbers[0]),
            Slot(1, None, flags),
            Slot(2, levels),
            Slot(6, places, numbers[1:]),
        ]
        indptr, indices, values = loops.assemble_rows([*slots, *(Slot(11, s) for s in shared)], hashed, rows)
        assert values.dtype == dtype and indptr[-1] == len(values)
        for row in range(rows):
            entries = [(0, numbers[0, row]), (1, flags[row]), (2 + levels[row], levels[row] >= 0)]
            entries += zip(6 + places[:, row], numbers[1:, row], strict=True)
            entries += sorted(Counter(11 + level for level in shared[:, row] if level >= 0).items())
            span = slice(*indptr[row : row + 2])
            assert list(zip(indices[span], values[span], strict=True)) == [e for e in entries if e[1]]
