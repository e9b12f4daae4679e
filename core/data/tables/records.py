"""Delimited text, one record at a time. It is slow, but reads anything and knows the line it is on."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lambda_admm.core.data.sources.libsvm import MAX_LINE
from lambda_admm.core.errors import InputError


class Row(NamedTuple):
    cells: list[str]
    line: int
    following: int  # the line after it
    size: int  # in characters

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def is_comment(self) -> bool:
        """A row may begin with #ff0000 or #N/A, so a bare # marks only a line with no delimiter."""
        first = self.cells[0].strip()
        return first == "#" or first.startswith(("# ", "##") if len(self.cells) > 1 else "#")


class OpenQuote(InputError):
    """A quote would swallow the rows after it."""


def records(
    chunks: Iterable[bytes], delimiter: str, name: str, line: int = 1, padded: bool = True
) -> Iterator[Row]:
    """The records in some whole lines of UTF-8, empty ones included. Runs of spaces count as one delimiter.

    If the text is `padded`, spaces at the start of a cell are passed over.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    held: list[str] = []  # the lines of the record being read
    size = 0

    def lines() -> Iterator[str]:
        nonlocal size
        for chunk in chunks:
            # Padding, and the end-of-file mark of DOS.
            for text in io.StringIO(chunk.decode().replace("\0", "").replace("\x1a", ""), newline=""):
                if (size := size + len(text)) > MAX_LINE:
                    raise too_long(name, line)
                held.append(text.replace("\t", " ").strip() + "\n" if delimiter == " " else text)
                yield held[-1]

    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=padded):
        if len(held) > 1:
            _check_quotes(held, delimiter, f"{name}, line {line:,}")
        yield Row(cells or [""], line, line + len(held), size)
        line, size = line + len(held), 0
        held.clear()


def too_long(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line:,}: the row is longer than the limit of {MAX_LINE >> 20} MiB. "
        "Is a quote left open?"
    )


def _check_quotes(lines: list[str], delimiter: str, place: str) -> None:
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise OpenQuote(
            f'{place}: a quote opens here and is not closed at the end of a cell. Close it, or write "" '
            "for a quote within quotes."
        ) from None
