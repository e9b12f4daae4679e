"""A worker's first pass over its share: it profiles the columns, and may keep them to spare a second read."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lambda_admm.core.data.tables.cells import Cells
from lambda_admm.core.data.tables.encoding import Encoding
from lambda_admm.core.data.tables.notations import NOTATIONS
from lambda_admm.core.data.tables.profile import Profile, Question
from lambda_admm.core.data.tables.table import Batch

_MERGED_AT_ONCE = 8
# An entry takes at least 4 bytes of a shard, so what is kept takes at most twice the shard, and a little.
_BYTES_PER_ENTRY, _SPARE_BYTES = 8, 32 << 20


class Kept:
    """The batches of a whole share, or None. Text is a dictionary, and plain numbers are parsed."""

    def __init__(self) -> None:
        self.batches: deque[Batch] | None = None
        self.names: set[str] = set()  # of their columns
        self.parsed: set[str] = set()  # those that have lost their text or their type in some batch

    def serve(self, encoding: Encoding, last: bool = False) -> Iterator[Batch] | None:
        """The batches, if they encode as the files would. The `last` pass frees each as it goes."""
        batches = self.batches
        if last:
            self.batches = None
        columns = (*encoding.columns, *encoding.roles.values())
        numeric = {c.name for c in columns if c.kind in NOTATIONS and c.style != "comma"} - {
            encoding.folds_by
        }
        if batches is None or not set(encoding.inputs) <= (self.names - self.parsed) | numeric:
            return None
        return _drained(batches) if last else iter(batches)


class Profiler:
    """Given `kept`, it leaves the batches there at the end, unless they outgrew the shard to come."""

    def __init__(
        self, questions: Sequence[Question], cells: Cells, target: str | None, kept: Kept | None
    ) -> None:
        self._questions, self._cells, self._kept = questions, cells, kept
        self._found = [[Profile()] for _ in questions]
        self._batches = None if kept is None else deque[Batch]()
        self._as_given = {target, *(part for question in questions for part in question.parts)}
        self._parsed: set[str] = set()
        self._room = _SPARE_BYTES

    def add(self, batch: Batch) -> None:
        cells = dict(batch.cells)
        for question, profiles in zip(self._questions, self._found, strict=True):
            if question.parts or question.name in batch.cells:
                profile, digest = Profile.of(question, batch, self._cells)
                profiles.append(profile)
                if self._batches is not None:
                    self._note(cells, question.name, profile, digest)
            if len(profiles) > _MERGED_AT_ONCE:
                profiles[:] = [Profile.merge(profiles, question.limit)]
        if self._batches is not None:
            self._batches.append(replace(batch, cells=cells))
            self._room -= sum(array.nbytes for array in cells.values())
            if self._room < 0:
                self._batches = None

    def finish(self) -> tuple[Profile, ...]:
        if self._kept is not None:
            self._kept.batches, self._kept.parsed = self._batches, self._parsed
            self._kept.names = {name for each in self._questions for name in each.parts or [each.name]}
        return tuple(Profile.merge(self._found.pop(0), question.limit) for question in self._questions)

    def _note(
        self, cells: dict[str, pa.Array], name: str, profile: Profile, digest: np.ndarray | pa.Array | None
    ) -> None:
        entries = profile.present
        if isinstance(digest, np.ndarray):
            entries = int(np.count_nonzero(digest != 0))
            # A message about an infinity quotes the cell.
            if name not in self._as_given and profile.summary.count == profile.present:
                single = profile.summary.whole and max(-profile.summary.low, profile.summary.high) <= 2**24
                cells[name] = pa.array(digest).cast(pa.float32() if single else pa.float64(), safe=False)
                self._parsed.add(name)
        elif digest is not None:
            kind = pa.from_numpy_dtype(np.min_scalar_type(len(digest.dictionary)))
            codes = digest.indices.cast(kind, safe=False)
            cells[name] = pa.DictionaryArray.from_arrays(codes, digest.dictionary, safe=False)
        self._room += _BYTES_PER_ENTRY * entries


def _drained(batches: deque[Batch]) -> Iterator[Batch]:
    while batches:
        yield batches.popleft()
        pa.default_memory_pool().release_unused()
