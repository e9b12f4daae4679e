"""How to read a table. Every choice but the target is detected where it is not given."""

import codecs
from dataclasses import dataclass

from lambda_admm.core.errors import InputError
from lambda_admm.core.options import Options, option

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class TableSettings(Options):
    """A column is given by its name, or by its position: 1 is the first and -1 the last."""

    target: str | None = option(None, "The column to predict, by name or position (-1 is the last).")
    weight: str | None = option(None, "The column that holds each row's weight.")
    offset: str | None = option(None, "The column that is added to each row's margin.")
    exposure: str | None = option(None, "The column whose logarithm is added to each row's margin.")
    folds_by: str | None = option(None, "Keep rows with the same value of this column in one fold.")
    drop: tuple[str, ...] = option((), "Columns to leave out.")
    use: tuple[str, ...] = option((), "Columns to use although they look like ids or free text.")
    categorical: tuple[str, ...] = option((), "Columns to read as categories, whatever they hold.")
    verbatim: tuple[str, ...] = option(
        (), "Columns to read as categories, with their values exactly as they are."
    )
    cross: tuple[str, ...] = option(
        (), "Add a category for each pair of values of two columns, given as A:B."
    )
    hash: int | None = option(
        None, "Hash all categories into 2^this shared features.", at_least=1, at_most=28
    )
    min_count: int | None = option(
        None, "Pool a column's values that occur fewer times than this.", at_least=1
    )
    missing: tuple[str, ...] = option((), "More spellings of a missing value, such as -999.")
    header_line: int | None = option(None, "The line that names the columns; 0 if none does.", at_least=0)
    delimiter: str | None = option(None, "What separates a table's columns: one character, tab or space.")
    decimal: str | None = option(None, "The decimal mark.", choices=("point", "comma"))
    dates: str | None = option(None, "How to read 01/02/2024.", choices=("day-first", "month-first"))
    encoding: str | None = option(None, "The text's encoding, such as cp1251 or shift_jis.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset is not None and self.exposure is not None:
            raise InputError(
                "Give --offset or --exposure, not both: an exposure is an offset of its logarithm."
            )
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f"delimiter must be one ASCII character, tab or space, not {mark!r}.")
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"{self.encoding!r} is not a known encoding. Try one such as utf-8, cp1252 or shift_jis."
                ) from None

    @property
    def separator(self) -> str | None:
        """The delimiter as a character."""
        return None if self.delimiter is None else DELIMITER_NAMES.get(self.delimiter, self.delimiter)
