"""Opening any data for a model to score."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.sources.synthetic import Spec
from lambda_admm.core.errors import InputError
from lambda_admm.data.arrays import Offsets, as_column, as_frame, as_matrix, as_weights, is_table
from lambda_admm.data.files import Scratch, find_files, is_synthetic
from lambda_admm.data.formats import Format, identify
from lambda_admm.data.npz import Archive
from lambda_admm.scheduler.backends.local.backend import allows_threads
from lambda_admm.scheduler.datasets import (
    ArrayDataset,
    LibsvmDataset,
    PartsDataset,
    SyntheticDataset,
    write_parts,
)
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.scoring.inputs import Input, Numbers
from lambda_admm.scheduler.settings import Settings


@dataclass(frozen=True)
class Opener:
    """Data in memory is written to `scratch` if the workers cannot be threads."""

    model: Model
    settings: Settings
    scratch: Scratch
    copy: Sequence[str]
    offsets: Offsets  # any array that is to go with the rows
    offsets_given: bool  # whether the caller's replace those of the fit's column
    measured: bool
    notes: list[str] = field(default_factory=list)

    def open(self, data: Any) -> Input:
        if is_table(data):
            return self._frame(as_frame(data))
        if not isinstance(data, str | os.PathLike):
            self._refuse_columns("X is an array")
            if getattr(data, "shape", ())[:1] == (0,):
                raise InputError("The data has no rows.")
            X = self._matrix(as_matrix(data))
            dataset = ArrayDataset(X, np.zeros(X.shape[0]), None, self.offsets.values(X.shape[0]))
            return self._arrays("The data", [dataset], labelled=False)
        self._refuse_arrays()
        if is_synthetic(address := os.fspath(data)):
            self._refuse_columns("the data is synthetic")
            return Numbers(address, self.model, [SyntheticDataset(Spec.parse(address))], self.notes)
        return self._files(address)

    def _files(self, address: str) -> Input:
        settings, encoding = self.settings.table, self.model.encoding or {}
        found = find_files(address, self.settings.aws, self.scratch, self.notes)
        if parts := PartsDataset.find(found.blobs):
            self._refuse_columns(f"{address} was encoded when it was uploaded")
            return Numbers(address, self.model, [parts], self.notes)
        files = identify(found.blobs, settings, self.scratch, self.notes, legacy=encoding.get("code_page"))
        if files.format is Format.LIBSVM:
            self._refuse_columns(f"{address} is {files.format.value}")
            data: Input = Numbers(address, self.model, [LibsvmDataset(files.blobs, address)], self.notes)
        elif files.format is Format.NPZ:
            self._refuse_columns(f"{address} is {files.format.value}")
            data = self._archives(address, [Archive(blob, self.scratch) for blob in files.blobs])
        else:
            from lambda_admm.data.tables import open_tables

            expected = [*encoding.get("order", ()), *filter(None, [settings.target])]
            tables = open_tables(files, found, settings, expected, encoding.get("version", 1))
            data = self._tables(address, tables, files.blobs)
        data.originals = found.blobs
        return data

    def _frame(self, frame: Any) -> Input:
        from lambda_admm.data.tables import open_frame, store_frame

        if not len(frame):
            raise InputError("The data has no rows.")
        offsets = self.offsets.values(len(frame))
        table = open_frame(frame, {} if offsets is None else {"offsets": offsets})
        if allows_threads(self.settings.fleet):
            return self._tables("The data", [table], [])
        self._refuse_arrays()
        table, blob = store_frame(table, self.scratch)
        return self._tables("The data", [table], [blob])

    def _tables(self, name: str, tables: Sequence[Any], blobs: Sequence[Blob]) -> Input:
        from lambda_admm.scheduler.scoring.tables import Tables

        return Tables(
            name,
            self.model,
            tables,
            blobs,
            self.notes,
            self.settings.table,
            copy=self.copy,
            offsets_given=self.offsets_given,
            measured=self.measured,
        )

    def _archives(self, address: str, archives: Sequence[Archive]) -> Input:
        """Their labels become the model's own, which for classes are their positions."""
        model, settings, datasets, labelled = self.model, self.settings.table, [], list[bool]()
        for archive in archives:
            X = self._matrix(archive.features())
            rows, y = X.shape[0], archive.labels(settings.target)
            truth = np.full(rows, np.nan) if y is None else model.truth(as_column(y, rows, "y")).astype(float)
            weights = as_weights(archive.weights(settings.weight), rows) if self.measured else None
            datasets.append(ArrayDataset(X, np.nan_to_num(truth), weights))
            datasets[-1].class_names = None if model.classes is None else model.classes.tolist()
            labelled.append(not np.isnan(truth).any())
        if any(labelled) and not all(labelled):
            self.notes.append(
                f"There are no metrics, as {archives[labelled.index(False)].name} has no labels."
            )
        return self._arrays(address, datasets, all(labelled))

    def _arrays(self, name: str, datasets: Sequence[Dataset], labelled: bool) -> Input:
        if not allows_threads(self.settings.fleet):
            datasets = [write_parts(dataset, self.scratch.path()) for dataset in datasets]
        return Numbers(name, self.model, datasets, self.notes, labelled)

    def _matrix(self, X: Any) -> Any:
        if X.shape[1] != self.model.width:
            raise InputError(f"X has shape {X.shape}, but the model needs (rows, {self.model.width}).")
        return X

    def _refuse_columns(self, reason: str) -> None:
        if self.settings.table.offset is not None or self.settings.table.exposure is not None:
            raise InputError(f"--offset and --exposure name a table's column, but {reason}. Leave them out.")
        if self.copy:
            raise InputError(f"--copy names a table's column, but {reason}. Leave it out.")

    def _refuse_arrays(self) -> None:
        if self.offsets.is_array:
            raise InputError(
                "With out= or copy=, an array of offsets or exposures needs data in memory, and local "
                "workers. Name a column, or give one number."
            )
