"""Whole arrays of text at once: which kinds of character each string has, its hash, and its key."""

import re
import unicodedata
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lambda_admm.core.arrays import Mask
from lambda_admm.core.kernel.tables import backend
from lambda_admm.core.kernel.tables_fallback import Hashes

# Traits: what a string holds. A test for one spares most strings a slower look.
DIGIT, EXPONENT, INFINITY, LETTER, UPPER, SPACE, MARK, NOT_ASCII = (1 << bit for bit in range(8))

_PLAIN_FORMS = {code: unicodedata.normalize("NFKC", chr(code)) for code in (0x3000, *range(0xFF01, 0xFFEF))}


def _trait(byte: int) -> int:
    character = chr(byte)
    if byte > 127:
        return NOT_ASCII
    if character.isalpha():
        kind = EXPONENT if character in "eE" else INFINITY if character.lower() in "infty" else LETTER
        return kind | UPPER * character.isupper()
    return DIGIT if character.isdigit() else SPACE if character.isspace() else MARK


_TRAITS = bytes(map(_trait, range(256)))


class Strings:
    """An Arrow array of type string with no nulls, and views of its buffers."""

    def __init__(self, array: pa.Array) -> None:
        self.array = array
        _, offsets, data = array.buffers()
        ends = (
            np.frombuffer(offsets, np.int32)[array.offset :][: len(array) + 1]
            if len(array)
            else np.zeros(1, np.int32)
        )
        self.data = b"" if data is None else data[ends[0] : ends[-1]].to_pybytes()
        self.offsets = ends - ends[0]
        self.lengths = np.diff(ends)  # in bytes

    @classmethod
    def of(cls, words: list[str]) -> "Strings":
        return cls(pa.array(words, pa.string()))

    def __len__(self) -> int:
        return len(self.array)

    @cached_property
    def traits(self) -> NDArray[np.uint8]:
        return backend.string_traits(self.data, self.offsets, _TRAITS)

    @cached_property
    def any_traits(self) -> int:
        return int(np.bitwise_or.reduce(self.traits))

    def having(self, traits: int) -> Mask:
        """Which strings have any of these traits."""
        return self.traits & traits > 0 if self.any_traits & traits else np.zeros(len(self), bool)

    def select(self, chosen: Mask) -> pa.Array:
        return self.array if chosen.all() else self.array.filter(pa.array(chosen))

    def hashes(self, seed: int) -> Hashes:
        """MurmurHash64A, less its highest bit. Stored models depend on every detail of this."""
        return backend.hash_strings(self.data, self.offsets, seed)

    def plain_forms(self) -> "Strings":
        """With full-width letters and digits as the ordinary ones."""
        if self.data.isascii() or not any(
            lead in self.data
            for lead in (b"\xef\xbc", b"\xef\xbd", b"\xef\xbe", b"\xef\xbf", b"\xe3\x80\x80")
        ):
            return self
        return self._edited(self.having(NOT_ASCII), lambda text, _: text.translate(_PLAIN_FORMS))

    def keys(self) -> "Strings":
        """What spellings of one category share. Single letters keep their case, as they are often codes."""
        tidy = self._edited(self.having(SPACE | NOT_ASCII), _tidied)
        keys = tidy
        if tidy.any_traits & (UPPER | NOT_ASCII):
            single = pc.equal(pc.utf8_length(tidy.array), 1)
            keys = Strings(pc.if_else(single, tidy.array, pc.ascii_lower(tidy.array)))
            folded = keys.having(NOT_ASCII) & ~single.to_numpy(zero_copy_only=False)
            keys = keys._edited(folded, lambda text, _: text.casefold())
        if tidy.any_traits & MARK and b".0" in keys.data:
            keys = Strings(pc.replace_substring_regex(keys.array, r"^(-?\p{Nd}+)\.0+$", r"\1"))
        return keys

    def separator(self, candidates: str) -> str | None:
        """The first of these characters that no string holds."""
        return next((mark for mark in candidates if mark.encode() not in self.data), None)

    def joined(self, separator: str) -> str:
        return str(pc.binary_join(pa.ListArray.from_arrays([0, len(self)], self.array), separator)[0].as_py())

    def _edited(self, chosen: Mask, edit: Callable[[str, str], str]) -> "Strings":
        """Python's own Unicode rules, applied to the chosen strings joined into one."""
        if not chosen.any():
            return self
        some = Strings(self.select(chosen))
        mark = some.separator("\0\1\2\3") or next(
            filter(None, (some.separator(chr(code)) for code in range(0xF0000, 0x110000)))
        )
        return Strings(
            pc.replace_with_mask(self.array, pa.array(chosen), split(edit(some.joined(mark), mark), mark))
        )


def split(text: str, separator: str) -> pa.Array:
    return pc.split_pattern(pa.array([text], pa.string()), separator).flatten()


def _tidied(text: str, mark: str) -> str:
    text = re.sub(r"\s\s+|[^\S ]", " ", unicodedata.normalize("NFC", text))
    return text.replace(f" {mark}", mark).replace(f"{mark} ", mark).strip()


@lru_cache(1 << 12)
def seed_of(name: str) -> int:
    """The seed with which a column's values are hashed."""
    return int(Strings.of([name]).hashes(0)[0])
