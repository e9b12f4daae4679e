"""Data that is to be scored. Its workers start with no rows, and never hold more than a batch."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.shard import Source
from lambda_admm.core.data.sources.assembly import even_ranges
from lambda_admm.core.data.sources.table import TableSource
from lambda_admm.core.errors import InputError
from lambda_admm.core.tasks.scoring import Assign, FindIndexZero, Listed, Piece, Reader, SourceReader, Truth
from lambda_admm.scheduler.backends.local.backend import allows_threads
from lambda_admm.scheduler.datasets.base import READER_MB, Dataset, Emit, Workers, with_copies
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.settings.fleet import FleetSettings

Remark = tuple[str, str, str, int]  # as in `Part.remarks`

PIECE_BYTES = 16 << 20
_SMALL_BYTES = 32 << 20  # Less is scored before a process would have started.


class Input(Dataset):
    """`size` is in the bytes that progress counts, and `copied` has an Arrow field for each copied column."""

    streamed = as_is = True
    size: int
    copied: Sequence[Any] = ()
    originals: Sequence[Blob] = ()  # the user's files, of which `blobs` may be unpacked copies
    _arrow = False

    def __init__(
        self, name: str, model: Model, blobs: Sequence[Blob], nbytes: int, notes: Sequence[str]
    ) -> None:
        self.name, self.blobs, self.nbytes = name, tuple(blobs), nbytes
        self._model, self._notes = model, list(notes)

    def prefer_threads(self, settings: FleetSettings, arrow: bool) -> None:
        """Have threads score what is small or in memory. `arrow` says whether the output needs it."""
        small = self.nbytes < _SMALL_BYTES and settings.workers in (None, 1)
        self.in_memory |= small and allows_threads(settings)
        self._arrow |= arrow
        # The coefficients and the keys of the levels, as they arrive and as they are used.
        self.reader_mb = READER_MB * self._arrow + (8 * self._model.coef.nbytes >> 20)

    def sources(self, workers: int) -> Sequence[Source]:
        kind = TableSource if self._arrow else Listed
        return [kind(self.blobs[shard::workers]) for shard in range(workers)]

    @abstractmethod
    def assign(self, workers: Workers, emit: Emit) -> tuple[Reader, Truth | None]:
        """Give each worker its share, in row order, and say how to read the rows and their labels."""

    @abstractmethod
    def remarks(self, remarks: Sequence[Remark]) -> Iterator[str]:
        """All notes, given what the workers remarked."""

    def _truth(self, names: Sequence[Any] | None) -> Truth | None:
        """Where label k stands for the k-th of `names` or, without any, for itself."""
        classes = self._model.classes
        if classes is None:
            return Truth() if names is None else None
        if names is not None:
            return Truth(np.arange(len(names), dtype=float), self._model.truth(np.array(names)).astype(float))
        numbers = classes.astype(float) if classes.dtype.kind in "biuf" else np.empty(0)
        return Truth(np.sort(numbers), np.argsort(numbers).astype(float))


class Numbers(Input):
    """Arrays, parts, LIBSVM text or a seed. Data sets are taken end to end, and share their classes."""

    def __init__(
        self,
        name: str,
        model: Model,
        datasets: Sequence[Dataset],
        notes: Sequence[str],
        labelled: bool = True,
    ) -> None:
        blobs = [blob for dataset in datasets for blob in getattr(dataset, "blobs", ())]
        super().__init__(name, model, blobs, sum(dataset.nbytes for dataset in datasets), notes)
        first, fitted = datasets[0], model.encoding or {}
        own = first.encoding
        if own and (own["columns"], first.width) != (fitted.get("columns"), model.width):
            raise InputError(f"{first.name} was encoded for another fit. Predict from the original table.")
        self.size, self.in_memory = self.nbytes, first.in_memory
        self._datasets, self._labelled = datasets, labelled
        self._base = 0 if first.width is not None else model.index_base
        self._copies: Mapping[Blob, Blob] = {}

    def relocate(self, copies: Mapping[Blob, Blob]) -> None:
        self.blobs, self._copies = with_copies(self.blobs, copies), copies

    def assign(self, workers: Workers, emit: Emit) -> tuple[Reader, Truth | None]:
        pieces = []
        for dataset in self._datasets:
            count = workers.size * (1 + dataset.nbytes // (workers.size * PIECE_BYTES))
            sources = with_copies(tuple(dataset.sources(count)), self._copies)
            pieces += [Piece(source, dataset.nbytes // count) for source in sources]
        shares = [tuple(pieces[start:stop]) for start, stop in even_ranges(len(pieces), workers.size)]
        workers.set_up("share", lambda shard: Assign(shares[shard]))
        if self._base is None:
            self._base = int(not any(reply.found for reply in workers.gather(FindIndexZero())))
            self._notes.append(
                f"The model was not fitted on LIBSVM text. Index {self._base} is taken as its first feature."
            )
        truth = self._truth(self._datasets[0].class_names) if self._labelled else None
        return SourceReader(self._base), truth

    def remarks(self, remarks: Sequence[Remark]) -> Iterator[str]:
        yield from self._notes
        if ignored := sum(count for *_, count in remarks):
            base = self._base or 0
            yield (
                f"{ignored:,} entries are ignored: their indices are outside the model's, "
                f"{base} to {self._model.width - 1 + base:,}."
            )
