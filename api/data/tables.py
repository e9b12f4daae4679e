"""Open tables from their heads and footers. Their rows are for the workers to read."""

import re
import sys
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import accumulate, islice
from pathlib import PurePath
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.data.names import Columns
from lambda_admm.core.data.sources.table import start_arrow_without_pandas
from lambda_admm.core.data.streams import Text
from lambda_admm.core.data.tables.cells import type_of
from lambda_admm.core.data.tables.delimited import DelimitedFile
from lambda_admm.core.data.tables.json_lines import JsonLinesFile, as_array, objects
from lambda_admm.core.data.tables.typed import ArrowFile, Frame, ParquetFile, arrow_schema, opened
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import Listing, Scratch
from lambda_admm.data.formats import READERS, Files, Format
from lambda_admm.data.layout import Head, detect
from lambda_admm.scheduler.datasets.tables.dealing import Table
from lambda_admm.scheduler.settings.table import TableSettings

_EXPANSION = 4  # of compressed text, roughly
_CELL_BYTES = 8  # once encoded
_JSON_SAMPLE = 1000  # lines
_STORED_ROWS = 1 << 16  # in a batch


def open_tables(
    files: Files, found: Listing, settings: TableSettings, expected: Collection[str], version: int
) -> list[Table]:
    """`expected` are names that a header may hold, and `version` is that of the encoding."""

    def open_one(text: Text) -> Table:
        if files.format is Format.PARQUET:
            table = _parquet(text.blob)
        elif files.format is Format.ARROW:
            table = _arrow(text.blob)
        else:
            table = (
                _json_lines(text)
                if files.format is Format.JSON_LINES
                else _delimited(text, settings, expected)
            )
        partitioned = version > 1 or files.format is Format.PARQUET
        return _with_constants(table, found.constants(table.name)) if partitioned else table

    if _is_the_command():
        start_arrow_without_pandas()
    with ThreadPoolExecutor(1 if isinstance(files.texts[0].blob, FileBlob) else READERS) as pool:
        tables = list(pool.map(open_one, files.texts))
    return _with_all_keys(tables) if files.format is Format.JSON_LINES else tables


def open_frame(frame: Any, beside: Mapping[str, Floats]) -> Table:
    """A pandas DataFrame or an Arrow table. `beside` is as `TableFile.given` returns it."""
    if hasattr(frame, "iloc"):
        header, arrays = list(frame.columns), [_from_pandas(column) for _, column in frame.items()]
    else:
        header, arrays = frame.column_names, frame.columns
    file = Frame("the table", tuple(map(str, header)), (), arrays, beside)
    table = _typed(file, [array.type for array in arrays], sum(array.nbytes for array in arrays))
    return replace(
        table, edges=(0, len(frame)), nbytes=max(table.size, _CELL_BYTES * len(frame) * len(header))
    )


def store_frame(table: Table, scratch: Scratch) -> tuple[Table, Blob]:
    """What `open_frame` gave as a file, which workers in other processes can read."""
    frame: Any = table.file
    rows, sink = pa.table(frame.arrays, names=table.columns.names), pa.BufferOutputStream()
    with pa.ipc.new_file(sink, rows.schema) as writer:
        writer.write_table(rows.unify_dictionaries(), _STORED_ROWS)
    blob = scratch.store(table.name, [sink.getvalue()])
    return _arrow(blob), blob


def _is_the_command() -> bool:
    """Whether this process is `lambda-admm` itself, and not a user's program."""
    module = getattr(getattr(sys.modules.get("__main__"), "__spec__", None), "name", None)
    return module == "lambda_admm.__main__" or PurePath(*sys.argv[:1]).name == "lambda-admm"


def _typed(file: Any, types: Sequence[pa.DataType], size: int) -> Table:
    columns = Columns(file.header, file.name)
    kinds = dict(zip(columns.names, types, strict=True))
    categories = frozenset(name for name, kind in kinds.items() if pa.types.is_dictionary(kind))
    words = {name: type_of(kind) for name, kind in kinds.items()}
    return Table(file, columns, size, 2 * size, words, categories, schema=kinds)


def _stored(kind: type[ParquetFile | ArrowFile], blob: Blob, schema: pa.Schema) -> Table:
    if len(set(schema.names)) < len(schema):
        raise InputError(f"{blob.name} has two columns of one name. Rename one, and save it again.")
    fields = [field for field in schema if not re.fullmatch(r"__index_level_\d+__", field.name)]
    table = _typed(
        kind(blob.name, tuple(field.name for field in fields), (), blob), [f.type for f in fields], blob.size
    )
    return replace(
        table, notes=["The index that pandas saved with the table is left out."] * (len(fields) < len(schema))
    )


def _parquet(blob: Blob) -> Table:
    with opened(blob, "Parquet") as source:
        footer = pq.read_metadata(source)
        table = _stored(ParquetFile, blob, footer.schema.to_arrow_schema())
    groups = [footer.row_group(group) for group in range(footer.num_row_groups)]
    types, cells, names = dict(table.types), 0, dict(zip(table.file.header, table.columns.names, strict=True))
    for at in range(footer.num_columns):
        chunks = [group.column(at) for group in groups]
        cells += sum(chunk.num_values for chunk in chunks)
        # A writer that saw no values in a column may have given it any type.
        statistics = (chunk.statistics for chunk in chunks)
        if all(each is not None and each.num_values == 0 for each in statistics) and (
            name := names.get(footer.schema.column(at).path)
        ):
            types[name] = "nothing"
    edges = list(accumulate((group.num_rows for group in groups), initial=1))
    return replace(table, types=types, edges=edges, nbytes=_CELL_BYTES * cells)


def _arrow(blob: Blob) -> Table:
    with opened(blob, "Arrow") as source:
        return _stored(ArrowFile, blob, arrow_schema(source))


def _size(text: Text) -> int:
    return text.blob.size * (_EXPANSION if text.packing else 1)


def _delimited(text: Text, settings: TableSettings, expected: Collection[str]) -> Table:
    head, name = Head(text), text.blob.name
    layout = detect(head, settings, expected)
    header = tuple(cell.strip() for cell in layout.header)
    file = DelimitedFile(
        name, header, (), text, layout.delimiter, head.offset(layout.line), layout.line, _size(text)
    )
    nbytes = int(_CELL_BYTES * len(header) * file.size / layout.row_size)
    return Table(
        file,
        Columns(header, name),
        text.blob.size,
        nbytes,
        headed=any(header),
        notes=[*head.notes, *layout.notes],
    )


def _json_lines(text: Text) -> Table:
    head, name = Head(text), text.blob.name
    rows = [row for _, row in islice(objects(head.start(), name), _JSON_SAMPLE)]
    keys = tuple(dict.fromkeys(key for row in rows for key in row))
    types, columns = [as_array([row.get(key) for row in rows]).type for key in keys], Columns(keys, name)
    texts = tuple(key for key, kind in zip(keys, types, strict=True) if type_of(kind) == "text")
    file = JsonLinesFile(name, keys, (), text, None, 0, 1, _size(text), texts)
    schema = dict(zip(columns.names, types, strict=True))
    return Table(file, columns, text.blob.size, file.size, notes=head.notes, schema=schema)


def _with_all_keys(tables: list[Table]) -> list[Table]:
    """A key that an object lacks is a missing value, so every file has those of all."""
    keys = tuple(dict.fromkeys(key for table in tables for key in table.file.header))

    def widened(table: Table) -> Table:
        constants = dict(
            zip(table.columns.names[len(table.file.header) :], table.file.constants, strict=True)
        )
        file = replace(table.file, header=keys, constants=())
        return _with_constants(replace(table, file=file, columns=Columns(keys, table.name)), constants)

    return list(map(widened, tables))


def _with_constants(table: Table, constants: Mapping[str, str]) -> Table:
    new = {key: value for key, value in constants.items() if key not in table.file.header}
    if not new:
        return table
    file = replace(table.file, constants=tuple(new.values()))
    return replace(table, file=file, columns=Columns([*file.header, *new], file.name))


def _from_pandas(column: Any) -> pa.ChunkedArray:
    if hasattr(column, "sparse"):
        column = column.sparse.to_dense()
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        array = None
    # Mixed objects, periods and intervals are read as the text that a CSV file of them would hold.
    if array is None or isinstance(array.type, pa.BaseExtensionType) or _is_binned(array):
        array = pa.array([str(cell) for cell in column], pa.string(), mask=column.isna().to_numpy())
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _is_binned(array: pa.Array) -> bool:
    return pa.types.is_dictionary(array.type) and isinstance(array.type.value_type, pa.BaseExtensionType)
