"""Delimited text, one record at a time. It is slow, but reads anything and knows the line it is on."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.sources.libsvm import MAX_LINE
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import BlobFile


class Position(NamedTuple):
    """The start of a line."""

    offset: int = 0
    line: int = 1


class Record(NamedTuple):
    cells: list[str]
    start: Position
    end: Position

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def is_comment(self) -> bool:
        """A row may begin with #ff0000 or #N/A, so a bare # marks only a line with no delimiter."""
        first = self.cells[0].strip()
        return first == "#" or first.startswith(("# ", "##") if len(self.cells) > 1 else "#")


def records(blob: Blob, delimiter: str, start: Position) -> Iterator[Record]:
    """The records from `start` on, empty lines included. Runs of spaces count as one delimiter."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    raw = BlobFile(blob)
    raw.seek(start.offset)
    held: list[str] = []  # the lines of the record being read
    offset = start.offset

    def lines(file: io.TextIOWrapper) -> Iterator[str]:
        nonlocal offset
        while line := file.readline(MAX_LINE + 1):
            offset += len(line.encode())
            if offset - start.offset > MAX_LINE:
                raise InputError(
                    f"{blob.name}, line {start.line:,}: the row is longer than the limit of "
                    f"{MAX_LINE >> 20} MiB. Is a quote left open?"
                )
            line = line.replace("\0", "").replace("\x1a", "")  # padding, and the end-of-file mark of DOS
            held.append(line.replace("\t", " ").strip() + "\n" if delimiter == " " else line)
            yield held[-1]

    with io.TextIOWrapper(io.BufferedReader(raw, 1 << 18), "utf-8", newline="") as file:
        for cells in csv.reader(lines(file), delimiter=delimiter, skipinitialspace=True):
            if len(held) > 1:
                _check_quotes(held, delimiter, f"{blob.name}, line {start.line:,}")
            end = Position(offset, start.line + len(held))
            yield Record(cells or [""], start, end)
            start = end
            held.clear()


class OpenQuote(InputError):
    """A quote would swallow the rows after it."""


def _check_quotes(lines: list[str], delimiter: str, place: str) -> None:
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise OpenQuote(
            f'{place}: a quote opens here and is not closed at the end of a cell. Close it, or write "" '
            "for a quote within quotes."
        ) from None
