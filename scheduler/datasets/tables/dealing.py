"""Cutting tables into one share for each worker, in the order of their rows."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Ints
from lambda_admm.core.data.names import Columns
from lambda_admm.core.data.sources.assembly import even_ranges
from lambda_admm.core.data.tables import text
from lambda_admm.core.data.tables.table import END, Piece, Share, TableFile
from lambda_admm.core.data.tables.tasks import Range, Scan
from lambda_admm.core.data.tables.text import Scanned, TextFile
from lambda_admm.core.data.tables.typed import ArrowFile
from lambda_admm.scheduler.datasets.tables.runner import TaskRunner

_SLACK = 0.1  # of a share, by which it may be off so that it ends where a file or a row group does
_MARKS = 64  # for each share of text


@dataclass(frozen=True)
class Table:
    """A file, and what its head or its footer shows."""

    file: TableFile
    columns: Columns  # those of its header, and then its constants
    size: int  # bytes, as stored
    nbytes: int  # roughly, once encoded
    types: Mapping[str, str] = field(default_factory=dict)  # of the columns that have one, as `type_of` says
    categories: frozenset[str] = frozenset()  # the columns whose type says that they are
    edges: Sequence[int] = ()  # the first row of each row group, and then the one after the last
    headed: bool = True  # whether the names are the table's own
    notes: Sequence[str] = ()
    schema: Mapping[str, Any] = field(default_factory=dict)  # Arrow's types, where cells are not just text

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def delimiter(self) -> str | None:
        """None where cells have types of their own."""
        return self.file.delimiter if isinstance(self.file, TextFile) else None


# Tables, each with its own name for every column that can be read from it.
Stack = Sequence[tuple[Table, Mapping[str, str]]]


@dataclass(frozen=True)
class _Cuts:
    """Where a table can be cut: at these positions, or at any if it has rows and no `lines`."""

    positions: Ints  # bytes or rows, from its start to its end
    lines: Ints | None = None

    @property
    def length(self) -> int:
        return int(self.positions[-1] - self.positions[0])

    def near(self, offset: int, slack: float) -> int:
        wanted = int(self.positions[0]) + offset
        nearest = int(self.positions[np.abs(self.positions - wanted).argmin()])
        return nearest if self.lines is not None or abs(nearest - wanted) <= slack else wanted


def deal(stack: Stack, names: Sequence[str], runner: TaskRunner) -> list[Share]:
    """Shares of about equal size, from which these columns can be read. Some may be empty."""
    tables = [table for table, _ in stack]
    cuts = _text_cuts(tables, runner) if isinstance(tables[0].file, TextFile) else _row_cuts(tables, runner)
    shares: list[list[Piece]] = [[] for _ in range(runner.size)]
    positions: dict[bytes, Ints] = {}  # Most files have the same.
    for worker, number, start, stop in _divide(cuts, runner.size):
        table, own = stack[number]
        found = np.array(
            [table.columns.positions[own[name]] if name in own else -1 for name in names], np.int32
        )
        whole = Piece(
            table.file,
            positions.setdefault(found.tobytes(), found),
            table.size * (stop - start) // cuts[number].length,
        )
        shares[worker].append(_piece(whole, cuts[number], start, stop))
    return [Share(tuple(names), tuple(pieces)) for pieces in shares]


def _divide(cuts: Sequence[_Cuts], workers: int) -> Iterator[tuple[int, int, int, int]]:
    """The worker, the table, and the start and stop in it, of each piece."""
    starts = list(accumulate((each.length for each in cuts), initial=0))

    def snapped(position: int) -> int:
        if (number := bisect_right(starts, position) - 1) == len(cuts):
            return position
        found = cuts[number].near(position - starts[number], _SLACK * starts[-1] / workers)
        return starts[number] + found - int(cuts[number].positions[0])

    for worker, bounds in enumerate(even_ranges(starts[-1], workers)):
        low, high = map(snapped, bounds)
        for number in range(bisect_right(starts, low) - 1, min(len(cuts), bisect_right(starts, high))):
            start, stop = max(low, starts[number]), min(high, starts[number + 1])
            if start < stop:
                shift = int(cuts[number].positions[0]) - starts[number]
                yield worker, number, start + shift, stop + shift


def _piece(whole: Piece, cuts: _Cuts, start: int, stop: int) -> Piece:
    if cuts.lines is None:
        return replace(whole, first=start, last=stop)
    first, last = cuts.lines[np.searchsorted(cuts.positions, [start, stop])].tolist()
    if _is_small(cuts.length):
        return replace(whole, first=first, last=last, start=int(cuts.positions[0]), line=int(cuts.lines[0]))
    return replace(whole, start=start, stop=None if last == END else stop, line=first)


def _is_small(length: int) -> bool:
    """Whether each worker that has rows of a text reads all of it. Then it can be cut even in its tail."""
    return length <= 4 * text.TAIL


def _row_cuts(tables: Sequence[Table], runner: TaskRunner) -> list[_Cuts]:
    files = [table.file for table in tables if isinstance(table.file, ArrowFile)]
    if not files:
        return [_Cuts(np.array(table.edges)) for table in tables]
    shares = [files[start:stop] for start, stop in even_ranges(len(files), runner.size)]
    return [_Cuts(np.array([1, 1 + rows])) for rows in _scan(shares, 0, tables, runner)]


def _text_cuts(tables: Sequence[Table], runner: TaskRunner) -> list[_Cuts]:
    """Whole files if they can be dealt evenly. If not, the workers first find where rows begin."""
    files = [table.file for table in tables if isinstance(table.file, TextFile)]
    whole = [_Cuts(np.array([f.start, max(f.size, f.start + 1)]), np.array([f.line, END])) for f in files]
    loads = np.zeros(runner.size)
    for worker, _, start, stop in _divide(whole, runner.size):
        loads[worker] += stop - start
    if loads.max() <= (1 + _SLACK) * loads.mean():
        return whole
    shares: list[list[Range]] = [[] for _ in range(runner.size)]
    numbers = []
    freely = [
        _Cuts(cuts.positions) if f.text.seekable else cuts for f, cuts in zip(files, whole, strict=True)
    ]
    for worker, number, start, stop in _divide(freely, runner.size):
        file, nbytes = files[number], tables[number].size * (stop - start) // whole[number].length
        shares[worker].append(Range(file, start, stop if file.text.seekable else None, nbytes))
        numbers.append(number)
    scans: list[list[Scanned]] = [[] for _ in files]
    for number, scanned in zip(
        numbers, _scan(shares, 1 + int(loads.mean()) // _MARKS, tables, runner), strict=True
    ):
        scans[number].append(scanned)
    return list(map(_chained, files, scans))


def _scan(
    shares: Sequence[Sequence[Any]], spacing: int, tables: Sequence[Table], runner: TaskRunner
) -> list[Any]:
    runner.run("finding rows", [Scan(tuple(items), spacing) for items in shares], sum(t.size for t in tables))
    return [item for outcomes in runner.outcomes() for outcome in outcomes for item in outcome.items]


def _chained(file: TextFile, scans: Sequence[Scanned]) -> _Cuts:
    """The file begins outside quotes, and each range tells which marks of the next are the right ones."""
    found, line, inside = [], file.line, False
    for scanned in scans:
        marks = scanned.marks[inside]
        found.append([marks.offsets, line + marks.lines])
        line, inside = line + scanned.lines, marks.inside
    (offsets, lines), end = np.hstack(found), max(file.start + 1, *(scanned.end for scanned in scans))
    kept = offsets < end - (0 if _is_small(end - file.start) else text.TAIL)
    return _Cuts(np.r_[file.start, offsets[kept], end], np.r_[file.line, lines[kept], END])
