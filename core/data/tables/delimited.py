"""CSV and its relatives, read as text in chunks of whole rows."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lambda_admm.core.arrays import Ints, Mask
from lambda_admm.core.data.streams import count_lines
from lambda_admm.core.data.tables import quotes
from lambda_admm.core.data.tables.records import Row, records
from lambda_admm.core.data.tables.table import Block, Notes, Piece
from lambda_admm.core.data.tables.text import TextFile
from lambda_admm.core.errors import InputError

Chunk = tuple[Ints, list[pa.Array]]  # the line of each row, and every column

FIGURES = re.compile(r"[-+−($€£]*[.,]?\d[-+\d.,:/' ]*([eET][-+\d:.]+Z?)?[ %€)]*")  # a number or a date

_FOOTER_LINES = 5
_TOTAL = re.compile(r"(?i)((grand )?totals?|summe?):?")


class DelimitedFile(TextFile):
    """Arrow parses each chunk in which every row is well formed, and Python the others."""

    delimiter: str

    def read(self, piece: Piece, positions: list[int], notes: Notes) -> Iterator[Block]:
        for text, line, done, final in self.chunks(piece, notes):
            lines, arrays = self._regular_chunk(text, line) or self._any_chunk(text, line, final, notes)
            blank = _rows_equal_to([""] * len(arrays), arrays)
            repeated = _rows_equal_to(self.header, arrays) & ~blank
            kept, own = ~(repeated | blank), (lines >= piece.first) & (lines < piece.last)
            for what, rows in (("have no values", blank & own), ("repeat the header", repeated & own)):
                if rows.any():
                    notes.add(f"{self.name}: rows that {what} are passed over", int(rows.sum()))
            if final and (total := _row_of_totals(arrays[0], kept)) is not None:
                notes.add(f"{self.name}, line {lines[total]:,}: the row of totals is passed over.")
                kept[total] = False
            arrays = [arrays[at] for at in positions]
            if not (kept := kept & own).all():
                lines, arrays = lines[kept], [array.filter(pa.array(kept)) for array in arrays]
            yield lines, arrays, done

    def _has_spaces_before_quotes(self, text: bytes) -> bool:
        opening = rb'[\n%s] +"' % re.escape(self.delimiter.encode())
        # A search for one byte is many times as quick as one for two.
        return b'"' in text and b' "' in text and re.search(opening, b"\n" + text) is not None

    def _regular_chunk(self, text: bytes, line: int) -> Chunk | None:
        text = text if text.endswith(b"\n") else text + b"\n"
        if b"\0" in text or b"\x1a" in text or self._has_spaces_before_quotes(text):
            return None
        keys = [str(position) for position in range(len(self.header))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        arrays, rows = [_whole(column) for column in table.columns], table.num_rows
        if rows == count_lines(text) and "\n" not in arrays[-1][-1].as_py():
            return np.arange(rows) + line, arrays
        # Some lines are empty, or within quotes.
        starts = np.append(0, quotes.row_ends(text, self.delimiter)[0][:-1])
        starts = starts[~np.isin(np.frombuffer(text, np.uint8)[starts], list(b"\r\n"))]
        if rows != len(starts) or not quotes.close_their_cells(text, self.delimiter):
            return None
        return np.searchsorted(quotes.line_ends(text), starts, "right") + line, arrays

    def _any_chunk(self, text: bytes, line: int, final: bool, notes: Notes) -> Chunk:
        width = len(self.header)
        named = max((position + 1 for position, name in enumerate(self.header) if name), default=width)
        lines, rows = [], []
        footer: list[Row] = []  # lines of prose, which are an error unless they end the file
        padded = self.delimiter == " " or self._has_spaces_before_quotes(text)
        for record in records([text], self.delimiter, self.name, line, padded):
            cells = record.cells
            fits = len(cells) == width or (len(cells) >= named and not "".join(cells[width:]).strip())
            if fits and not (footer and record.filled):
                lines.append(record.line)
                rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            elif record.filled and (fits or not record.is_comment):
                footer.append(record)
                prose = not fits and len(cells) == 1 and not FIGURES.fullmatch(cells[0].lstrip())
                if not (prose and final) or len(footer) > _FOOTER_LINES:
                    raise self._ragged(footer[0])
        if footer:
            notes.add(
                f"{self.name}, line {footer[0].line:,}: the text below the table is passed over, "
                f"from {footer[0].cells[0][:60]!r} on."
            )
        columns = zip(*rows, strict=True) if rows else [()] * width
        return np.array(lines, np.int64), [pa.array(column, pa.string()) for column in columns]

    def _ragged(self, record: Row) -> InputError:
        cells, width = record.cells, len(self.header)
        advice = (
            f"Put quotes around any value that holds {self.delimiter!r}, or give --delimiter."
            if len(cells) > width
            else "Complete the row, or delete it."
        )
        return InputError(
            f"{self.name}, line {record.line:,}: expected {width:,} cells, found {len(cells):,} in "
            f"{self.delimiter.join(cells)[:60]!r}. {advice}"
        )


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()  # which copies even one


def _row_of_totals(first_column: pa.Array, kept: Mask) -> int | None:
    """The last row, if it alone begins with a word such as Total."""
    rows = np.flatnonzero(kept)
    if not len(rows) or not _TOTAL.fullmatch((cell := first_column[rows[-1]]).as_py().strip()):
        return None
    return int(rows[-1]) if pc.equal(first_column, cell).true_count == 1 else None


def _rows_equal_to(row: Sequence[str], arrays: list[pa.Array]) -> Mask:
    equal = np.ones(len(arrays[0]), bool)
    for cell, array in zip(row, arrays, strict=True):
        equal &= pc.equal(pc.utf8_trim(array, " \t\xa0\ufeff"), cell).to_numpy(zero_copy_only=False)
        if not equal.any():
            break
    return equal
