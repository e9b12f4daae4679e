"""What a column is, evaluated from its profile. docs/data.md states these rules for users."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lambda_admm.core.errors import InputError
from lambda_admm.data.tables.cells import MISSING_NUMBER, TRUTH, among, category_key
from lambda_admm.data.tables.encoding import CATEGORY, Column
from lambda_admm.data.tables.notations import NUMBER
from lambda_admm.data.tables.profile import MAX_CATEGORIES, MAX_CATEGORY_LENGTH, Evidence, Profile, Summary

_FEW = 10  # so many distinct texts are categories, however short the table
_FEW_STRAYS = 5
_FEW_CODES = 20
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|guid)|id[\W_].*|index|idx|row([\W_]?(id|num|number|names?))?|#|no\."
    r"|unnamed: \d+)|.*[a-z0-9](Id|ID)"
)


@dataclass(frozen=True)
class Unused:
    """A column that is left out, and why."""

    reason: str


EMPTY = Unused("having no values")
NESTED = Unused("holding lists, records or raw bytes")
IDENTIFIER = Unused("ids or row numbers (--use COLUMN keeps one)")
FREE_TEXT = Unused("ids or free text, whose values mostly differ (--use COLUMN keeps one as categories)")
OVERSIZED = Unused(
    f"text with over {MAX_CATEGORIES:,} values, or one of over {MAX_CATEGORY_LENGTH} characters"
)


def feature(profile: Profile, *, categorical: bool, wanted: bool, unnamed: bool) -> Column | Unused:
    """`categorical` and `wanted` are the user's word; `unnamed` is for a first column with an empty name."""
    if not profile.scalar:
        return NESTED
    if not profile.present:
        return EMPTY
    categorical = categorical or all(map(pa.types.is_dictionary, profile.types))
    id_like = not (wanted or categorical) and (unnamed or bool(_ID_NAME.fullmatch(profile.name)))
    if not categorical and (kind := _notation(profile, strict=not id_like)):
        numbered = id_like and kind == NUMBER.kind and profile.plain and _could_be_distinct(profile.summary)
        return IDENTIFIER if numbered else Column(profile.name, kind)
    if profile.counts is None:
        if categorical or wanted:
            raise InputError(f"Column {profile.name!r} is {OVERSIZED.reason}, which is the limit. Drop it.")
        return OVERSIZED
    column = categories(profile)
    distinct = len(column.categories)
    if not (wanted or categorical) and 2 * distinct > profile.present and distinct > (1 if id_like else _FEW):
        return FREE_TEXT
    return column


def target(profile: Profile, *, classifies: bool, categorical: bool, typed: bool) -> Column:
    """Classes that would not come back from a number as they were given stay text."""
    name, evidence = profile.name, profile.evidence[NUMBER]
    if not profile.scalar:
        raise InputError(f"The target {name!r} is a column {NESTED.reason}. It must hold one value a row.")
    if not classifies:
        if kind := _notation(profile, strict=True):
            return Column(name, kind)
        example = evidence.examples.get("neither")
        found = f"holds {example.text!r} at {example.place}" if example else "holds none"
        raise InputError(
            f"This loss needs numbers, but the target {name!r} {found}. "
            "To predict classes, use the logistic or the multinomial loss."
        )
    if profile.counts is None:
        raise InputError(f"The target {name!r} has too many values to be classes. Try --loss squared.")
    stored = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in profile.types)
    as_given = typed and not all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in stored)
    as_given |= any(re.fullmatch(r"0\d+|\d{16,}", word) for word in profile.counts)
    if not (categorical or as_given):
        if profile.kind == NUMBER.kind:
            return Column(name, NUMBER.kind)
        if "neither" in evidence.examples and _has_strays(profile, evidence):
            raise _stray(name, evidence)
    column = categories(profile)
    return Column(name, CATEGORY, categories=sorted(column.categories))


def categories(profile: Profile) -> Column:
    """Each category goes by its commonest spelling."""
    assert profile.counts is not None
    groups = spellings(profile.counts)
    return Column(profile.name, CATEGORY, categories=[groups[key][0] for key in sorted(groups)])


def spellings(counts: Mapping[str, int]) -> dict[str, list[str]]:
    """The spellings of each category, commonest first."""
    groups = defaultdict(list)
    for word in sorted(counts, key=lambda word: (-counts[word], word)):
        groups[category_key(word)].append(word)
    return groups


def looks_like_row_numbers(summary: Summary) -> bool:
    in_sequence = summary.high - summary.low + 1 == summary.count > _FEW and summary.low in (0, 1)
    return in_sequence and summary.whole and summary.mean == (summary.low + summary.high) / 2


def _could_be_distinct(summary: Summary) -> bool:
    return summary.whole and summary.high - summary.low + 1 >= summary.count > 2


def _notation(profile: Profile, strict: bool) -> str | None:
    """The kind, if all cells are numbers or all dates. With `strict`, a near miss is refused."""
    if profile.kind:
        return profile.kind
    if profile.counts and all(word.lower() in TRUTH for word in profile.counts):
        return NUMBER.kind
    for evidence in profile.evidence.values():
        if strict and "neither" in evidence.examples and _has_strays(profile, evidence):
            raise _stray(profile.name, evidence)
    return None


def _has_strays(profile: Profile, evidence: Evidence) -> bool:
    """Whether the cells that a notation cannot read are typos or markers, rather than categories."""
    rare = evidence.read >= 9 * evidence.unread
    if not evidence.read or profile.counts is None:
        return rare
    words = pa.array(list(profile.counts), pa.string())
    read = ~np.isnan([evidence.notation.parse(words, style) for style in evidence.notation.styles]).all(
        axis=0
    )
    readable, strays = (
        words.filter(mask).to_pylist() for mask in (read, ~read & ~among(words, MISSING_NUMBER))
    )
    # Such as 0, 1, 2 and 3+.
    codes = len(words) <= _FEW_CODES and all(word.isdigit() for word in readable)
    if codes and all(profile.counts[word] > 1 for word in strays):
        return False
    mostly = evidence.read > evidence.unread or len(readable) > _FEW_CODES
    return rare or (mostly and len(strays) <= min(_FEW_STRAYS, len(readable)))


def _stray(name: str, evidence: Evidence) -> InputError:
    example, kind = evidence.examples["neither"], evidence.notation.kind
    return InputError(
        f"{example.place}: {example.text!r} in column {name!r} is not a {kind}, though {evidence.read:,} of "
        f"its {evidence.read + evidence.unread:,} values are. Correct it, or give one of "
        f"--missing {example.text!r}, --categorical {name!r} and --drop {name!r}."
    )
