"""Apply a model to any data that could have been fitted, a bounded number of rows at a time."""

import os
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.sources.parts import Rows
from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.errors import InputError
from lambda_admm.data.arrays import Offsets, as_column, as_frame, is_table, to_matrix
from lambda_admm.data.files import Scratch, find_files, is_synthetic
from lambda_admm.data.formats import Format, identify
from lambda_admm.data.npz import Archive
from lambda_admm.scheduler.datasets import LibsvmDataset, PartsDataset, SyntheticDataset
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.datasets.parts import blocks
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.result import Result
from lambda_admm.scheduler.settings import Settings


@dataclass(frozen=True)
class Scored:
    """Consecutive rows. `truth` is as in `Model.truth`."""

    margins: Floats
    truth: Floats  # NaN where the data gives no target
    offsets: Floats | None = None  # that the margins still lack


def predict(
    model: Model | Result | str | os.PathLike[str],
    data: Any,
    *,
    probabilities: bool = False,
    offset: Any = None,
    exposure: Any = None,
    **options: Any,
) -> NDArray[Any]:
    """The label or value of each row of `data` or, with `probabilities`, one column for each class.

    `model` is a model, a result or a run folder. `data` is anything that `fit` takes, and `options` are those
    of its keywords that say how to read it, such as `delimiter`. Notes on the data are issued as warnings.
    `offset` and `exposure` are as for `fit`. By default they are the column that the fit took them from.
    """
    model = model.model if isinstance(model, Result) else model
    model = model if isinstance(model, Model) else Model.load(os.fspath(model))
    notes: list[str] = []
    offsets = Offsets(offset, exposure)
    scored = score(model, data, Settings.from_keywords(**options, **offsets.columns), notes, offsets.is_array)
    margins = np.concatenate([rows.margins for rows in scored])
    if offsets.is_array:
        margins = _shifted(model, margins, offsets.values(len(margins)))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return np.exp(model.log_probabilities(margins)) if probabilities else model.predictions(margins)


def score(
    model: Model, data: Any, settings: Settings, notes: list[str], offsets_given: bool = False
) -> Iterator[Scored]:
    """Every row in order. `notes` is complete once the last has been taken.

    The margins include the data's own offsets, unless the caller has some to add.
    """
    count = 0
    with closing(Scratch()) as scratch:
        for rows in _score(model, data, settings, scratch, notes, offsets_given):
            count += len(rows.truth)
            yield Scored(
                rows.margins if offsets_given else _shifted(model, rows.margins, rows.offsets), rows.truth
            )
    if not count:
        raise InputError(f"{data if isinstance(data, str | os.PathLike) else 'The data'} has no rows.")


def _shifted(model: Model, margins: Floats, offsets: Floats | None) -> Floats:
    if offsets is None and model.needs_offset:
        raise InputError(
            "The model was fitted with offsets. Give an offset or an exposure for these rows too."
        )
    if offsets is not None and margins.ndim > 1:
        raise InputError("The multinomial loss takes no offset or exposure.")
    return margins if offsets is None else margins + offsets


def _score(
    model: Model, data: Any, settings: Settings, scratch: Scratch, notes: list[str], offsets_given: bool
) -> Iterator[Scored]:
    if is_table(data):
        from lambda_admm.data.tables import open_frame

        return _score_tables(model, [open_frame(as_frame(data), {})], settings, notes, offsets_given)
    if not isinstance(data, str | os.PathLike):
        _refuse_columns(settings, "X is an array")
        return iter([_scored(model, data, None)])
    address, encoding = os.fspath(data), model.encoding or {}
    if is_synthetic(address):
        _refuse_columns(settings, "the data is synthetic")
        return _score_dataset(model, SyntheticDataset(Spec.parse(address)), notes)
    found = find_files(address, settings.aws, scratch, notes)
    if parts := PartsDataset.find(found.blobs):
        _refuse_columns(settings, f"{address} was encoded when it was uploaded")
        return _score_dataset(model, parts, notes)
    files = identify(found.blobs, settings.table, scratch, notes, legacy=encoding.get("code_page"))
    if files.format in (Format.LIBSVM, Format.NPZ):
        _refuse_columns(settings, f"{address} is {files.format.value}")
    if files.format is Format.LIBSVM:
        return _score_dataset(model, LibsvmDataset(files.blobs, address), notes)
    if files.format is Format.NPZ:
        archives = (Archive(blob, scratch) for blob in files.blobs)
        return (_scored(model, a.features(), a.labels(settings.table.target)) for a in archives)
    from lambda_admm.data.tables import open_tables

    expected = [*encoding.get("order", ()), *filter(None, [settings.table.target])]
    tables = open_tables(files, found, settings.table, expected, encoding.get("version", 1))
    return _score_tables(model, tables, settings, notes, offsets_given)


def _refuse_columns(settings: Settings, reason: str) -> None:
    if settings.table.offset is not None or settings.table.exposure is not None:
        raise InputError(f"--offset and --exposure name a table's column, but {reason}. Leave them out.")


def _score_tables(
    model: Model, tables: Any, settings: Settings, notes: list[str], offsets_given: bool
) -> Iterator[Scored]:
    from lambda_admm.core.data.tables.encoder import Encoder
    from lambda_admm.core.data.tables.encoding import CATEGORY
    from lambda_admm.core.data.tables.table import Notes
    from lambda_admm.scheduler.datasets.tables.crew import Crew
    from lambda_admm.scheduler.datasets.tables.prediction import Fitted, NewTables

    new = NewTables(
        tables, Fitted(model.encoding, model.width, model.classes), settings.table, (), offsets_given
    )
    (share,), encoding = new.deal(Crew())
    encoder, taken, coded = Encoder(encoding), Notes(), encoding.target and encoding.target.kind == CATEGORY
    for rows in map(encoder.rows, share.batches(encoding.inputs, taken)):
        margins = _margins(model, to_matrix(rows, model.width))
        yield Scored(margins, rows.labels if coded else model.truth(rows.labels), rows.offsets)
    notes += dict.fromkeys([*new.notes, *map(str, taken), *new.remarks(encoder.unseen, encoder.filled)])


def _score_dataset(model: Model, dataset: Dataset, notes: list[str]) -> Iterator[Scored]:
    """Sparse data may use fewer features than the model has, or more."""
    own, fitted = dataset.encoding, model.encoding or {}
    if own and (own["columns"], dataset.width) != (fitted.get("columns"), model.width):
        raise InputError(f"{dataset.name} was encoded for another fit. Predict from the original table.")
    base = 0 if dataset.width is not None else model.index_base
    if base is None:
        base = int(not any((rows.csr()[1] == 0).any() for rows in blocks(dataset)))
        notes.append(f"The model was not fitted on LIBSVM text. Index {base} is taken as its first feature.")
    unknown = 0
    for rows in blocks(dataset):
        indptr, indices, values = rows.csr()
        indices = indices.astype(np.int64) - base
        known = (indices >= 0) & (indices < model.width)
        unknown += int((~known).sum())
        X = to_matrix(Rows(rows.labels, None, values * known, indices * known, indptr), model.width)
        named = dataset.class_names is not None
        yield _scored(
            model,
            X,
            np.array(dataset.class_names)[rows.labels.astype(int)] if named else rows.labels,
            rows.offsets,
        )
    if unknown:
        notes.append(
            f"{unknown:,} entries are ignored: their indices are outside the model's, "
            f"{base} to {model.width - 1 + base:,}."
        )


def _scored(model: Model, X: Any, labels: Any, offsets: Floats | None = None) -> Scored:
    margins = _margins(model, X)
    if labels is None:
        return Scored(margins, np.full(len(margins), np.nan), offsets)
    return Scored(margins, model.truth(as_column(labels, len(margins), "y")), offsets)


def _margins(model: Model, X: Any) -> Floats:
    return model.decision_function(X, offset=0.0 if model.needs_offset else None)
