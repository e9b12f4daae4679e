"""One way in for every kind of data."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lambda_admm.core.data.sources import parts
from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.errors import InputError
from lambda_admm.core.objective.losses import LOSSES
from lambda_admm.data.arrays import (
    NO_OFFSETS,
    Offsets,
    as_column,
    as_labels,
    as_matrix,
    as_weights,
    is_table,
    to_matrix,
)
from lambda_admm.data.files import Scratch, find_files, is_synthetic
from lambda_admm.data.formats import Files, Format, identify
from lambda_admm.data.names import listing, name_key
from lambda_admm.data.npz import Archive
from lambda_admm.scheduler.datasets import ArrayDataset, LibsvmDataset, PartsDataset, SyntheticDataset
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.datasets.parts import blocks
from lambda_admm.scheduler.settings import Settings
from lambda_admm.scheduler.settings.table import TableSettings


def open_dataset(
    data: Any,
    y: Any,
    sample_weight: Any,
    settings: Settings,
    numeric: bool = False,
    offsets: Offsets = NO_OFFSETS,
) -> Dataset:
    """Open a path, folder, glob, s3:// address or synthetic spec, or wrap an array or a DataFrame.

    Close the data set after use: it may have scratch files. With `numeric`, labels are numbers for any loss.
    """
    classifies = LOSSES[settings.model.loss].classifies and not numeric
    if is_table(data):
        return _open_frame(data, y, sample_weight, settings.table, classifies)
    if not isinstance(data, str | os.PathLike):
        _refuse_unused(settings.table, "X is an array")
        if y is None:
            raise InputError("An array needs its labels: call fit(X, y).")
        return _array_dataset(as_matrix(data), y, sample_weight, classifies, offsets)
    address = os.fspath(data)
    if y is not None or sample_weight is not None or offsets.is_array:
        raise InputError(
            f"{address} holds its own labels, weights and offsets. "
            "Name their columns with target=, weight= and offset= or exposure=."
        )
    if is_synthetic(address):
        _refuse_unused(settings.table, "the data is synthetic")
        return SyntheticDataset(Spec.parse(address))
    scratch, notes = Scratch(), list[str]()
    with ExitStack() as on_failure:
        on_failure.callback(scratch.close)
        try:
            dataset = _open_files(address, settings, classifies, scratch, notes)
        except InputError as error:  # How the files were decoded may be the cause.
            raise InputError(" ".join([str(error), *notes[:3]])) from error.__cause__
        on_failure.pop_all()
    dataset.address = address if address.startswith("s3:") else str(Path(address).expanduser().absolute())
    dataset.notes = [*notes, *dataset.notes]
    dataset.close = scratch.close  # type: ignore[method-assign]
    return dataset


def _open_files(
    address: str, settings: Settings, classifies: bool, scratch: Scratch, notes: list[str]
) -> Dataset:
    blobs = find_files(address, settings.aws, scratch, notes)
    if uploaded := PartsDataset.find(blobs):
        _check_parts(uploaded, address, settings.table, classifies)
        return uploaded
    files = identify(blobs, settings.table, scratch, notes)
    if files.format is Format.LIBSVM:
        _refuse_unused(
            settings.table, f"{address} is LIBSVM text (if it is a table, give --delimiter)", "encoding"
        )
        return LibsvmDataset(files.blobs, address)
    if files.format is Format.NPZ:
        _refuse_unused(settings.table, f"{address} is a NumPy archive", "target", "weight")
        archives = [Archive(blob, scratch) for blob in files.blobs]
        return _open_archives(archives, address, settings.table, classifies, scratch)
    return _open_tables(files, address, settings.table, classifies, scratch)


def _open_tables(
    files: Files, address: str, settings: TableSettings, classifies: bool, scratch: Scratch
) -> Dataset:
    from lambda_admm.data.tables.stack import open_tables
    from lambda_admm.data.tables.training import TrainingTables

    tables = open_tables(files, address, settings, [str(settings.target)] if settings.target else [], scratch)
    if settings.target is None:
        raise InputError(
            f"{address} is a table: name the column to predict with --target. "
            f"Its columns are {listing(tables[0].columns.names, 30)}."
            + " To be LIBSVM text, it would need index:value pairs from line 1 on."
            * (not tables[0].headed)
        )
    training = TrainingTables(tables, settings, classifies)
    return PartsDataset.write(training.rows(), scratch.path(), name=address, **training.description())


def _open_frame(frame: Any, y: Any, sample_weight: Any, settings: TableSettings, classifies: bool) -> Dataset:
    from lambda_admm.data.tables.training import TrainingTables
    from lambda_admm.data.tables.typed import FrameTable

    if (y is None) == (settings.target is None) or isinstance(y, str):
        raise InputError("A table needs either labels in y, or the name of their column in target=.")
    if sample_weight is not None and (settings.weight is not None or y is None):
        raise InputError("Give sample_weight with y, or else name the column of weights with weight=.")
    training = TrainingTables([FrameTable(frame)], settings, classifies)
    description, rows = training.description(), parts.join(list(training.rows()))
    X, weights = (
        to_matrix(rows, description["width"]),
        rows.weights if sample_weight is None else sample_weight,
    )
    dataset = _array_dataset(X, rows.labels if y is None else y, weights, classifies)
    for key, value in description.items():
        if value is not None:
            setattr(dataset, key, value)
    dataset.name = f"a table of {X.shape[0]:,} rows"
    return dataset


def _open_archives(
    archives: Sequence[Archive], address: str, settings: TableSettings, classifies: bool, scratch: Scratch
) -> Dataset:
    matrices = [archive.features() for archive in archives]
    columns, weights = [], []
    for archive, X in zip(archives, matrices, strict=True):
        if (y := archive.labels(settings.target)) is None:
            raise InputError(f"{archive.name} has no array y. Name the array of labels with --target.")
        columns.append(as_column(y, X.shape[0], f"{archive.name}: y"))
        weights.append(
            as_weights(archive.weights(settings.weight), X.shape[0], f"{archive.name}: sample_weight")
        )
        if X.shape[1] != matrices[0].shape[1] or (weights[-1] is None) != (weights[0] is None):
            raise InputError(
                f"{archive.name} and {archives[0].name} differ in their features or their weights."
            )
    edges = np.cumsum([len(column) for column in columns])
    labels, classes = as_labels(np.concatenate(columns), edges[-1], classifies, f"{address}: y")
    datasets = list(map(ArrayDataset, matrices, np.split(labels, edges[:-1]), weights))

    def rows() -> Iterator[parts.Rows]:
        for archive, dataset in zip(archives, datasets, strict=True):
            try:
                yield from blocks(dataset)
            except InputError as error:
                raise InputError(f"{archive.name}: {error}") from error

    notes = (
        []
        if weights[0] is None or settings.weight
        else [f"The rows are weighted, as {address} holds weights."]
    )
    width = matrices[0].shape[1]
    return PartsDataset.write(
        rows(), scratch.path(), name=address, width=width, class_names=classes, notes=notes
    )


def _array_dataset(
    X: Any, y: Any, sample_weight: Any, classifies: bool, offsets: Offsets = NO_OFFSETS
) -> Dataset:
    labels, classes = as_labels(y, X.shape[0], classifies)
    dataset = ArrayDataset(X, labels, as_weights(sample_weight, X.shape[0]), offsets.values(X.shape[0]))
    dataset.class_names = classes
    return dataset


def _check_parts(dataset: Dataset, address: str, settings: TableSettings, classifies: bool) -> None:
    target = ((dataset.encoding or {}).get("target") or {}).get("name")
    same = target is not None and name_key(str(settings.target)) == name_key(target)
    _refuse_unused(settings, f"{address} was encoded when it was uploaded", *["target"] * same)
    if dataset.class_names is not None and not classifies:
        raise InputError(f"The target of {address} holds classes. Use the logistic or the multinomial loss.")


def _refuse_unused(settings: TableSettings, reason: str, *used: str) -> None:
    for setting in fields(settings):
        if setting.name not in used and getattr(settings, setting.name) != setting.default:
            raise InputError(f"--{setting.name.replace('_', '-')} is for tables, but {reason}. Leave it out.")
