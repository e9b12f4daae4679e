"""CSV and its relatives, read as text in chunks of whole rows."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lambda_admm.core.arrays import Ints, Mask
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.sources.libsvm import MAX_LINE
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import CHUNK
from lambda_admm.data.names import Columns
from lambda_admm.data.tables.layout import FIGURES, detect
from lambda_admm.data.tables.records import Position, Record, records
from lambda_admm.data.tables.table import Table
from lambda_admm.scheduler.settings.table import TableSettings

Chunk = tuple[Ints, list[pa.Array], Position]  # the line of each row, every column, and where to go on

_FOOTER_LINES = 5
_TOTAL = re.compile(r"(?i)((grand )?totals?|summe?):?")


class DelimitedTable(Table):
    """UTF-8 text. Arrow parses each chunk that has one whole row on every line, and Python the others."""

    unit = "line"
    delimiter: str

    def __init__(self, blob: Blob, settings: TableSettings, expected: Collection[str]) -> None:
        self._blob, self.name = blob, blob.name
        self._layout = detect(blob, settings, expected)
        self.delimiter, self.notes = self._layout.delimiter, list(self._layout.notes)
        self._header = [cell.strip() for cell in self._layout.header]
        self.headed = any(self._header)
        self.columns = Columns(self._header, self.name)
        # The work on a chunk is per column, so a wide table needs larger ones.
        self._chunk_bytes = min(MAX_LINE, max(CHUNK, 8192 * len(self._header)))

    def read(self, names: list[str]) -> Iterator[tuple[Ints, list[pa.Array]]]:
        position = self._layout.start
        passed: Counter[str] = Counter()
        while position.offset < self._blob.size:
            lines, arrays, position = self._regular_chunk(position) or self._any_chunk(position)
            blank = _rows_equal_to([""] * len(arrays), arrays)
            repeated = _rows_equal_to(self._header, arrays) & ~blank
            passed.update({"have no values": int(blank.sum()), "repeat the header": int(repeated.sum())})
            kept = ~(repeated | blank)
            if position.offset >= self._blob.size and (total := _row_of_totals(arrays[0], kept)) is not None:
                self.notes.append(f"{self.name}, line {lines[total]:,}: the row of totals is passed over.")
                kept[total] = False
            arrays = [arrays[self.columns.positions[name]] for name in names]
            if not kept.all():
                lines, arrays = lines[kept], [array.filter(pa.array(kept)) for array in arrays]
            yield lines, arrays
        self.notes += [
            f"{self.name}: rows that {what} are passed over ({n:,})." for what, n in passed.items() if n
        ]

    def _regular_chunk(self, start: Position) -> Chunk | None:
        text = self._blob.read(start.offset, start.offset + self._chunk_bytes)
        end = len(text) if start.offset + len(text) == self._blob.size else text.rfind(b"\n") + 1
        text = text[:end] if text[end - 1 : end] == b"\n" else text[:end] + b"\n"
        if not end or f'{self.delimiter} "'.encode() in text or b"\0" in text or b"\x1a" in text:
            return None
        keys = [str(position) for position in range(len(self._header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        rows = table.num_rows
        if rows != text.count(b"\n") or "\n" in table.column(len(keys) - 1)[-1].as_py():
            return None
        arrays = [column.combine_chunks() for column in table.columns]
        return np.arange(rows) + start.line, arrays, Position(start.offset + end, start.line + rows)

    def _any_chunk(self, start: Position) -> Chunk:
        width = len(self._header)
        named = max((position + 1 for position, name in enumerate(self._header) if name), default=width)
        lines, rows, end = [], [], start
        footer: list[Record] = []  # lines of prose, which are an error unless they end the file
        for record in records(self._blob, self.delimiter, start):
            cells, end = record.cells, record.end
            fits = len(cells) == width or (len(cells) >= named and not "".join(cells[width:]).strip())
            if fits and not (footer and record.filled):
                lines.append(record.start.line)
                rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            elif record.filled and (fits or not record.is_comment):
                footer.append(record)
                if fits or len(cells) > 1 or FIGURES.fullmatch(cells[0]) or len(footer) > _FOOTER_LINES:
                    raise self._ragged(footer[0])
            if end.offset - start.offset >= self._chunk_bytes and not footer:
                break
        if footer:
            self.notes.append(
                f"{self.name}, line {footer[0].start.line:,}: the text below the table is passed over, "
                f"from {footer[0].cells[0][:60]!r} on."
            )
        columns = zip(*rows, strict=True) if rows else [()] * width
        return np.array(lines, np.int64), [pa.array(column, pa.string()) for column in columns], end

    def _ragged(self, record: Record) -> InputError:
        cells, width = record.cells, len(self._header)
        advice = (
            f"Put quotes around any value that holds {self.delimiter!r}, or give --delimiter."
            if len(cells) > width
            else "Complete the row, or delete it."
        )
        return InputError(
            f"{self.name}, line {record.start.line:,}: expected {width:,} cells, found {len(cells):,} in "
            f"{self.delimiter.join(cells)[:60]!r}. {advice}"
        )


def _row_of_totals(first_column: pa.Array, kept: Mask) -> int | None:
    """The last row, if it alone begins with a word such as Total."""
    rows = np.flatnonzero(kept)
    if not len(rows) or not _TOTAL.fullmatch((cell := first_column[rows[-1]]).as_py().strip()):
        return None
    return int(rows[-1]) if pc.equal(first_column, cell).true_count == 1 else None


def _rows_equal_to(row: list[str], arrays: list[pa.Array]) -> Mask:
    equal = np.ones(len(arrays[0]), bool)
    for cell, array in zip(row, arrays, strict=True):
        equal &= pc.equal(pc.utf8_trim(array, " \t\xa0\ufeff"), cell).to_numpy(zero_copy_only=False)
        if not equal.any():
            break
    return equal
