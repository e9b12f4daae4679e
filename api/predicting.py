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
from lambda_admm.data.arrays import as_column, is_table, to_matrix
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


def predict(
    model: Model | Result | str | os.PathLike[str], data: Any, *, probabilities: bool = False, **options: Any
) -> NDArray[Any]:
    """The label or value of each row of `data` or, with `probabilities`, one column for each class.

    `model` is a model, a result or a run folder. `data` is anything that `fit` takes, and `options` are those
    of its keywords that say how to read it, such as `delimiter`. Notes on the data are issued as warnings.
    """
    model = model.model if isinstance(model, Result) else model
    model = model if isinstance(model, Model) else Model.load(os.fspath(model))
    notes: list[str] = []
    scored = score(model, data, Settings.from_keywords(**options), notes)
    margins = np.concatenate([rows.margins for rows in scored])
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return np.exp(model.log_probabilities(margins)) if probabilities else model.predictions(margins)


def score(model: Model, data: Any, settings: Settings, notes: list[str]) -> Iterator[Scored]:
    """Every row in order. `notes` is complete once the last has been taken."""
    count = 0
    with closing(Scratch()) as scratch:
        for scored in _score(model, data, settings, scratch, notes):
            count += len(scored.truth)
            yield scored
    if not count:
        raise InputError(f"{data if isinstance(data, str | os.PathLike) else 'The data'} has no rows.")


def _score(
    model: Model, data: Any, settings: Settings, scratch: Scratch, notes: list[str]
) -> Iterator[Scored]:
    if is_table(data):
        from lambda_admm.data.tables.typed import FrameTable

        return _score_tables(model, [FrameTable(data)], settings, notes)
    if not isinstance(data, str | os.PathLike):
        return iter([_scored(model, data, None)])
    address = os.fspath(data)
    if is_synthetic(address):
        return _score_dataset(model, SyntheticDataset(Spec.parse(address)), notes)
    blobs = find_files(address, settings.aws, scratch, notes)
    if parts := PartsDataset.find(blobs):
        return _score_dataset(model, parts, notes)
    files = identify(blobs, settings.table, scratch, notes, legacy=(model.encoding or {}).get("code_page"))
    if files.format is Format.LIBSVM:
        return _score_dataset(model, LibsvmDataset(files.blobs, address), notes)
    if files.format is Format.NPZ:
        archives = (Archive(blob, scratch) for blob in files.blobs)
        return (_scored(model, a.features(), a.labels(settings.table.target)) for a in archives)
    from lambda_admm.data.tables.prediction import expected_names
    from lambda_admm.data.tables.stack import open_tables

    tables = open_tables(files, address, settings.table, expected_names(model, settings.table), scratch)
    return _score_tables(model, tables, settings, notes)


def _score_tables(model: Model, tables: Any, settings: Settings, notes: list[str]) -> Iterator[Scored]:
    from lambda_admm.data.tables.prediction import encoded_rows

    for rows in encoded_rows(tables, model, settings.table, notes):
        yield Scored(model.decision_function(to_matrix(rows, model.width)), rows.labels)


def _score_dataset(model: Model, dataset: Dataset, notes: list[str]) -> Iterator[Scored]:
    """Sparse data may use fewer features than the model has, or more."""
    if dataset.encoding and dataset.encoding["columns"] != (model.encoding or {}).get("columns"):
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
            model, X, np.array(dataset.class_names)[rows.labels.astype(int)] if named else rows.labels
        )
    if unknown:
        notes.append(
            f"{unknown:,} entries are ignored: their indices are outside the model's, "
            f"{base} to {model.width - 1 + base:,}."
        )


def _scored(model: Model, X: Any, labels: Any) -> Scored:
    margins = model.decision_function(X)
    if labels is None:
        return Scored(margins, np.full(len(margins), np.nan))
    return Scored(margins, model.truth(as_column(labels, len(margins), "y")))
