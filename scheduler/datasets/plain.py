"""Data that workers read just as it is: a seed, LIBSVM text, or arrays of this process."""

from collections.abc import Sequence
from typing import Any

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.shard import Source
from lambda_admm.core.data.sources import libsvm, memory, synthetic
from lambda_admm.core.tasks.probe import BlankSource
from lambda_admm.scheduler.datasets.base import Dataset


class SyntheticDataset(Dataset):
    """Rows that each worker generates for itself."""

    def __init__(self, spec: synthetic.Spec) -> None:
        self.spec = spec
        self.name = self.address = str(spec)
        self.width = spec.d
        self.nbytes = spec.nbytes

    def sources(self, workers: int) -> Sequence[Source]:
        return synthetic.deal(self.spec, workers)


class BlankDataset(Dataset):
    """For work that needs no rows."""

    name, nbytes, width = "a problem without data", 0, 0

    def sources(self, workers: int) -> Sequence[Source]:
        return [BlankSource(shard) for shard in range(workers)]


class LibsvmDataset(Dataset):
    """Plain LIBSVM text, of which each worker parses its own byte range."""

    def __init__(self, blobs: Sequence[Blob], name: str | None = None) -> None:
        self.blobs = tuple(blobs)
        self.name = name or blobs[0].name
        self.nbytes = sum(blob.size for blob in blobs)

    def sources(self, workers: int) -> Sequence[Source]:
        return libsvm.deal(self.blobs, workers)


class ArrayDataset(Dataset):
    """A 2-D array or a SciPy CSR matrix, with numeric labels."""

    in_memory = True

    def __init__(
        self, X: Any, y: Floats, weights: Floats | None = None, offsets: Floats | None = None
    ) -> None:
        self.X, self.y, self.weights, self.offsets = X, y, weights, offsets
        sparse = hasattr(X, "indptr")
        self.name = f"a {X.shape[0]:,} × {X.shape[1]:,} {'sparse matrix' if sparse else 'array'}"
        self.width = X.shape[1]
        self.nbytes = y.nbytes + (X.data.nbytes + X.indices.nbytes if sparse else X.nbytes)

    def sources(self, workers: int) -> Sequence[Source]:
        return memory.deal(self.X, self.y, self.weights, workers, self.offsets)
