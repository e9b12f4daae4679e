"""A shard of a table starts with no rows: they come once the fleet has agreed on an encoding."""

import importlib

import numpy as np

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.matrix import dense
from lambda_admm.core.data.shard import Shard, Source


class TableSource(Source):
    """Between them the sources list the table's blobs, so that a back end can check its access to them."""

    blobs: tuple[Blob, ...]

    def load(self) -> Shard:
        importlib.import_module("lambda_admm.core.data.tables.tasks")  # now, while other workers start
        return no_rows()


def no_rows() -> Shard:
    return Shard(dense(np.empty((0, 0))), np.arange(0), np.empty(0))
