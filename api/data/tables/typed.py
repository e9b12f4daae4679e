"""Tables whose cells have types: Parquet files and DataFrames."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lambda_admm.core.arrays import Ints
from lambda_admm.core.data.blobs import FileBlob
from lambda_admm.core.errors import InputError
from lambda_admm.data.files import CHUNK
from lambda_admm.data.names import Columns
from lambda_admm.data.tables.table import Table

_BATCH_CELLS = 1 << 21


def _batch_rows(columns: int) -> int:
    return min(1 << 16, max(512, _BATCH_CELLS // max(1, columns)))


class ParquetTable(Table):
    """One file. Folders named key=value below `address`, as Spark and Hive write them, are columns too."""

    def __init__(self, blob: FileBlob, address: str) -> None:
        self.name, self.notes, self._path = blob.name, [], blob.path
        try:
            stored = pq.read_schema(blob.path).names
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from error
        self._stored = [name for name in stored if not re.fullmatch(r"__index_level_\d+__", name)]
        if self._stored != stored:
            self.notes.append("The index that pandas saved with the table is left out.")
        if len(set(stored)) < len(stored):
            raise InputError(f"{self.name} has two columns of one name. Rename one, and save it again.")
        folders = [part for part in PurePath(blob.name).parts[:-1] if part not in PurePath(address).parts]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        self._partition = {key: value for key, value in pairs if key not in stored}
        self.columns = Columns([*self._stored, *self._partition], self.name)

    def read(self, names: list[str]) -> Iterator[tuple[Ints, list[pa.Array]]]:
        everything = [*self._stored, *self._partition]
        fields = [everything[self.columns.positions[name]] for name in names]
        stored = [field for field in fields if field not in self._partition]
        first = 1
        try:
            with pq.ParquetFile(self._path, buffer_size=CHUNK // 16, pre_buffer=False) as file:
                for batch in file.iter_batches(_batch_rows(len(names)), columns=stored):
                    batch.validate(full=True)  # The reader itself does not check that text is UTF-8.
                    yield np.arange(len(batch)) + first, [self._cells(batch, field) for field in fields]
                    first += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from error

    def _cells(self, batch: pa.RecordBatch, field: str) -> pa.Array:
        if field in self._partition:
            return pa.repeat(self._partition[field].replace("__HIVE_DEFAULT_PARTITION__", ""), len(batch))
        return _without_views(batch.column(field))

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.name} cannot be read as Parquet ({error}). Copy or download it again.")


class FrameTable(Table):
    """A pandas DataFrame, or anything that offers Arrow's stream interface, such as a Polars one."""

    def __init__(self, frame: Any) -> None:
        self.name, self.notes = "the table", []
        if hasattr(frame, "iloc"):
            header, self._arrays = list(frame.columns), [_from_pandas(column) for _, column in frame.items()]
        else:
            frame = pa.table(frame)
            header, self._arrays = frame.column_names, list(map(_without_views, frame.columns))
        self.rows = len(frame)
        self.columns = Columns(header, self.name)

    def read(self, names: list[str]) -> Iterator[tuple[Ints, list[pa.Array]]]:
        arrays = [self._arrays[self.columns.positions[name]] for name in names]
        step = _batch_rows(len(names))
        for start in range(0, self.rows, step):
            stop = min(start + step, self.rows)
            yield np.arange(start, stop), [pa.chunked_array(a[start:stop]).combine_chunks() for a in arrays]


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


def _without_views(array: Any) -> Any:
    """Polars holds text as views, which few of Arrow's functions take."""
    if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string_view():
        return array.cast(pa.dictionary(array.type.index_type, pa.large_string()))
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array
