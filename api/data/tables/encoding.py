"""How a table's columns become features. It is decided once, and stored with the model."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow.compute as pc

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.data.sources.parts import Rows
from lambda_admm.core.errors import InputError
from lambda_admm.data.tables.cells import CellReader, category_key, is_scalar
from lambda_admm.data.tables.notations import NOTATIONS
from lambda_admm.data.tables.table import Batch

CATEGORY = "category"
ABSENT, UNSEEN = -1, -2  # the codes of cells that are in no category


@dataclass(frozen=True)
class Column:
    """A number or a date is one feature, and a category one for each value. `flagged` adds one more."""

    name: str
    kind: str  # "number", "date" or "category"
    style: str = "point"  # of its notation
    mean: float | None = None  # stands in for a missing number or date
    flagged: bool = False  # whether a feature marks the rows where it is missing
    categories: Sequence[str] = ()

    @property
    def features(self) -> list[str]:
        names = (
            [f"{self.name}={value}" for value in self.categories] if self.kind == CATEGORY else [self.name]
        )
        return names + [f"{self.name} is missing"] * self.flagged

    @cached_property
    def codes(self) -> dict[str, int]:
        """By key, and by the usual spelling, which spares most cells the making of a key."""
        return {
            word: code for code, value in enumerate(self.categories) for word in (value, category_key(value))
        }


@dataclass(frozen=True)
class Encoding:
    """The features are those of `columns`, in order."""

    columns: Sequence[Column]
    target: Column | None = None
    weight: Column | None = None
    missing: Sequence[str] = ()  # spellings that the user added
    order: Sequence[str] = ()  # all the table's columns, used or not, for files with no header
    code_page: str | None = None  # the encoding that the user gave, for later files that are not UTF-8

    @cached_property
    def feature_names(self) -> list[str]:
        return [name for column in self.columns for name in column.features]

    def to_json(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        target, weight = (stored[role] and Column(**stored[role]) for role in ("target", "weight"))
        columns = [Column(**column) for column in stored["columns"]]
        return cls(**{**stored, "columns": columns, "target": target, "weight": weight})


class Encoder:
    """Applies an encoding, and keeps count of the cells that it had to make up for."""

    def __init__(self, encoding: Encoding) -> None:
        self.encoding = encoding
        self.cells = CellReader(encoding.missing)
        self.unseen: dict[str, Counter[str]] = defaultdict(Counter)  # by column; a few values of each
        self.filled: Counter[str] = Counter()  # missing cells in columns that had none when fitted

    def rows(self, batch: Batch) -> Rows:
        """A label is NaN where the target is missing or not in the batch."""
        target, weight = self.encoding.target, self.encoding.weight
        count, width = len(batch.rows), len(self.encoding.feature_names)
        labels = np.full(count, np.nan)
        if target and target.name in batch.cells:
            labels = self._labels(batch, target)
        weights = self._weights(batch, weight) if weight and weight.name in batch.cells else None
        slots = list(self._slots(batch))
        values = np.array([value for _, value in slots]).T
        used = values != 0
        dense = 3 * used.sum() >= count * width
        if dense and all(isinstance(index, int) for index, _ in slots):
            return Rows(labels, weights, np.ascontiguousarray(values))
        indices = np.array([np.broadcast_to(index, count) for index, _ in slots], np.int32).T[used]
        if not dense:
            return Rows(labels, weights, values[used], indices, np.append(0, np.cumsum(used.sum(axis=1))))
        table = np.zeros((count, width))
        table[np.nonzero(used)[0], indices] = values[used]
        return Rows(labels, weights, table)

    def numbers(self, batch: Batch, column: Column) -> Floats:
        """NaN where missing."""
        values, bad = self.cells.numbers(batch.cells[column.name], NOTATIONS[column.kind], column.style)
        if bad.any():
            at = int(bad.argmax())
            found = str(batch.cells[column.name][at].as_py()).strip()[:60]
            expected = "a finite number" if np.isinf(values[at]) else f"a {column.kind}"
            raise InputError(
                f"{batch.place(at)}: expected {expected} in column {column.name!r}, found {found!r}. "
                f"Correct it, or give --missing {found!r} to read it as missing."
            )
        return values

    def _slots(self, batch: Batch) -> Iterator[tuple[int | Ints, Floats]]:
        """The feature and the value that each row has, for each place where it may have one."""
        first = 0
        for column in self.encoding.columns:
            if not is_scalar(kind := batch.cells[column.name].type):
                raise InputError(
                    f"{batch.table.name}: column {column.name!r} holds {kind}, not single values."
                )
            if column.kind == CATEGORY:
                codes = self._codes(batch, column)
                absent = codes == ABSENT
                yield first + codes, (codes >= 0).astype(float)
                first += len(column.categories)
            else:
                values = self.numbers(batch, column)
                absent = np.isnan(values)
                if column.mean is None and absent.any():
                    raise InputError(
                        f"{batch.place(int(absent.argmax()))}: {column.name!r} is missing, and the model was "
                        "not fitted on a table, so it has no mean to put there. Fill in the value."
                    )
                yield first, np.where(absent, column.mean or 0.0, values)
                first += 1
            if column.flagged:
                yield first, absent.astype(float)
                first += 1
            elif absent.any():
                self.filled[column.name] += int(absent.sum())

    def _codes(self, batch: Batch, column: Column) -> Ints:
        coded = pc.dictionary_encode(self.cells.text(batch.cells[column.name]), null_encoding="encode")
        words, positions = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        codes = np.array([self._code(word, column) for word in words], np.int32)
        if (codes == UNSEEN).any():
            unseen, counts = self.unseen[column.name], np.bincount(positions)
            for at in np.flatnonzero(codes == UNSEEN):
                unseen[words[at] if words[at] in unseen or len(unseen) < 3 else "…"] += int(counts[at])
        return codes[positions]

    @staticmethod
    def _code(word: str | None, column: Column) -> int:
        if word is None:
            return ABSENT
        if (code := column.codes.get(word)) is not None:
            return code
        key = category_key(word)
        return column.codes.get(key, column.codes.get(key.swapcase(), UNSEEN))

    def _labels(self, batch: Batch, target: Column) -> Floats:
        if target.kind != CATEGORY:
            return self.numbers(batch, target)
        codes = self._codes(batch, target)
        return np.where(codes == ABSENT, np.nan, codes)

    def _weights(self, batch: Batch, weight: Column) -> Floats:
        weights = self.numbers(batch, weight)
        if not (good := weights >= 0).all():
            at = int(good.argmin())
            found = "missing" if np.isnan(weights[at]) else f"{weights[at]:g}"
            raise InputError(
                f"{batch.place(at)}: the weight {weight.name!r} is {found}. It must be 0 or more."
            )
        return weights
