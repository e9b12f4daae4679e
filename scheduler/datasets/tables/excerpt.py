"""The first rows of a few of a data set's tables, encoded by the rules that all its rows would be."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.tables.table import Block, Notes, Piece, TableFile
from lambda_admm.core.data.tables.text import TextFile
from lambda_admm.core.data.tables.typed import ArrowFile, is_arrow_file, opened
from lambda_admm.scheduler.datasets.tables.dataset import TableDataset
from lambda_admm.scheduler.datasets.tables.dealing import Table

_FILES = 4
_CELL_BYTES = 8
_PACKED_DOUBT = 3.0  # of the size of text whose compression was not measured
_GZIP_HEAD = 1 << 18


class _Rows(TableFile):
    """Cells that have been read from another file."""

    blocks: Any  # the rows' numbers, with the cells by their column's position
    beside: Any

    def given(self) -> Mapping[str, Floats]:
        return dict(self.beside)

    def read(self, piece: Piece, positions: list[int], notes: Notes) -> Iterator[Block]:
        return ((rows, [cells[at] for at in positions], 1.0) for rows, cells in self.blocks)


class _Lines(_Rows):
    unit: ClassVar[str] = "line"


@dataclass(frozen=True, kw_only=True)
class _Head(Table):
    source: Table
    taken: int  # rows
    rows: float  # of the whole table
    complete: bool

    @property
    def delimiter(self) -> str | None:
        return self.source.delimiter


def excerpt(dataset: TableDataset, nbytes: int) -> dict[str, Any]:
    """The fields of a `Sample` of about `nbytes`, once encoded."""
    roles = dataset.roles
    tables = [table for table, _ in roles.stack]
    filled = [pair for pair in roles.stack if _stated_rows(pair[0]) != 0] or roles.stack
    chosen = filled[:: -(-len(filled) // _FILES)]
    most = max(100, nbytes // (_CELL_BYTES * len(roles.names) * len(chosen)))
    heads = [
        _head(table, [table.columns.positions[own[name]] for name in roles.names], most)
        for table, own in chosen
    ]
    with TemporaryDirectory(prefix="lambda-admm-") as scratch:
        encoded = TableDataset(
            dataset.name, heads, (), roles.settings, dataset.purpose, lambda: Path(scratch)
        ).encoded()
        shard = encoded.sources(1)[0].load()
    stored, stated = sum(table.size for table in tables), list(map(_stated_rows, tables))
    complete = len(heads) == len(filled) and all(head.complete for head in heads)
    if None in stated:
        rows = sum(head.rows for head in heads) * stored / sum(head.size for head in heads)
    else:
        rows = sum(filter(None, stated))
    labelled = len(shard.labels) / sum(head.taken for head in heads)
    files = [head.source.file for head in heads if not head.complete]
    guessed = any(isinstance(file, TextFile) and file.text.packing not in (None, "gzip") for file in files)
    return {
        "shards": [shard],
        "dataset": encoded,
        "rows": len(shard.labels) if complete else round(rows * labelled),
        "counted": complete or (None not in stated and labelled == 1),
        "stored_bytes": stored,
        "grows": not (encoded.encoding or {}).get("bits"),
        "doubt": _PACKED_DOUBT if guessed else 1.0,
    }


def _stated_rows(table: Table) -> int | None:
    return table.edges[-1] - table.edges[0] if table.edges else None


def _head(table: Table, positions: list[int], most: int) -> _Head:
    file, first = table.file, table.edges[0] if table.edges else 1
    stored = sorted({at for at in positions if at < len(file.header)})
    piece = Piece(file, np.array(stored), table.size)
    if isinstance(file, TextFile):
        piece = replace(piece, start=file.start, line=file.line)
    else:  # One row more than is kept shows whether the table goes on.
        piece = replace(piece, first=first, last=min([first + most + 1, *table.edges[-1:]]))
    blocks, seen, done = [], 0, 1.0
    for rows, arrays, done in file.read(piece, stored, Notes()):  # noqa: B007
        kept = slice(0, most - seen)
        blocks.append((rows[kept], {at: array[kept] for at, array in zip(stored, arrays, strict=True)}))
        if (seen := seen + len(rows)) > most:
            break
    if seen <= most:
        total = float(seen)
    elif isinstance(file, TextFile):
        total = seen if done == 1 else max(seen, seen / done * _text_size(file) / file.size)
    else:
        total = max(seen, _arrow_rows(file) if isinstance(file, ArrowFile) else _stated_rows(table) or 0)
    kind, taken = _Lines if isinstance(file, TextFile) else _Rows, min(seen, most)
    held = kind(file.name, file.header, file.constants, blocks, file.given())
    return _Head(
        **{**vars(table), "file": held, "edges": (0, taken)},
        source=table,
        taken=taken,
        rows=total,
        complete=seen <= most,
    )


def _text_size(file: TextFile) -> float:
    blob = file.text.blob
    if file.text.packing != "gzip":
        return file.size
    head, inflater = blob.read(0, min(blob.size, _GZIP_HEAD)), zlib.decompressobj(wbits=31)
    text = inflater.decompress(head, 64 * _GZIP_HEAD)
    return blob.size * len(text) / (len(head) - len(inflater.unconsumed_tail) - len(inflater.unused_data))


def _arrow_rows(file: ArrowFile) -> float:
    """No footer holds them, so the first batch stands for all."""
    with opened(file.blob, "Arrow") as source:
        if is_arrow_file(source):
            reader = pa.ipc.open_file(source)
            return reader.num_record_batches * len(reader.get_batch(0))
        return len(pa.ipc.open_stream(source).read_next_batch()) * file.blob.size / source.tell()
