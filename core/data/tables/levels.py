"""The distinct values of a column with their counts, in bounded memory.

Past the bound, those with the lowest hashes are kept. Their counts are exact, and they are the same however
the rows were ordered or dealt. As a uniform sample of the values, they also tell how many there are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lambda_admm.core.arrays import Ints, Mask
from lambda_admm.core.data.tables.cells import Words
from lambda_admm.core.data.tables.strings import Hashes, Strings
from lambda_admm.core.kernel.tables import backend
from lambda_admm.core.record import Record

TOP = 2**63 - 1


class Levels(Record):
    """One entry for each spelling. After `merge` they are distinct, and ascend by key."""

    keys: Hashes
    spellings: Hashes | None  # None if each is its own key
    counts: Ints
    offsets: NDArray[np.int32]  # these two are the buffers of `words`
    data: NDArray[np.uint8]
    ceiling: int = TOP  # every key below it is here

    @classmethod
    def of(cls, words: Words, seed: int) -> "Levels":
        spellings = None if words.keys is words.text else words.text.hashes(seed)
        return cls._made(words.keys.hashes(seed), spellings, words.counts, words.text.array, TOP)

    @classmethod
    def none(cls) -> "Levels":
        nothing = np.empty(0, np.int64)
        return cls(nothing, None, nothing, np.zeros(1, np.int32), np.empty(0, np.uint8))

    @classmethod
    def merge(cls, parts: Sequence["Levels"], limit: int) -> "Levels":
        """All of them together, cut down to at most `limit` entries."""
        ceiling, keys = min(part.ceiling for part in parts), np.concatenate([part.keys for part in parts])
        # Many keys may lie past the ceiling, and the rest are sorted sooner without them.
        below = None if ceiling == TOP else np.flatnonzero(keys < ceiling)
        order, keys = backend.sort_keys(keys if below is None else keys.take(below))
        order, spellings = order if below is None else below.take(order), None
        new = _changes(keys)
        if any(part.spellings is not None for part in parts):
            spellings = np.concatenate([p.keys if p.spellings is None else p.spellings for p in parts])[order]
            if _changes(spellings)[~new].any():
                again = np.lexsort((spellings, keys))
                order, spellings = order[again], spellings[again]
                new |= _changes(spellings)
        firsts = np.flatnonzero(new)
        totals = np.append(0, np.concatenate([part.counts for part in parts]).take(order).cumsum())
        counts = np.diff(totals.take(firsts), append=totals[-1])
        if len(firsts) > limit:
            ceiling = int(keys[firsts[limit]])
            firsts = firsts[: np.searchsorted(keys[firsts], ceiling)]
        words = pa.concat_arrays([part.words for part in parts]).take(order[firsts])
        spellings = None if spellings is None else spellings[firsts]
        return cls._made(keys[firsts], spellings, counts[: len(firsts)], words, ceiling)

    @classmethod
    def _made(
        cls, keys: Hashes, spellings: Hashes | None, counts: Ints, words: pa.Array, ceiling: int
    ) -> "Levels":
        text = Strings(words)
        return cls(keys, spellings, counts, text.offsets, np.frombuffer(text.data, np.uint8), ceiling)

    @property
    def words(self) -> pa.Array:
        return pa.StringArray.from_buffers(
            len(self.keys), pa.py_buffer(self.offsets), pa.py_buffer(self.data)
        )

    @property
    def complete(self) -> bool:
        return self.ceiling == TOP

    @property
    def distinct(self) -> int:
        """How many keys the column has; an estimate if they are not `complete`."""
        return round(int(np.count_nonzero(_changes(self.keys))) * TOP / max(1, self.ceiling))

    def take(self, entries: Ints) -> "Levels":
        spellings = None if self.spellings is None else self.spellings[entries]
        return self._made(
            self.keys[entries], spellings, self.counts[entries], self.words.take(entries), self.ceiling
        )

    def page(self, floor: int, limit: int) -> "Levels":
        """At most `limit` entries, from this key on."""
        first = int(np.searchsorted(self.keys, floor))
        ceiling = int(self.keys[first + limit]) if first + limit < len(self.keys) else self.ceiling
        return replace(self.take(np.arange(first, np.searchsorted(self.keys, ceiling))), ceiling=ceiling)

    def by_key(self) -> "Levels":
        """One entry for each key, under its commonest spelling."""
        if (new := _changes(self.keys)).all():
            return self
        firsts = np.flatnonzero(new)
        table = pa.table({"key": self.keys, "rarity": -self.counts, "word": self.words})
        order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy()
        return replace(self.take(order[firsts]), counts=np.add.reduceat(self.counts, firsts))


def _changes(values: Hashes) -> Mask:
    """Which differ from the one before."""
    changes = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return changes
