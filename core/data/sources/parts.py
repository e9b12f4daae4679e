"""Binary parts: rows in files of bounded size, laid out so that any range of them is a few plain reads.

A part is a header and then, little-endian and with no gaps: the labels, the weights if there are any, the
margins' offsets in formats 2 and 4, the rows' groups in formats 3 and 4, the row pointers and column indices
if it is sparse, and the values unless all of them are 1.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.data import matrix
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.data.sources.assembly import Rows, even_ranges
from lambda_admm.core.data.sources.table import no_rows
from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record

MAGIC = b"LADMMPRT"
# Whether each has offsets and groups. A part is written in the earliest that can hold it.
FORMATS = {1: (False, False), 2: (True, False), 3: (False, True), 4: (True, True)}

# Magic, format, bytes per weight, bytes per index (0: dense), bytes per value (0: all ones), rows, entries.
_HEADER = struct.Struct("<8sHHHHQQ")


def join(blocks: Sequence[Rows]) -> Rows:
    """The rows of all the blocks, in order. They stay dense if all are."""
    if len(blocks) == 1:
        return blocks[0]
    labels = np.concatenate([block.labels for block in blocks])
    weights, offsets, groups = (
        None if arrays[0] is None else np.concatenate(arrays)
        for arrays in zip(*(block.optional for block in blocks), strict=True)
    )
    if all(block.indptr is None for block in blocks):
        table = np.concatenate([block.values for block in blocks])
        return Rows(labels, weights, table, offsets=offsets, groups=groups)
    pointers, indices, values = zip(*(block.csr() for block in blocks), strict=True)
    indptr = np.cumsum(np.concatenate([[0], *map(np.diff, pointers)]))
    return Rows(labels, weights, np.concatenate(values), np.concatenate(indices), indptr, offsets, groups)


def filled(rows: Iterable[Rows], part_bytes: int) -> Iterator[Rows]:
    """Small blocks joined up to the size of a part."""
    pending: list[Rows] = []
    size = 0
    for block in rows:
        if len(block.labels):
            pending.append(block)
            size += block.nbytes
        if size >= part_bytes:
            yield join(pending)
            pending, size = [], 0
    if pending:
        yield join(pending)


def encode(block: Rows) -> Iterator[bytes]:
    """The bytes of a part, with the narrowest types that lose nothing."""
    by_row = (block.labels, *block.optional)
    sections: list[NDArray[Any]] = [array.astype("<f8") for array in by_row if array is not None]
    index_size = value_size = 0
    if block.indptr is not None and block.indices is not None:
        index_size = 2 if block.indices.max(initial=0) < 2**16 else 4
        sections += [block.indptr.astype("<i8"), block.indices.astype(f"<u{index_size}")]
    if not index_size or (block.values != 1).any():
        values = matrix.narrow(block.values)
        value_size = values.itemsize
        sections.append(values.astype(f"<f{value_size}", copy=False))
    weight_size = 0 if block.weights is None else 8
    version = 1 + (block.offsets is not None) + 2 * (block.groups is not None)
    yield _HEADER.pack(
        MAGIC, version, weight_size, index_size, value_size, len(block.labels), block.values.size
    )
    yield from (section.tobytes() for section in sections)


class PartRange(Record):
    """Rows [start, stop) of one part."""

    blob: Blob
    start: int
    stop: int

    def read(self) -> Rows:
        start, stop = self.start, self.stop
        version, weight_size, index_size, value_size, rows, entries = self._header()
        offset = _HEADER.size

        def section(dtype: str, length: int, first: int, last: int) -> NDArray[Any]:
            nonlocal offset
            size = np.dtype(dtype).itemsize
            data = self.blob.read(offset + first * size, offset + last * size) if last > first else b""
            offset += length * size
            return np.frombuffer(data, dtype)

        labels = section("<f8", rows, start, stop)
        weights = section("<f8", rows, start, stop) if weight_size else None
        offsets, groups = (section("<f8", rows, start, stop) if has else None for has in FORMATS[version])
        if not index_size:
            width = entries // rows
            values = section(f"<f{value_size}", entries, start * width, stop * width)
            return Rows(labels, weights, values.reshape(stop - start, width), offsets=offsets, groups=groups)
        indptr = section("<i8", rows + 1, start, stop + 1)
        first, last = int(indptr[0]), int(indptr[-1])
        if first < 0 or last > entries or (np.diff(indptr) < 0).any():
            raise self._damaged("its row offsets are out of order")
        indices = section(f"<u{index_size}", entries, first, last)
        indices = indices.astype(np.uint16 if index_size == 2 else np.int32)
        if value_size:
            values = section(f"<f{value_size}", entries, first, last)
        else:
            values = np.ones(last - first, np.float32)
        return Rows(labels, weights, values, indices, indptr - first, offsets, groups)

    def _header(self) -> tuple[int, ...]:
        data = self.blob.read(0, _HEADER.size)
        if len(data) < _HEADER.size or not data.startswith(MAGIC):
            raise self._damaged("it does not begin as a part does")
        _, version, weight_size, index_size, value_size, rows, entries = _HEADER.unpack(data)
        if version not in FORMATS:
            raise InputError(
                f"{self.blob.name} is a part of format {version}, and this release reads up to "
                f"{max(FORMATS)}. Upload the data again, or use the release that wrote it."
            )
        known = weight_size in (0, 8) and index_size in (0, 2, 4) and value_size in (0, 4, 8)
        size = (
            len(data)
            + rows * (8 + weight_size + 8 * sum(FORMATS[version]))
            + entries * (index_size + value_size)
        )
        size += 8 * (rows + 1) if index_size else 0
        if not (known and index_size + value_size and size == self.blob.size and self.stop <= rows):
            raise self._damaged("its size does not match its header")
        return version, weight_size, index_size, value_size, rows, entries

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"{self.blob.name} is damaged: {reason}. Upload the data again.")


class PartsSource(Source):
    """Ranges of rows in parts."""

    ranges: tuple[PartRange, ...]

    def load(self) -> Shard:
        if not self.ranges:
            return no_rows()
        block = join([part.read() for part in self.ranges])
        if block.indptr is not None:
            return Shard(*matrix.sparse(*block.csr()), block.labels, *block.optional)
        return Shard(
            matrix.dense(block.values), np.arange(block.values.shape[1]), block.labels, *block.optional
        )


def deal(blobs: Sequence[Blob], rows: Sequence[int], workers: int) -> list[PartsSource]:
    """Equal runs of consecutive rows, one for each worker, from parts that hold `rows` rows each."""
    edges = np.cumsum([0, *rows]).tolist()
    sources = []
    for start, stop in even_ranges(edges[-1], workers):
        ranges = tuple(
            PartRange(blob, max(start, first) - first, min(stop, last) - first)
            for blob, first, last in zip(blobs, edges, edges[1:], strict=False)
            if max(start, first) < min(stop, last)
        )
        sources.append(PartsSource(ranges))
    return sources
