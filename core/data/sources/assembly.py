"""What sources share: dividing a count among workers, and joining blocks of rows into a shard."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from lambda_admm.core.data.matrix import narrow, sparse
from lambda_admm.core.data.shard import Shard
from lambda_admm.core.kernel.storage import SparseRows, index_type


def even_ranges(total: int, workers: int) -> list[tuple[int, int]]:
    """Consecutive ranges [start, stop) that cover 0 … total, and differ in length by at most one."""
    return list(pairwise(total * worker // workers for worker in range(workers + 1)))


def assemble(blocks: Iterable[SparseRows]) -> Shard:
    """The shard of all these rows. Each block is narrowed as it comes, so only one is ever held in full."""
    indptr, labels = _Growing(np.int64), _Growing(np.float64)
    indices, values = _Growing(np.uint16), _Growing(np.float32)
    indptr.append(np.zeros(1, np.int64))
    for block in blocks:
        indptr.append(block.indptr[1:] + len(values.array))
        indices.append(block.indices.astype(index_type(int(block.indices.max(initial=0)) + 1), copy=False))
        values.append(narrow(block.values))
        labels.append(block.labels)
    return Shard(*sparse(indptr.array, indices.array, values.array), labels.array)


class _Growing:
    """An array that is reallocated in place as it grows, and takes a wider type only when it must."""

    def __init__(self, dtype: type[np.number]) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self._bytes, self._dtype)

    def append(self, items: np.ndarray) -> None:
        if items.itemsize > self._dtype.itemsize:
            wider = bytearray(len(self.array) * items.itemsize)
            np.frombuffer(wider, items.dtype)[:] = self.array
            self._dtype, self._bytes = items.dtype, wider
        self._bytes += np.ascontiguousarray(items, self._dtype).data
