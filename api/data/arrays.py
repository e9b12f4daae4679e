"""Arrays as callers hand them over, checked for shape and type."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError


def is_table(data: Any) -> bool:
    """Whether it is a pandas or Polars DataFrame, an Arrow table or the like."""
    lazy = hasattr(data, "sink_parquet")  # Asking a Polars LazyFrame for its columns would run it.
    return lazy or (
        hasattr(data, "columns") and (hasattr(data, "iloc") or hasattr(data, "__arrow_c_stream__"))
    )


def as_frame(table: Any) -> Any:
    """A pandas DataFrame as it is, and any other table as an Arrow one."""
    import pyarrow

    if hasattr(table, "sink_parquet"):
        table = table.collect()
    return table if hasattr(table, "iloc") else pyarrow.table(table)


def as_matrix(X: Any, name: str = "X") -> Any:
    """A 2-D array of numbers or a CSR matrix in canonical form. The caller's own is never changed."""
    if hasattr(X, "tocsr"):
        X = X.tocsr()
        if X.ndim == 2 and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    else:
        try:
            X = np.ma.filled(X.astype(float), np.nan) if np.ma.is_masked(X) else np.asarray(X)
            X = X.astype(float) if X.dtype.kind in "OUS" else X
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} is not an array of numbers ({error}). Pass a DataFrame to have categories encoded."
            ) from error
    if X.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {X.dtype}.")
    if X.ndim != 2:
        raise InputError(f"{name} must have the shape (rows, features), not {X.shape}. Reshape it.")
    if 0 in X.shape:
        raise InputError(f"{name} is empty: its shape is {X.shape}.")
    return X


def as_column(values: Any, rows: int, name: str) -> NDArray[Any]:
    """One value for each row, as an array of finite numbers, of booleans or of text."""
    column = np.asarray(values)
    if column.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"{name} must hold one value for each of {rows:,} rows, but has shape {column.shape}."
        )
    column = column.reshape(rows)
    if column.dtype.kind in "OT":
        items = column.tolist()
        if len(kinds := {isinstance(item, str) for item in items}) == 1:
            column = np.array(items)
        if len(kinds) == 2 or column.dtype.kind == "O":
            odd = (row for row, item in enumerate(items) if not isinstance(item, str | int))
            row = next(odd, 0)
            raise InputError(
                f"{name}[{row}] is {items[row]!r}. Give every row a number, or every row a text."
            )
    if column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    if column.dtype.kind not in "biufU":
        raise InputError(f"{name} must hold numbers or text, not {column.dtype}.")
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        row = np.flatnonzero(~np.isfinite(column))[0]
        raise InputError(f"{name}[{row}] is {column[row]}. Fill in the value, or leave out the row.")
    return column


def as_labels(y: Any, rows: int, classifies: bool, name: str = "y") -> tuple[Floats, list[Any] | None]:
    """Numeric labels and, where `y` is not numeric, the sorted classes that they stand for."""
    column = as_column(y, rows, name)
    # Whole numbers past 2⁵³, such as hashes, would run together as floats.
    inexact = column.dtype.kind in "iu" and max(int(column.max()), -int(column.min())) > 2**53
    if classifies and (column.dtype.kind in "bU" or inexact):
        classes, codes = np.unique(column, return_inverse=True)
        return codes.astype(float), classes.tolist()
    try:
        return as_column(column.astype(float, copy=False), rows, name), None
    except ValueError as error:
        raise InputError(
            f"{name} holds text, but this loss needs numbers ({error}). "
            "To predict classes, use the logistic or the multinomial loss."
        ) from error


def as_weights(weights: Any, rows: int, name: str = "sample_weight") -> Floats | None:
    """A weight for each row, none negative; one number serves for all."""
    if weights is None:
        return None
    column = as_column(np.full(rows, weights) if np.ndim(weights) == 0 else weights, rows, name)
    if column.dtype.kind == "U":
        raise InputError(f"{name} must hold numbers, not text.")
    if (column < 0).any():
        row = np.flatnonzero(column < 0)[0]
        raise InputError(f"{name}[{row}] is {column[row]}, but a weight cannot be negative.")
    return column.astype(float, copy=False)


@dataclass(frozen=True)
class Offsets:
    """What a caller gave as `offset` or as `exposure`: an array, a column's name or nothing."""

    offset: Any = None
    exposure: Any = None

    def __post_init__(self) -> None:
        if self.offset is not None and self.exposure is not None:
            raise InputError("Give offset or exposure, not both: an exposure is an offset of its logarithm.")

    @property
    def columns(self) -> dict[str, str]:
        """The setting, if a column is named."""
        return {name: given for name, given in vars(self).items() if isinstance(given, str)}

    @property
    def is_array(self) -> bool:
        return not self.columns and not (self.offset is None and self.exposure is None)

    @property
    def constant(self) -> float | None:
        """What to add to every margin, if one number was given."""
        values = None if np.ndim(self.offset) or np.ndim(self.exposure) else self.values(1)
        return None if values is None else float(values[0])

    def values(self, rows: int) -> Floats | None:
        """What to add to each row's margin, if it was given as an array. One number serves for all."""
        if not self.is_array:
            return None
        name, given = ("offset", self.offset) if self.exposure is None else ("exposure", self.exposure)
        column = as_column(np.full(rows, given) if np.ndim(given) == 0 else given, rows, name)
        if column.dtype.kind == "U":
            raise InputError(f"{name} must hold numbers, not text.")
        if self.exposure is None:
            return column.astype(float, copy=False)
        if (column <= 0).any():
            row = np.flatnonzero(column <= 0)[0]
            raise InputError(f"exposure[{row}] is {column[row]}, but must be above 0. Leave out the row.")
        return np.log(column, dtype=float)


NO_OFFSETS = Offsets()
