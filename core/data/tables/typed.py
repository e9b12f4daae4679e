"""Tables whose cells have types: Parquet and Arrow files, and DataFrames."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.data.streams import BlobFile
from lambda_admm.core.data.tables.table import Block, Notes, Piece, TableFile
from lambda_admm.core.errors import InputError

_BATCH_CELLS = 6 << 20
_BATCH_BYTES = 64 << 20
_BUFFER = 256 << 10


def _batch_rows(piece: Piece, nbytes: int, rows: int) -> int:
    """Where `rows` rows take `nbytes`. Batches are large, as each pays for a whole dictionary.

    They do not depend on which columns are asked for, so that a worker that kept them from an earlier pass
    builds the same shard as a newcomer that reads them anew.
    """
    by_cells = _BATCH_CELLS // max(1, len(piece.positions))
    return max(256, min(1 << 17, by_cells, _BATCH_BYTES * rows // max(1, nbytes)))


@contextmanager
def opened(blob: Blob, format: str) -> Iterator[Any]:
    """The blob as a file that Arrow can read, and whatever Arrow makes of damage as an `InputError`."""
    try:
        with pa.OSFile(blob.path) if isinstance(blob, FileBlob) else BlobFile(blob) as file:
            yield file
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError):
            raise
        blob.read(0, 1)  # A change or a lack of access has a better message.
        reason = " ".join(str(error).split())
        raise InputError(
            f"{blob.name} cannot be read as {format} ({reason}). Copy or download it again."
        ) from error
    blob.read(0, 0)  # Arrow read a local file by itself, so this checks that it has not changed.


class ParquetFile(TableFile):
    blob: Blob

    def read(self, piece: Piece, positions: list[int], notes: Notes) -> Iterator[Block]:
        names = [self.header[at] for at in positions]
        with opened(self.blob, "Parquet") as source:
            footer = pq.read_metadata(source)
            schema = footer.schema.to_arrow_schema()
            # Text is stored as a dictionary, and to read it as one spares a look at every cell.
            texts = [name for name in names if schema.field(name).type in (pa.string(), pa.large_string())]
            # From S3, neighbouring columns are fetched together.
            remote = not isinstance(self.blob, FileBlob)
            file = pq.ParquetFile(
                source,
                metadata=footer,
                read_dictionary=texts,
                pre_buffer=remote,
                buffer_size=0 if remote else _BUFFER,
                page_checksum_verification=True,
            )
            sizes = (footer.row_group(group).num_rows for group in range(footer.num_row_groups))
            for group, (first, last) in enumerate(pairwise(accumulate(sizes, initial=1))):
                if max(first, piece.first) < min(last, piece.last):
                    step = _batch_rows(piece, footer.row_group(group).total_byte_size, last - first)
                    if names and last - first <= step and not remote:
                        batches = _column_by_column(file, group, names)
                    else:
                        batches = file.iter_batches(step, [group], names, use_threads=False)
                    yield from _blocks(batches, first, piece, names)


class ArrowFile(TableFile):
    """Arrow's file format, which Feather is too, or its stream format."""

    blob: Blob

    def count(self) -> int:
        """The rows, which no footer holds."""
        with opened(self.blob, "Arrow") as source:
            return sum(len(batch) for batch in self._batches(source, [0]))

    def read(self, piece: Piece, positions: list[int], notes: Notes) -> Iterator[Block]:
        names = [self.header[at] for at in positions]
        with opened(self.blob, "Arrow") as source:
            first, skipped = 1, 0
            if piece.first > 1 and is_arrow_file(source):  # One column is enough to find the first batch.
                for batch in self._batches(source, [0]):
                    if first + len(batch) > piece.first:
                        break
                    first, skipped = first + len(batch), skipped + 1
            yield from _blocks(self._batches(source, positions or [0], skipped), first, piece, names)

    def _batches(self, source: Any, positions: list[int], skipped: int = 0) -> Iterator[pa.RecordBatch]:
        stored = arrow_schema(source)
        fields = [stored.get_field_index(self.header[at]) for at in positions]
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        if not is_arrow_file(source):
            return iter(pa.ipc.open_stream(source, options=options))
        file = pa.ipc.open_file(source, options=options)
        return map(file.get_batch, range(skipped, file.num_record_batches))


def is_arrow_file(source: Any) -> bool:
    source.seek(0)
    magic = source.read(6)
    source.seek(0)
    return bool(magic == b"ARROW1")


def arrow_schema(source: Any) -> pa.Schema:
    return (pa.ipc.open_file if is_arrow_file(source) else pa.ipc.open_stream)(source).schema


class Frame(TableFile):
    """Columns that this process holds. Threads serve them, so they never travel."""

    arrays: Any  # a list of chunked arrays
    beside: Any  # what `given` returns

    def given(self) -> Mapping[str, Floats]:
        return dict(self.beside)

    def read(self, piece: Piece, positions: list[int], notes: Notes) -> Iterator[Block]:
        step = _batch_rows(piece, piece.nbytes, piece.last - piece.first)
        for start in range(piece.first, piece.last, step):
            stop = min(start + step, piece.last)
            arrays = [_without_views(self.arrays[at][start:stop]).combine_chunks() for at in positions]
            yield np.arange(start, stop), arrays, (stop - piece.first) / (piece.last - piece.first)


def _column_by_column(file: pq.ParquetFile, group: int, names: list[str]) -> list[pa.RecordBatch]:
    """A whole row group. With one decoder alive at a time, this takes less than half the memory."""
    columns = [file.read_row_group(group, [name], use_threads=False).column(name) for name in names]
    return pa.table(columns, names).to_batches()


def _blocks(batches: Iterable[pa.RecordBatch], row: int, piece: Piece, names: list[str]) -> Iterator[Block]:
    """The piece's rows among batches that begin at this row."""
    step = _batch_rows(piece, piece.nbytes, piece.last - piece.first)
    for whole in batches:
        last = min(row + len(whole), piece.last)
        for start in range(max(row, piece.first), last, step):
            batch = whole.slice(start - row, min(step, last - start))
            batch.validate(full=True)  # The reader itself does not check that text is UTF-8.
            arrays = [_without_views(batch.column(name)) for name in names]
            done = (start + len(batch) - piece.first) / (piece.last - piece.first)
            yield np.arange(len(batch)) + start, arrays, done
        if (row := row + len(whole)) >= piece.last:
            return


def _without_views(array: Any) -> Any:
    """Polars holds text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string_view():
        return array.cast(pa.dictionary(array.type.index_type, pa.large_string()))
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array
