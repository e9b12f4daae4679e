"""Applying a model to a worker's share of some data, a part at a time.

Each request says where its part begins, and each reply where the next does. So any worker can answer any
request, and since the fleet takes one answer to each, no row is repeated or lost.
"""

import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.aws.s3 import Bucket
from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.shard import Shard, Source
from lambda_admm.core.data.sources.table import no_rows
from lambda_admm.core.errors import InputError
from lambda_admm.core.metrics import Metrics
from lambda_admm.core.objective.losses import Loss
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace

Bytes = NDArray[np.uint8]
Position = tuple[int, int]  # a piece of a share, and the batches of it that are done
Remarks = Counter[tuple[str, str, str]]  # by their kind, their subject and a detail

_READ_BYTES = 128 << 20  # A part ends once it stands for so much data,
_HELD_BYTES = 16 << 20  # or its margins and copied cells take so much memory.


class Listed(Source):
    """No rows. It lists blobs that will be read, so that a back end can check its access to them."""

    blobs: tuple[Blob, ...]

    def load(self) -> Shard:
        return no_rows()


@dataclass(frozen=True)
class Scores:
    """Consecutive rows."""

    margins: Floats
    labels: Floats  # as the data has them; NaN for none
    weights: Floats | None
    offsets: Floats | None
    nbytes: int  # of the data
    copied: Sequence[Any] = ()  # Arrow arrays


class Coefficients(Record):
    """Of shape (features,) or (features, classes). Only the features that are used travel."""

    width: int
    used: Ints | None
    values: Floats

    @classmethod
    def of(cls, coef: Floats) -> Self:
        used = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1)).astype(np.int32)
        return cls(len(coef), used, coef[used]) if 2 * len(used) < len(coef) else cls(len(coef), None, coef)

    def dense(self) -> Floats:
        if self.used is None:
            return np.ascontiguousarray(self.values)
        coef = np.zeros((self.width, *self.values.shape[1:]))
        coef[self.used] = self.values
        return coef


class Reader(Record):
    def scores(
        self, pieces: Sequence[Any], start: Position, coef: Floats, remarks: Remarks
    ) -> Iterator[tuple[Scores, Position]]:
        """Each batch from `start` on, with X·coef for its margins, and the position after it."""
        raise NotImplementedError


class Piece(Record):
    source: Source
    nbytes: int


class SourceReader(Reader):
    """For rows that are numbers already. They may use fewer features than the model has, or more."""

    base: int  # the data's index of the first feature

    def scores(
        self, pieces: Sequence[Piece], start: Position, coef: Floats, remarks: Remarks
    ) -> Iterator[tuple[Scores, Position]]:
        for number, piece in enumerate(pieces[start[0] :], start[0]):
            if not (shard := piece.source.load()).matrix.rows:
                continue
            features = shard.columns.astype(np.int64) - self.base
            known = (features >= 0) & (features < len(coef))
            own = np.zeros((len(features), *coef.shape[1:]))
            own[known] = coef[features[known]]
            if not known.all():
                remarks["ignored", "", ""] += int(shard.matrix.count_entries()[~known].sum())
            margins = shard.matrix.dot(own)
            yield Scores(margins, shard.labels, shard.weights, shard.offsets, piece.nbytes), (number + 1, 0)


class Format(Record):
    """This one is the margins as they lie in memory."""

    def encode(self, loss: Loss, margins: Floats, copied: Sequence[Sequence[Any]]) -> bytes:
        """`copied` has the chunks of each copied column."""
        return margins.tobytes()


class Staged(Format):
    """A part goes to S3, and only its key to the scheduler. A worker that was replaced leaves a stray."""

    format: Format
    bucket: Bucket
    prefix: str

    def encode(self, loss: Loss, margins: Floats, copied: Sequence[Sequence[Any]]) -> bytes:
        self.bucket.put(key := self.prefix + secrets.token_hex(8), self.format.encode(loss, margins, copied))
        return key.encode()


class Truth(Record):
    """How labels become the targets of `Metrics.of`."""

    labels: Floats | None = None  # of classes, ascending; None where labels are the targets themselves
    classes: Floats | None = None  # the position of each among the model's

    def of(self, labels: Floats) -> Floats:
        if self.labels is None or self.classes is None:
            return labels
        at = np.searchsorted(self.labels, labels)
        found = np.where(np.append(self.labels, np.nan)[at] == labels, np.append(self.classes, -1)[at], -1)
        return np.where(np.isnan(labels), np.nan, found)


class Scorer(Record):
    """A model, how to read the data, and what is wanted of each row."""

    loss: Loss
    coef: Coefficients
    intercept: Floats
    needs_offset: bool
    offset: float | None  # for every row, in place of the data's own
    reader: Reader
    truth: Truth | None  # None for no metrics
    format: Format | None  # None for no output

    def completed(self, scores: Scores) -> Scores:
        """With the intercept and the offsets in the margins."""
        offsets = scores.offsets if self.offset is None else np.full(len(scores.labels), self.offset)
        if offsets is None and self.needs_offset:
            raise InputError(
                "The model was fitted with offsets. Give an offset or an exposure for these rows too."
            )
        if offsets is not None and self.loss.multiclass:
            raise InputError("The multinomial loss takes no offset or exposure.")
        margins = scores.margins + self.intercept
        if not np.isfinite(margins).all():
            raise InputError("A row's margin overflows. Look for huge values in the data.")
        return replace(scores, margins=margins if offsets is None else margins + offsets, offsets=offsets)


class _Held:
    scorer: Scorer
    coef: Floats
    pieces: Sequence[Any]
    position: Position | None  # where `batches` goes on
    batches: Iterator[tuple[Scores, Position]]
    remarks: Remarks


class Assign(Request[None]):
    pieces: tuple[Record, ...]

    def run(self, workspace: Workspace) -> None:
        held = workspace.state(_Held)
        held.pieces, held.position = self.pieces, None


class Hold(Request[None]):
    scorer: Scorer

    def run(self, workspace: Workspace) -> None:
        held = workspace.state(_Held)
        held.scorer, held.coef, held.position = self.scorer, self.scorer.coef.dense(), None


class Ready(Request[None]):
    """Nothing, so that standing requests go out by themselves."""

    def run(self, workspace: Workspace) -> None:
        return None


class Found(Record):
    found: bool


class FindIndexZero(Request[Found]):
    """Whether any piece of LIBSVM text uses the index 0."""

    def run(self, workspace: Workspace) -> Found:
        for piece in workspace.state(_Held).pieces:
            workspace.count(0)
            if 0 in piece.source.load().columns[:1]:
                return Found(True)
        return Found(False)


class Part(Record):
    end: Position | None  # None at the end of the share
    rows: int
    nbytes: int
    remarks: tuple[tuple[str, str, str, int], ...]
    content: Bytes | None = None
    metrics: Metrics | None = None


class Score(Request[Part]):
    start: Position
    rows: int  # after which the part ends with its batch

    def run(self, workspace: Workspace) -> Part:
        held = workspace.state(_Held)
        scorer, taken = held.scorer, list[Scores]()
        if held.position != self.start:
            held.remarks = Counter()
            held.batches = scorer.reader.scores(held.pieces, self.start, held.coef, held.remarks)
        held.position, rows, nbytes, size = None, 0, 0, 0
        for scores, position in held.batches:
            workspace.count(0)
            taken.append(scorer.completed(scores))
            rows, nbytes = rows + len(scores.labels), nbytes + scores.nbytes
            size += sum(array.nbytes for array in (scores.margins, *scores.copied))
            if rows >= self.rows or nbytes >= _READ_BYTES or size >= _HELD_BYTES or workspace.hurried():
                held.position = position
                break
        part = Part(held.position, rows, nbytes, tuple((*key, n) for key, n in held.remarks.items()))
        held.remarks.clear()
        return self._filled(part, scorer, taken) if taken else part

    @staticmethod
    def _filled(part: Part, scorer: Scorer, taken: Sequence[Scores]) -> Part:
        def joined(name: str, absent: float = np.nan) -> Floats:
            arrays = ((getattr(scores, name), len(scores.labels)) for scores in taken)
            return np.concatenate([np.full(rows, absent) if a is None else a for a, rows in arrays])

        margins = joined("margins")
        if scorer.truth:
            truth = scorer.truth.of(joined("labels"))
            metrics = Metrics.of(scorer.loss, margins, truth, joined("weights", 1.0), joined("offsets", 0.0))
            part = replace(part, metrics=metrics)
        if scorer.format:
            copied = list(zip(*(scores.copied for scores in taken), strict=True))
            content = scorer.format.encode(scorer.loss, margins, copied)
            part = replace(part, content=np.frombuffer(content, np.uint8))
        return part
