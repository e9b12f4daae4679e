"""The C loops over parameter vectors, behind the interface of fallback_vectors.py."""

import ctypes
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.kernel.native import CMatrix, address, call, describe
from lambda_admm.core.kernel.storage import Net, Pairs, Storage, Values


class _Field(ctypes.Structure):
    _fields_ = (("values", ctypes.c_void_p), ("constant", ctypes.c_double))


class _Net(ctypes.Structure):
    _fields_ = tuple((name, _Field) for name in ("l1", "l2", "lower", "upper"))


class _Pairs(ctypes.Structure):
    _fields_ = (
        *((name, CMatrix) for name in ("steps", "changes")),
        ("ridge", _Field),
        *((name, ctypes.c_void_p) for name in ("scales", "movable")),
    )


_NETS = WeakKeyDictionary[Net, tuple[int, _Net]]()  # Describing one costs more than a small loop.


def mix(a: float, u: Floats, b: float, v: Floats) -> Floats:
    out = np.empty(len(u))
    call("la_mix", len(u), a, _read(u, len(u)), b, _read(v, len(u)), out)
    return out


def dual_square(v: Floats, metric: Floats) -> float:
    return call("la_dual_square", len(v), _read(v, len(v)), _read(metric, len(v)))


def subtract(u: Floats, v: Floats, out: Values) -> None:
    n, wide = len(u), out.itemsize == 8
    call("la_subtract", n, _read(u, n), _read(v, n), wide, _exact(out, n, np.float64 if wide else np.float32))


def scatter_add(total: Floats, positions: Ints, part: Floats) -> None:
    n = len(positions)
    call("la_scatter_add", n, _read(positions, n, np.int64), _read(part, n), _exact(total, len(total)))


def cholesky_solve(factor: Values, pair: Floats) -> Floats:
    n, out = len(factor), np.array(pair, float, order="C")
    call("la_cholesky_solve", n, _read(factor, n * n, np.float32), _exact(out, 2 * n))
    return out


def net_value(net: Net, x: Floats) -> float:
    return _over(net, "la_net_value", x)


def net_face(net: Net, x: Floats, gradient: Floats) -> tuple[Floats, Mask, Ints]:
    face = np.empty(len(x)), np.empty(len(x), bool), np.empty(len(x), np.int8)
    _over(net, "la_net_face", x, _read(gradient, len(x)), *face)
    return face


def net_project(net: Net, x: Floats, side: Ints) -> Floats:
    out = np.empty(len(x))
    _over(net, "la_net_project", x, _read(side, len(x), np.int8), out)
    return out


def net_dual_scale(net: Net, v: Floats) -> float:
    return _over(net, "la_net_dual_scale", v)


def net_conjugate(net: Net, v: Floats) -> float:
    return _over(net, "la_net_conjugate", v)


def net_round_off(net: Net, v: Floats, level: float, norms: Floats, x: Floats) -> float:
    return _over(net, "la_net_round_off", _exact(v, len(v)), level, _read(norms, len(v)), _read(x, len(v)))


def coordinate_sweeps(
    a: Storage,
    factored: bool,
    diagonal: Floats,
    net: Net,
    gradient: Floats,
    x: Floats,
    image: Floats,
    sweeps: int,
) -> float:
    n, state = a.rows, (_exact(x, a.rows), _exact(image, a.width if factored else a.rows))
    if not (factored or a.width == n):
        raise ValueError(f"Expected a square Hessian, not {n} × {a.width}.")
    return call(
        "la_coordinate_sweeps",
        a,
        factored,
        _read(diagonal, n),
        _net(net, n),
        _read(gradient, n),
        *state,
        sweeps,
    )


def add_rows(a: Storage, amounts: Floats, out: Floats) -> None:
    call("la_add_rows", a, _read(amounts, a.rows), _exact(out, a.width))


def lbfgs_products(pairs: Pairs, pair: int, slope: Floats) -> tuple[Floats, Floats, float]:
    count, size = pairs.steps.shape
    out = np.zeros(2 * count + 1)
    call("la_lbfgs_products", _pairs(pairs), range(count)[pair], _read(slope, size), out)
    return out[:count], out[count:-1], float(out[-1])


def lbfgs_backward(pairs: Pairs, alpha: Floats, slope: Floats) -> tuple[Floats, Floats]:
    count, size = pairs.steps.shape
    r, totals = np.empty(size), np.zeros(count)
    call("la_lbfgs_backward", _pairs(pairs), _read(alpha, count), _read(slope, size), r, totals)
    return r, totals


def lbfgs_forward(pairs: Pairs, amounts: Floats, scale: float, r: Floats) -> None:
    count, size = pairs.steps.shape
    call("la_lbfgs_forward", _pairs(pairs), _read(amounts, count), scale, _exact(r, size))


def _over(net: Net, name: str, x: Floats, *rest: Any) -> Any:
    return call(name, _net(net, len(x)), len(x), _read(x, len(x)), *rest)


def _net(net: Net, size: int) -> _Net:
    known = _NETS.get(net)
    if known is None or known[0] != size:
        known = _NETS[net] = size, _Net(*[_field(field, size) for field in net])
    return known[1]


def _field(field: Floats | float, size: int) -> tuple[int | None, float]:
    return (address(_exact(field, size)), 0.0) if isinstance(field, np.ndarray) else (None, field)


def _pairs(pairs: Pairs) -> _Pairs:
    count, size = pairs.steps.shape
    kind = np.float32 if pairs.steps.itemsize == 4 else np.float64
    history = (
        Storage(count, size, _exact(part, count * size, kind)) for part in (pairs.steps, pairs.changes)
    )
    vectors = _exact(pairs.scales, size), _exact(pairs.free, size, np.bool_)
    return _Pairs(*map(describe, history), _field(pairs.ridge, size), *map(address, vectors))


def _read(vector: np.ndarray, size: int, dtype: type = np.float64) -> np.ndarray:
    return _exact(np.ascontiguousarray(vector, dtype), size, dtype)


def _exact(array: np.ndarray, size: int, dtype: type = np.float64) -> np.ndarray:
    """An array that C writes to or points at, so that no copy could stand in for it."""
    if array.size != size or array.dtype != dtype or not array.flags.c_contiguous:
        raise ValueError(f"Expected {size} contiguous {dtype.__name__}, not {array.shape} of {array.dtype}.")
    return array
