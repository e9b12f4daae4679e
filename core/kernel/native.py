"""The C kernel behind the fallback's interface. All memory is allocated here, by NumPy."""

import ctypes
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.kernel import fallback
from lambda_admm.core.kernel.library import load
from lambda_admm.core.kernel.libsvm_grammar import MAX_INDEX, BadLine
from lambda_admm.core.kernel.storage import (
    Pattern,
    SparseRows,
    Storage,
    Values,
    contiguous,
    index_type,
    row_offsets,
)
from lambda_admm.core.objective import losses

library = load(Path(__file__).parent)

# These two follow losses.h.
_MAX_BLOCK = 256
_LOSS_KINDS = (
    losses.Logistic,
    losses.Squared,
    losses.Huber,
    losses.SquaredHinge,
    losses.Poisson,
    losses.Multinomial,
    losses.Gamma,
    losses.Tweedie,
)


class CMatrix(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("rows", "width")),
        *((name, ctypes.c_void_p) for name in ("values", "indptr", "indices")),
        *((name, ctypes.c_bool) for name in ("wide_values", "wide_indices")),
    )


class _Loss(ctypes.Structure):
    _fields_ = (("kind", ctypes.c_int64), ("outputs", ctypes.c_int64), ("delta", ctypes.c_double))


@dataclass(frozen=True)
class FusedLoss:
    """A loss that the C library knows."""

    description: _Loss

    def sweep(
        self,
        a: Storage,
        intercept: bool,
        x: Floats,
        y: Floats,
        weights: Floats | None,
        offsets: Floats | None,
        margins: Floats,
    ) -> tuple[float, Floats]:
        """Value and gradient from one reading of the matrix; fills `margins`."""
        outputs = self.description.outputs
        x = contiguous(x).reshape(a.width + intercept, outputs)
        gradient = np.zeros_like(x)
        w, w_gradient = _by_column(a, x[: a.width]), _by_column(a, gradient[: a.width])
        b, b_gradient = (x[-1], gradient[-1]) if intercept else (None, None)
        slopes = np.empty(_MAX_BLOCK * outputs)
        value = call(
            "la_sweep",
            a,
            self.description,
            w,
            b,
            y,
            weights,
            offsets,
            margins,
            slopes,
            w_gradient,
            b_gradient,
        )
        if not w_gradient.flags.c_contiguous:
            gradient[: a.width] = w_gradient
        return value, gradient.ravel()

    def curvature(self, m: Floats, y: Floats) -> Floats:
        out = np.empty_like(m)
        call("la_curvature", self.description, len(m), m, y, out)
        return out


def fuse(loss: losses.Loss) -> FusedLoss | None:
    if type(loss) not in _LOSS_KINDS:  # A subclass may mean something else.
        return None
    return FusedLoss(_Loss(_LOSS_KINDS.index(type(loss)), loss.outputs, *loss.parameters.values()))


def dot(a: Storage, x: Floats) -> Floats:
    out = np.empty((a.rows, x.shape[1]))
    call("la_dot", a, x.shape[1], _by_column(a, x), out)
    return out


def tdot(a: Storage, v: Floats, squared: bool) -> Floats:
    out = _by_column(a, np.zeros((a.width, v.shape[1])))
    call("la_add_tdot", a, v.shape[1], squared, v, out)
    return np.ascontiguousarray(out)


def sparse_gram(a: Storage, weights: Floats) -> Floats:
    out = np.zeros((a.width, a.width))
    call("la_sparse_gram", a, weights, out)
    return out


def scale_rows(a: Storage, rows: Ints, columns: Ints, scales: Floats, out: Values) -> None:
    call("la_scale_rows", a, rows, columns, len(columns), scales, Storage(len(out), out.shape[1], out))


def scale_sparse_rows(a: Storage, rows: Ints, scales: Floats, ones: bool) -> Storage:
    out = _room(len(rows), a.width + ones, len(a.values) + ones * len(rows))
    call("la_scale_sparse_rows", a, rows, scales, out)
    return _trimmed(out)


def count_entries(a: Storage) -> Ints:
    counts = np.zeros(a.width, np.int64)
    call("la_count_entries", a, counts)
    return counts


def transpose(a: Storage) -> Storage:
    out = _room(a.width, a.rows, len(a.values))
    assert out.pattern is not None
    out.pattern.indptr[:] = row_offsets(count_entries(a))
    call("la_transpose", a, out.pattern.indptr.copy(), out)
    return out


def multiply(a: Storage, b: Storage, lower: bool, room: int) -> Storage | None:
    out, used = _room(a.rows, b.width, room), np.zeros(b.width // 64 + 1, np.uint64)
    return _trimmed(out) if call("la_multiply", a, b, lower, np.zeros(b.width), used, room, out) else None


def take_columns(a: Storage, columns: Ints) -> Storage:
    if a.pattern is None:
        return fallback.take_columns(a, columns)
    renumbered = np.full(a.width, -1, np.int32)
    renumbered[columns] = np.arange(len(columns))
    out = _room(a.rows, len(columns), len(a.values), a.values.dtype)
    assert out.pattern is not None
    call("la_take_columns", a, renumbered, out.pattern.indices.itemsize == 4, *out.pattern, out.values)
    return _trimmed(out)


def compact(indices: Ints) -> tuple[Ints, Ints]:
    indices = contiguous(indices, np.uint16 if indices.dtype == np.uint16 else np.int32)
    source = CMatrix(indices=indices.ctypes.data, wide_indices=indices.itemsize == 4)
    used = np.zeros(int(indices.max(initial=0)) // 64 + 1, np.uint64)
    call("la_mark_columns", source, len(indices), used)
    columns = np.empty(int(np.bitwise_count(used).sum()), np.int64)
    ranks, before = np.empty(len(indices), index_type(len(columns))), np.empty(len(used), np.int32)
    call(
        "la_rank_columns", source, len(indices), used, len(used), before, ranks.itemsize == 4, ranks, columns
    )
    return ranks, columns


def parse_libsvm(text: bytes | memoryview) -> SparseRows:
    if text[-1:] not in (b"\n", b"\r"):  # The parser stops at line ends, and never looks at the length.
        text = bytes(text) + b"\n"
    size = len(text)
    indptr, labels = np.empty(size // 2 + 1, np.int64), np.empty(size // 2 + 1)
    indices, values = np.empty(size // 4 + 1, np.int32), np.empty(size // 4 + 1)
    rows = call(
        "la_parse_libsvm", np.frombuffer(text, np.uint8), size, MAX_INDEX, indptr, indices, values, labels
    )
    if rows >= 0:
        return SparseRows(indptr[: rows + 1], indices[: indptr[rows]], values[: indptr[rows]], labels[:rows])
    offset = -1 - rows
    try:
        fallback.parse_libsvm(bytes(text[offset:]).splitlines()[0])
    except BadLine as error:
        raise BadLine(str(error), offset) from None
    raise AssertionError("The C parser refused a line that its fallback accepts.")


def _by_column(a: Storage, array: Floats) -> Floats:
    """An array of shape (width, K), in the memory order that products.h asks for."""
    return np.asfortranarray(array) if a.pattern is None else array


def _room(rows: int, width: int, entries: int, dtype: DTypeLike = np.float64) -> Storage:
    """A sparse matrix for C to fill. Ample room saves a counting pass, and unwritten pages cost nothing."""
    pattern = Pattern(np.empty(rows + 1, np.int64), np.empty(entries, index_type(width)))
    return Storage(rows, width, np.empty(entries, dtype), pattern)


def _trimmed(a: Storage) -> Storage:
    assert a.pattern is not None
    for array in (a.values, a.pattern.indices):
        array.resize(a.pattern.indptr[-1], refcheck=False)
    return a


def call(name: str, *arguments: Any) -> Any:
    """Arrays and structures go by address."""
    return getattr(library, name)(*map(_to_c, arguments))


def address(array: np.ndarray) -> int:
    try:  # several times as fast as the usual way, which small fits would notice
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # It is read-only, empty or in Fortran's order.
        return array.ctypes.data


def describe(a: Storage) -> CMatrix:
    if a.pattern is None:
        return CMatrix(a.rows, a.width, address(a.values), wide_values=a.values.itemsize == 8)
    pointers = map(address, (a.values, *a.pattern))
    return CMatrix(a.rows, a.width, *pointers, a.values.itemsize == 8, a.pattern.indices.itemsize == 4)


def _to_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return address(argument)
    if isinstance(argument, Storage):
        argument = describe(argument)
    return ctypes.byref(argument) if isinstance(argument, ctypes.Structure) else argument
