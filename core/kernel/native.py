"""The C kernel behind the fallback's interface. All memory is allocated here, by NumPy."""

import ctypes
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.kernel import fallback
from lambda_admm.core.kernel.library import load
from lambda_admm.core.kernel.libsvm_grammar import MAX_INDEX, BadLine
from lambda_admm.core.kernel.storage import Pattern, SparseRows, Storage, contiguous, index_type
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


class _Matrix(ctypes.Structure):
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
        value = _call(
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
        _call("la_curvature", self.description, len(m), m, y, out)
        return out


def fuse(loss: losses.Loss) -> FusedLoss | None:
    if type(loss) not in _LOSS_KINDS:  # A subclass may mean something else.
        return None
    return FusedLoss(_Loss(_LOSS_KINDS.index(type(loss)), loss.outputs, *loss.parameters.values()))


def dot(a: Storage, x: Floats) -> Floats:
    out = np.empty((a.rows, x.shape[1]))
    _call("la_dot", a, x.shape[1], _by_column(a, x), out)
    return out


def tdot(a: Storage, v: Floats, squared: bool) -> Floats:
    out = _by_column(a, np.zeros((a.width, v.shape[1])))
    _call("la_add_tdot", a, v.shape[1], squared, v, out)
    return np.ascontiguousarray(out)


def sparse_gram(a: Storage, weights: Floats) -> Floats:
    out = np.zeros((a.width, a.width))
    _call("la_sparse_gram", a, weights, out)
    return out


def scale_rows(a: Storage, columns: Ints, scales: Floats, out: Floats) -> None:
    _call("la_scale_rows", a, columns, len(columns), scales, out, out.shape[1])


def take_columns(a: Storage, columns: Ints) -> Storage:
    if a.pattern is None:
        return fallback.take_columns(a, columns)
    renumbered = np.full(a.width, -1, np.int32)
    renumbered[columns] = np.arange(len(columns))
    indptr = np.empty(a.rows + 1, np.int64)
    # Room for every entry saves a counting pass, and the pages that stay unwritten cost nothing.
    indices, values = np.empty(len(a.values), index_type(len(columns))), np.empty_like(a.values)
    _call("la_take_columns", a, renumbered, indices.itemsize == 4, indptr, indices, values)
    indices.resize(indptr[-1], refcheck=False)
    values.resize(indptr[-1], refcheck=False)
    return Storage(a.rows, len(columns), values, Pattern(indptr, indices))


def compact(indices: Ints) -> tuple[Ints, Ints]:
    indices = contiguous(indices, np.uint16 if indices.dtype == np.uint16 else np.int32)
    source = _Matrix(indices=indices.ctypes.data, wide_indices=indices.itemsize == 4)
    used = np.zeros(int(indices.max(initial=0)) // 64 + 1, np.uint64)
    _call("la_mark_columns", source, len(indices), used)
    columns = np.empty(int(np.bitwise_count(used).sum()), np.int64)
    ranks, before = np.empty(len(indices), index_type(len(columns))), np.empty(len(used), np.int32)
    _call(
        "la_rank_columns", source, len(indices), used, len(used), before, ranks.itemsize == 4, ranks, columns
    )
    return ranks, columns


def coordinate_descent(
    hessian: Floats,
    gradient: Floats,
    x: Floats,
    l1: Floats,
    l2: Floats,
    lower: Floats,
    upper: Floats,
    sweeps: int,
) -> None:
    n = len(x)
    if hessian.shape != (n, n) or any(v.shape != (n,) for v in (gradient, x, l1, l2, lower, upper)):
        raise ValueError(f"Expected a {n} × {n} Hessian and vectors of length {n}.")
    fixed = [contiguous(array) for array in (hessian, l1, l2, lower, upper)]
    state = np.array([gradient, x], float)
    _call("la_coordinate_descent", n, *fixed, *state, sweeps)
    gradient[:], x[:] = state


def parse_libsvm(text: bytes | memoryview) -> SparseRows:
    if text[-1:] not in (b"\n", b"\r"):  # The parser stops at line ends, and never looks at the length.
        text = bytes(text) + b"\n"
    size = len(text)
    indptr, labels = np.empty(size // 2 + 1, np.int64), np.empty(size // 2 + 1)
    indices, values = np.empty(size // 4 + 1, np.int32), np.empty(size // 4 + 1)
    rows = _call(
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


def _call(name: str, *arguments: Any) -> Any:
    return getattr(library, name)(*map(_to_c, arguments))


def _to_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, Storage):
        a = argument
        argument = _Matrix(a.rows, a.width, a.values.ctypes.data, wide_values=a.values.itemsize == 8)
        if a.pattern is not None:
            argument.indptr, argument.indices = (array.ctypes.data for array in a.pattern)
            argument.wide_indices = a.pattern.indices.itemsize == 4
    return ctypes.byref(argument) if isinstance(argument, ctypes.Structure) else argument
