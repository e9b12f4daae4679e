"""Predictions as a table: CSV, Parquet, or an Arrow stream."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.losses import Loss
from lambda_admm.core.tasks.scoring import Bytes, Format

Kind = Literal["csv", "parquet", "arrow"]


class TableFormat(Format):
    """The copied columns, the prediction, and then any probabilities."""

    kind: Kind
    schema: Bytes
    classes: Bytes | None  # an Arrow stream of one column, with each class as it is written
    header: bool  # whether each part of CSV has its own

    def encode(self, loss: Loss, margins: Floats, copied: Sequence[Sequence[pa.Array]]) -> bytes:
        schema, columns = schema_in(self.schema), list(map(pa.chunked_array, copied))
        if self.classes is None:
            columns.append(pa.array(loss.inverse_link(margins)))
        else:
            likeliest = margins.argmax(axis=1) if loss.multiclass else (margins > 0).astype(np.int8)
            columns.append(table_in(self.classes).column(0).take(likeliest))
        if len(columns) < len(schema):
            columns += map(pa.array, np.exp(loss.log_probabilities(margins)).T)
        table = pa.table(columns, schema=schema)
        if self.kind == "arrow":
            return as_stream(table)
        if self.kind == "csv":
            lines = (_lines(list(map(_text, rows.columns, schema.names))) for rows in table.to_batches())
            return b"".join([csv_header(schema) * self.header, *lines])
        pq.write_table(table, sink := pa.BufferOutputStream(), use_dictionary=repetitive(schema))
        return bytes(sink.getvalue())


def repetitive(schema: pa.Schema) -> list[str]:
    """The columns for which Parquet should try a dictionary."""
    return [field.name for field in schema if not pa.types.is_floating(field.type)]


def csv_header(schema: pa.Schema) -> bytes:
    return _lines([_quoted(pa.array([name])) for name in schema.names])


def as_bytes(schema: pa.Schema) -> Bytes:
    return np.frombuffer(schema.serialize(), np.uint8)


def schema_in(data: Bytes) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(data))


def as_stream(table: pa.Table) -> bytes:
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def table_in(stream: Bytes | bytes) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(stream)).read_all()


def _lines(columns: list[pa.Array]) -> bytes:
    if len(columns) == 1:  # A blank line would be no row.
        columns = [pc.if_else(pc.equal(columns[0], ""), '""', columns[0])]
    rows = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
    return bytes(whole[0].as_buffer()) + b"\n"


def _text(cells: pa.Array, name: str) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type == pa.float64():
        return _as_python_prints(cells)
    if pa.types.is_integer(cells.type):
        return cells.cast(pa.string())
    if getattr(cells.type, "extension_name", None) == "arrow.uuid":
        return pa.array([cell and str(cell) for cell in cells.to_pylist()], pa.string())
    try:
        return _quoted(cells.cast(pa.string()))
    except pa.ArrowException as error:
        raise InputError(
            f"Column {name!r} holds {cells.type}, which CSV cannot. Give --out a name that ends in .parquet."
        ) from error


def _as_python_prints(numbers: pa.Array) -> pa.Array:
    """Arrow is quicker, and differs only for whole numbers and in when it uses an exponent."""
    values = numbers.to_numpy(zero_copy_only=False)
    odd = (abs(values) < 1e-4) | (abs(values) >= 1e9) | (values == np.floor(values))
    printed = pa.array(list(map(repr, values[odd].tolist())), pa.string())
    return pc.replace_with_mask(numbers.cast(pa.string()), pa.array(odd), printed)


def _quoted(text: pa.Array) -> pa.Array:
    needed = pc.match_substring_regex(text, '[",\r\n]')
    if not needed.true_count:
        return text
    return pc.if_else(
        needed, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text
    )
