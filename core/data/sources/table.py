"""A shard of a table starts with no rows: they come once the fleet has agreed on an encoding."""

import importlib
import sys
import threading

import numpy as np

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.matrix import dense
from lambda_admm.core.data.shard import Shard, Source


class TableSource(Source):
    """Between them the sources list the table's blobs, so that a back end can check its access to them."""

    blobs: tuple[Blob, ...]

    def load(self) -> Shard:
        if threading.current_thread() is threading.main_thread():  # so the process is a worker's own
            start_arrow_without_pandas()
        importlib.import_module("lambda_admm.core.data.tables.tasks")  # now, while other workers start
        return no_rows()


def start_arrow_without_pandas() -> None:
    """Spare this process half a second and 40 MB. It must be one that will never give Arrow a DataFrame.

    At its first array Arrow imports pandas if it can, only to recognise pandas' objects. It tries just once.
    """
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0]).to_numpy()
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def no_rows() -> Shard:
    return Shard(dense(np.empty((0, 0))), np.arange(0), np.empty(0))
