"""A column's cells as words or as numbers, and which of them are missing."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.data.tables import vectors
from lambda_admm.core.data.tables.notations import DAY, NUMBER, Notation, as_floats, as_mask
from lambda_admm.core.data.tables.strings import DIGIT, NOT_ASCII, SPACE, Strings
from lambda_admm.core.data.tables.table import Batch
from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record

MISSING = frozenset(["", "na", "n/a", "nan", "-nan", "nat", "null", "<na>", "#n/a", "\\n", "?"])
# These may be categories, so they are missing only among numbers and dates.
MISSING_NUMBER = frozenset([
    "none", "nil", "missing", "unknown", "n.a.", "n.a", "n/d", ".", "..", "-", "--", "---", "–", "—",
    "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!",
])  # fmt: skip
TRUTH = ("false", "true")

_PROBE = 16


def type_of(kind: pa.DataType) -> str:
    """What cells of this type are, in a word. `nested` are lists, records and raw bytes."""
    return "nested" if isinstance(kind, pa.BaseExtensionType) else _type_of(kind)


@lru_cache(1 << 10)
def _type_of(kind: pa.DataType) -> str:
    types = pa.types
    if types.is_dictionary(kind):
        return type_of(kind.value_type)
    for word, tests in {
        "numbers": (types.is_integer, types.is_floating),
        "booleans": (types.is_boolean,),
        "decimals": (types.is_decimal,),
        "durations": (types.is_duration,),
        "dates": (types.is_timestamp, types.is_date),
        "nothing": (types.is_null,),
        "vectors": (vectors.is_vector,),
        "nested": (
            types.is_nested,
            types.is_interval,
            types.is_binary,
            types.is_large_binary,
            types.is_binary_view,
        ),
    }.items():
        if any(test(kind) for test in tests):
            return word
    return "nested" if isinstance(kind, pa.FixedSizeBinaryType) else "text"


def is_text(array: pa.Array) -> bool:
    """Whether the cells are read by way of their text."""
    return pa.types.is_dictionary(array.type) or type_of(array.type) in ("text", "nothing")


def is_scalar(array: pa.Array) -> bool:
    return type_of(array.type) not in ("nested", "vectors")


def among(text: Strings, words: Collection[str], chosen: Mask | None = None) -> Mask:
    """Which strings are one of these lower-case words, in any case."""
    found = (text.lengths <= max(map(len, words))) | text.having(NOT_ASCII)
    if not any(map(str.isdigit, "".join(words))):
        found &= ~text.having(DIGIT)
    if chosen is not None:
        found &= chosen
    if found.any():
        found[found] = as_mask(
            pc.is_in(pc.utf8_lower(text.select(found)), pa.array(list(words), pa.string()))
        )
    return found


@dataclass(frozen=True)
class Words:
    """Cells as a dictionary. Two words may be the same, once trimmed; none is unused or missing."""

    text: Strings
    codes: Ints  # of each cell's word; one past the last for a missing cell
    counts: Ints  # of each word
    verbatim: bool

    @cached_property
    def keys(self) -> Strings:
        return self.text if self.verbatim else self.text.keys()

    def spread(self, values: np.ndarray, missing: float) -> np.ndarray:
        """From a value for each word to one for each cell."""
        return np.append(values, np.array(missing, values.dtype)).take(self.codes)

    def only(self, kept: Mask) -> "Words":
        """The other words become missing."""
        if kept.all():
            return self
        codes = self.spread(np.where(kept, np.cumsum(kept) - 1, kept.sum()), kept.sum())
        return Words(Strings(self.text.select(kept)), codes, self.counts[kept], self.verbatim)


class Cells(Record):
    """How cells are read."""

    version: int  # of the encoding; from 2 on, full-width forms read as the plain ones
    missing: tuple[str, ...] = ()  # spellings that the user added to `MISSING`
    verbatim: tuple[str, ...] = ()  # columns whose values stay as they are

    @cached_property
    def _missing_words(self) -> frozenset[str]:
        extra = Strings.of([word.strip() for word in self.missing])
        return MISSING | {word.lower() for word in self._folded(extra).array.to_pylist()}

    @cached_property
    def _missing_numbers(self) -> Floats:
        if not self.missing:
            return np.empty(0)
        numbers = NUMBER.parse(pa.array(list(self._missing_words - MISSING), pa.string()), "point")
        return numbers[~np.isnan(numbers)]

    def words(self, array: pa.Array, verbatim: bool = False) -> Words:
        array = as_dictionary(array)
        size = len(array.dictionary)
        indices = array.indices.cast(pa.int64()).fill_null(size) if array.null_count else array.indices
        codes = indices.to_numpy().astype(np.intp, copy=False)
        counts = np.bincount(codes, minlength=size + 1)[:size]
        words = Words(_strings(array.dictionary), codes, counts, verbatim).only(counts > 0)
        if verbatim:
            return words.only(words.text.lengths > 0)
        text = self._trimmed(words.text)
        return Words(text, words.codes, words.counts, False).only(~among(text, self._missing_words))

    def levels(self, batch: Batch, name: str, parts: Sequence[str] = ()) -> Words:
        """The words of a column, or of the cross of some `parts`: their keys, with colons between."""
        for column in parts or [name]:
            check_scalar(batch, column)
        if not parts:
            return self.words(batch.cells[name], name in self.verbatim)
        return reduce(_crossed, map(_escaped, (self.levels(batch, part) for part in parts)))

    def plain(self, array: pa.Array | Words) -> Floats | None:
        """The numbers, NaN where missing, if the cells are typed or are as a program prints them."""
        if isinstance(array, Words):
            values = _cast(array.text.array)
            return None if values is None else array.spread(self._without_markers(values), np.nan)
        if pa.types.is_dictionary(array.type):
            return self.plain(self.words(array))
        if not is_text(array):
            return self._without_markers(_typed_numbers(array))
        if _cast(self._nulled(array[:_PROBE])) is None:
            return None
        # A cast that fails is slow, so the usual reason is looked for first.
        array = array.cast(pa.string())
        values = _cast(array) if pc.min(pc.binary_length(array)).as_py() else None
        values = _cast(self._nulled(array)) if values is None else values
        return None if values is None else self._without_markers(values)

    def absent(self, batch: Batch, name: str) -> Mask:
        """Which cells are missing."""
        if name not in self.verbatim and (values := self.plain(batch.cells[name])) is not None:
            return np.isnan(values)
        words = self.levels(batch, name)
        return words.codes == len(words.text)

    def numbers(self, array: pa.Array, notation: Notation, style: str) -> tuple[Floats, Mask]:
        """The values, NaN where missing, and which cells cannot be read as finite values."""
        direct = not is_text(array) or (notation, style) == (NUMBER, "point")
        if direct and (values := self.plain(array)) is not None:
            return values, np.isinf(values)
        words = self.words(array)
        text = words.text.array
        values = notation.parse(text, style)
        if notation is NUMBER:
            values = np.fmax(values, as_floats(pc.index_in(pc.utf8_lower(text), pa.array(TRUTH))))
        bad = ~np.isfinite(values) & ~among(words.text, MISSING_NUMBER)
        return words.spread(self._without_markers(values), np.nan), words.spread(bad, False)

    def _folded(self, text: Strings) -> Strings:
        return text.plain_forms() if self.version > 1 else text

    def _trimmed(self, text: Strings) -> Strings:
        if not text.any_traits & (SPACE | NOT_ASCII):
            return text
        return Strings(pc.utf8_trim_whitespace(self._folded(text).array))

    def _nulled(self, array: pa.Array) -> pa.Array:
        text = self._trimmed(_strings(array))
        present = pa.py_buffer(np.packbits(~among(text, self._missing_words), bitorder="little"))
        return pa.StringArray.from_buffers(
            len(text), pa.py_buffer(text.offsets), pa.py_buffer(text.data), present
        )

    def _without_markers(self, values: Floats) -> Floats:
        markers = self._missing_numbers
        return np.where(np.isin(values, markers), np.nan, values) if len(markers) else values


def as_dictionary(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return array
    return pc.dictionary_encode(array if pa.types.is_integer(array.type) else array.cast(pa.string()))


def check_scalar(batch: Batch, name: str) -> None:
    if not is_scalar(array := batch.cells[name]):
        raise InputError(f"{batch.file.name}: column {name!r} holds {array.type}, not single values.")


def _strings(array: pa.Array) -> Strings:
    array = array.cast(pa.string())
    return Strings(array.fill_null("") if array.null_count else array)


def _cast(text: pa.Array) -> Floats | None:
    with suppress(pa.ArrowInvalid):
        pc.cast(text[:_PROBE], pa.float64())
        return as_floats(text)
    return None


def _escaped(words: Words) -> Words:
    """As a part of a cross, in which a missing cell is an empty word."""
    keys = pc.replace_substring(pc.replace_substring(words.keys.array, "\\", "\\\\"), ":", "\\:")
    return Words(Strings(pa.concat_arrays([keys, pa.array([""])])), words.codes, words.counts, True)


def _crossed(first: Words, second: Words) -> Words:
    pairs = pc.dictionary_encode(pa.array(first.codes * len(second.text) + second.codes))
    left, right = np.divmod(pairs.dictionary.to_numpy(), len(second.text))
    text = pc.binary_join_element_wise(first.text.array.take(left), second.text.array.take(right), ":")
    codes = pairs.indices.to_numpy().astype(np.intp)
    return Words(Strings(text), codes, np.bincount(codes), True)


def _typed_numbers(array: pa.Array) -> Floats:
    """Dates become days since 1970, and durations seconds."""
    if pa.types.is_decimal(array.type):
        return as_floats(pc.cast(array, pa.string()))  # The direct cast is not correctly rounded.
    if not pa.types.is_temporal(array.type):
        return as_floats(array)
    if pa.types.is_date(array.type):
        array = pc.cast(array, pa.timestamp("ms"))
    seconds = as_floats(array.view(pa.int64())) / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[array.type.unit]
    return seconds / DAY if pa.types.is_timestamp(array.type) else seconds
