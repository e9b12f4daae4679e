"""Tables that are read as another data set was, so that its models can be scored on them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lambda_admm.core.data.tables.encoding import CATEGORY, Encoding
from lambda_admm.core.data.tables.table import Share
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.datasets.tables.dataset import TableDataset
from lambda_admm.scheduler.datasets.tables.prediction import Fitted, NewTables
from lambda_admm.scheduler.datasets.tables.runner import TaskRunner


@dataclass(frozen=True)
class _Dealt:
    shares: list[Share]
    encoding: Encoding
    nbytes: int


class ValidationTables(TableDataset):
    """It can be read only once the training data has been."""

    _training: Dataset

    @classmethod
    def like(cls, training: Dataset, own: TableDataset) -> Self:
        tables, settings = [table for table, _ in own.roles.stack], own.roles.settings
        new = cls(
            own.name,
            tables,
            own.blobs,
            settings,
            own.purpose,
            own._scratch,
            notes=own.notes,
            classes=own._classes,
        )
        new.address, new._training = own.address, training
        return new

    def train(self, runner: TaskRunner, keep: bool = False) -> Any:
        training, settings, tables = self._training, self.roles.settings, [t for t, _ in self.roles.stack]
        if training.width is None:
            raise InputError(f"{self.name} is a table, but {training.name} is LIBSVM text. Give both alike.")
        names = training.class_names
        fitted = Fitted(training.encoding, training.width, None if names is None else np.array(names))
        new = NewTables(tables, fitted, settings)
        shares, encoding = new.deal(runner)
        if settings.target is None:  # The labels came beside the table, with classes of their own.
            encoding, names = replace(encoding, target=None), self._classes
        elif encoding.target and encoding.target.kind != CATEGORY:
            names = None
        self.notes = list(dict.fromkeys([*self._first_notes, *new.notes]))
        self.description = {
            "width": training.width,
            "feature_names": None,
            "class_names": names,
            "encoding": None,
            "notes": self.notes,
        }
        return _Dealt(shares, encoding, sum(table.size for table in tables))
