"""Find a text table's delimiter and header from its first rows."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from lambda_admm.core.data.names import name_key
from lambda_admm.core.data.streams import Text, count_lines, whole_lines
from lambda_admm.core.data.tables.cells import MISSING, MISSING_NUMBER
from lambda_admm.core.data.tables.delimited import FIGURES
from lambda_admm.core.data.tables.records import OpenQuote, Row, records
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.settings.table import TableSettings

_DELIMITERS = "\t;|,"  # of two that fit equally well the earlier wins, as commas also occur within numbers
_TITLE_ROWS = 10
_SAMPLE_ROWS = 200
_SAMPLE_BYTES = 1 << 18
_READ_BYTES = 1 << 15


class Head:
    """The start of a text, which is read once however often it is gone through, and only as far as needed."""

    def __init__(self, text: Text) -> None:
        self.name, self._text = text.blob.name, text
        self.notes: list[str] = []
        self._unread = whole_lines(text.read(size=_READ_BYTES))
        self._raw: list[bytes] = []

    def __iter__(self) -> Iterator[bytes]:
        """Whole lines in UTF-8."""
        line = 1
        for number in itertools.count():
            if number == len(self._raw):
                if (more := next(self._unread, None)) is None:
                    return
                self._raw.append(more)
            text, note = self._text.decode(self._raw[number], line)
            self.notes += [note] if note and not self.notes else []
            yield text
            line += count_lines(self._raw[number])

    def start(self) -> Iterator[bytes]:
        """As much as a sample may take."""
        return itertools.islice(self, _SAMPLE_BYTES // _READ_BYTES)

    def offset(self, line: int) -> int:
        """Of a line that has been read, or of the next."""
        return sum(map(len, b"".join(self._raw).splitlines(keepends=True)[: line - 1]))


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]  # empty names where there is no header
    line: int  # of the first row of data
    row_size: float  # the usual one
    notes: list[str]


def detect(head: Head, settings: TableSettings, expected: Collection[str]) -> Layout:
    """`expected` are names that the header may hold."""
    first_line = settings.header_line or 1
    if settings.separator:
        delimiter, rows = settings.separator, _sample(head, settings.separator, first_line)
    else:
        samples = {mark: _sample(head, mark, first_line) for mark in _DELIMITERS + " "}
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(samples[mark]))
        if _fit(samples[delimiter]) < 0.5 and _fit(samples[" "]) > 0.8:
            delimiter = " "
        elif not _fit(samples[delimiter]):
            delimiter = ","
        rows = samples[delimiter]
    if not rows:
        next(records(head, delimiter, head.name))  # An open quote may be the reason: let it be named.
        raise InputError(f"{head.name} has no rows from line {first_line:,} on.")
    width = _usual_width(rows)
    if settings.header_line is None:
        at, headed = _find_header(head.name, rows, width, {name_key(name) for name in expected})
    else:
        at, headed = 0, settings.header_line > 0
    first, notes, size = rows[at], [], sum(row.size for row in rows) / len(rows)
    if any(not row.is_comment and not row.cells[0].startswith("sep=") for row in rows[:at]):
        notes.append(
            f"{head.name}: the table begins at line {first.line:,}, and the text above it is passed "
            "over. If that is wrong, give --header-line."
        )
    if headed:
        return Layout(delimiter, _aligned(first.cells, rows[at + 1 :], width), first.following, size, notes)
    if settings.header_line is None:
        notes.append(
            f"{head.name}: line {first.line:,} looks like data, not a header, so the columns are "
            f"called column1 to column{width}. If it is a header, give --header-line {first.line}."
        )
    return Layout(delimiter, [""] * width, first.line, size, notes)


def _sample(head: Head, delimiter: str, first_line: int) -> list[Row]:
    rows: list[Row] = []
    size = 0
    with suppress(OpenQuote):  # With the wrong delimiter, quotes are out of place too.
        for row in records(head, delimiter, head.name):
            if row.line >= first_line and any(map(str.strip, row.cells)):
                rows.append(row)
                size += row.size
                if len(rows) >= _SAMPLE_ROWS or (len(rows) >= 8 and size > _SAMPLE_BYTES):
                    break
    return rows


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of cells. On a tie it is the larger, as titles are short."""
    counts = Counter(len(row.cells) for row in [row for row in rows if not row.is_comment] or rows)
    return max(counts, key=lambda width: (counts[width], width))


def _fit(rows: list[Row]) -> float:
    """The share of the rows that split into one number of cells, above 1."""
    counts = Counter(len(row.cells) for row in rows if not row.is_comment)
    return max((count / counts.total() for width, count in counts.items() if width > 1), default=0)


def _find_header(name: str, rows: list[Row], width: int, expected: set[str]) -> tuple[int, bool]:
    """The first row of the table proper, and whether it is a header."""

    def below(at: int) -> list[Row]:
        return [row for row in rows[at + 1 :] if row.cells != rows[at].cells]  # A header may be repeated.

    usual = sorted(row.filled for row in rows)[len(rows) // 2]
    full = [at for at, row in enumerate(rows) if 2 * row.filled > usual and len(row.cells) >= width]
    # A comment is the header only if data follows it, as numpy.savetxt writes one.
    at = next((at for at in full if not rows[at].is_comment or _heads_data(rows[at], below(at))), 0)
    if _names_columns(rows[at], below(at), expected):
        return at, True
    # A spreadsheet pads its title to the width of the table, so the header may be a fuller row further down.
    for later in range(at + 1, min(at + _TITLE_ROWS, len(rows))):
        row = rows[later]
        if row.filled > max(above.filled for above in rows[at:later]):
            words = not any(FIGURES.fullmatch(cell.strip()) for cell in row.cells)
            if _names_columns(row, below(later), expected) or (words and _labels(row, below(later))):
                return later, True
    if not _is_data(rows[at], below(at)):
        return at, True
    if at == 0 or (above := rows[at - 1]).is_comment or above.filled == 1:
        return at, False
    if len(above.cells) >= width - 1 and not _is_data(above, rows[at:]):
        return at - 1, True
    raise InputError(
        f"{name}, line {above.line:,}: found {above.filled:,} cells, but the rows below have "
        f"{width:,}. Fix the line, or give --header-line or --delimiter."
    )


def _heads_data(row: Row, below: list[Row]) -> bool:
    return bool(below) and not below[0].is_comment and _is_data(below[0], below[1:])


def _column(rows: list[Row], position: int) -> list[str]:
    cells = (row.cells[position].strip() for row in rows if position < len(row.cells))
    return [cell for cell in cells if cell.lower() not in MISSING and cell.lower() not in MISSING_NUMBER]


def _labels(row: Row, below: list[Row]) -> int:
    """How many of the row's cells are words above a column of figures."""
    count = 0
    for position in range(len(row.cells)):
        if any(not FIGURES.fullmatch(cell) for cell in _column([row], position)):
            cells = _column(below, position)
            count += 10 * sum(1 for cell in cells if FIGURES.fullmatch(cell)) > 8 * len(cells)
    return count


def _names_columns(row: Row, below: list[Row], expected: set[str]) -> bool:
    """Whether the row is mostly expected names, or holds one that is not just a value of its column."""
    if len(expected.intersection(map(name_key, row.cells))) > max(1, len(row.cells) // 2):
        return True
    return any(
        name_key(cell) in expected
        and not FIGURES.fullmatch(cell.strip())
        and cell.strip() not in _column(below, position)
        for position, cell in enumerate(row.cells)
    )


def _is_data(row: Row, below: list[Row]) -> bool:
    cells = [cell.strip() for cell in row.cells]
    named = [cell for cell in cells if cell]
    # pandas calls columns 0, 1, 2 … when they have no names.
    if (len(named) > 2 and named == list(map(str, range(len(named))))) or _labels(row, below):
        return False
    return any(FIGURES.fullmatch(cell) or cell in _column(below, at) for at, cell in enumerate(cells))


def _aligned(header: list[str], below: list[Row], width: int) -> list[str]:
    if len(header) == width + 1 and header[0] == "#":
        return header[1:]
    if len(header) == width - 1 and below:
        # Either each row ends with a delimiter, or it begins with a row name, as R writes them.
        rows = [row.cells for row in below if len(row.cells) == width]
        if not any(cells[-1].strip() for cells in rows):
            return [*header, ""]
        if len({cells[0] for cells in rows}) == len(rows) and not any("." in cells[0] for cells in rows):
            return ["", *header]
    return header
