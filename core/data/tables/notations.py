"""Numbers and dates as people write them. Each has two styles, which only a whole column can tell apart."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lambda_admm.core.arrays import Floats, Mask

DAY = 86_400

_SPACES = r" \x{a0}\x{202f}\x{2009}"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NAMES = [*_MONTHS, *(month[:3] for month in _MONTHS)]
_ISO_DATE = r"^[1-9]\d{3}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?$"  # which Arrow reads far faster
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9}),?[-/. ] ?(?P<c>\d{1,4})"
    r"(?:,?[t ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>am|pm)?"
    r" ?(?:z|utc|gmt|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)


def as_mask(flags: pa.Array) -> Mask:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def as_floats(array: pa.Array) -> Floats:
    """Nulls become NaN."""
    return pc.cast(array, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _floats_where(valid: pa.Array, text: pa.Array) -> Floats:
    return as_floats(pc.if_else(valid, text, pa.scalar(None, text.type)))


def parse_numbers(text: pa.Array, style: str) -> Floats:
    """NaN where the text is no number. Reads 1,234.5 or 1.234,5, and −5, (5), 5-, $5, 5 € and 5%."""
    mark, group = (r"\.", ",") if style == "point" else (",", r"\.")
    gap = f"[{_SPACES}]?"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}'’{_SPACES}]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    digits = rf"(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)"
    amount = rf"(?:\p{{Sc}}{gap}{digits}|{digits}(?:{gap}\p{{Sc}})?)"
    number = rf"[-+−–]?(?:{amount}|{digits}(?:e[-+]?\d+|{gap}%)|inf|infinity)"
    negative = rf"\p{{Sc}}{gap}[-−]{digits}|\({amount}\)|{amount}-"
    valid = pc.match_substring_regex(text, rf"(?i)^(?:{number}|{negative})$")
    if not valid.true_count:
        return np.full(len(text), np.nan)
    plain = pc.replace_substring_regex(text, rf"[{group}'’{_SPACES})\p{{Sc}}]|^\+", "")
    plain = pc.replace_substring_regex(plain, "[(−–]", "-")
    if pc.ends_with(plain, "-").true_count:
        plain = pc.replace_substring_regex(plain, "^(.+)-$", r"-\1")
    return _floats_where(valid, pc.replace_substring(pc.replace_substring(plain, ",", "."), "%", "e-2"))


def parse_dates(text: pa.Array, style: str) -> Floats:
    """Days since 1970, in UTC where a zone is given; NaN where the text is no date."""
    if pc.match_substring_regex(text, _ISO_DATE).true_count == len(text):
        with suppress(pa.ArrowInvalid):
            return as_floats(text.cast(pa.timestamp("s")).view(pa.int64())) / DAY
    parts = pc.extract_regex(pc.utf8_lower(text), _DATE)
    if parts.null_count == len(parts):
        return np.full(len(text), np.nan)
    field = dict(zip((item.name for item in parts.type), parts.flatten(), strict=True))

    def number(name: str) -> Floats:
        return _floats_where(pc.match_substring_regex(field[name], r"^\d"), field[name])

    def equals(name: str, value: str) -> Mask:
        return as_mask(pc.equal(field[name], value))

    a, b, c = map(number, "abc")
    named_a, named_b = (as_floats(pc.index_in(field[n], pa.array(_MONTH_NAMES))) % 12 + 1 for n in "ab")
    size_a, size_b, size_c = (as_floats(pc.utf8_length(field[name])) for name in "abc")
    year_first = (size_a == 4) & ~np.isnan(a)
    # With dots or a month's name in the middle, the day comes first everywhere.
    month_first = np.isnan(a) | ((style == "month-first") & ~np.isnan(b) & ~equals("mark", ".") & ~year_first)
    year = np.select([year_first, size_c == 4, size_c == 2], [a, c, c + np.where(c < 69, 2000, 1900)], np.nan)
    month = np.where(month_first, np.fmax(a, named_a), np.fmax(b, named_b))
    day = np.select([year_first, month_first], [c, b], a)
    # A version such as 1.2.10 is no date.
    version = equals("mark", ".") & (size_c == 2) & (size_a + size_b < 4)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000) & ~version
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (start.astype("M8[D]").astype(np.int64) for start in (months, months + 1))

    clock = ("hour", "minute", "second", "zone_hour", "zone_minute")
    hour, minute, second, zone_hour, zone_minute = (np.nan_to_num(number(name)) for name in clock)
    valid &= (day <= following - first) & (hour <= 24) & (minute < 60) & (second < 61)
    hour = np.select([equals("half", "am"), equals("half", "pm")], [hour % 12, hour % 12 + 12], hour)
    minute = minute + np.where(equals("sign", "-"), 1, -1) * (60 * zone_hour + zone_minute)
    return np.where(valid, ((first + day - 1) * DAY + 3600 * hour + 60 * minute + second) / DAY, np.nan)


@dataclass(frozen=True)
class Notation:
    kind: str
    setting: str  # the one that fixes the style
    styles: tuple[str, str]
    parse: Callable[[pa.Array, str], Floats]


NUMBER = Notation("number", "decimal", ("point", "comma"), parse_numbers)
DATE = Notation("date", "dates", ("day-first", "month-first"), parse_dates)
NOTATIONS = {notation.kind: notation for notation in (NUMBER, DATE)}
