"""The scheduler's loops over parameter vectors, in NumPy: the specification of their compiled forms."""

import numpy as np

from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.kernel import fallback
from lambda_admm.core.kernel.storage import Net, Pairs, Storage, Values


def mix(a: float, u: Floats, b: float, v: Floats) -> Floats:
    """a·u + b·v."""
    return a * u + b * v


def dual_square(v: Floats, metric: Floats) -> float:
    """Σ v_j²/metric_j."""
    return float(v @ (v / metric))


def subtract(u: Floats, v: Floats, out: Values) -> None:
    """Write u − v, in the precision of `out`."""
    with np.errstate(over="ignore"):
        np.subtract(u, v, out=out, casting="same_kind")


def scatter_add(total: Floats, positions: Ints, part: Floats) -> None:
    """The positions must lie within the total."""
    np.add.at(total, positions, part)


def cholesky_solve(factor: Values, pair: Floats) -> Floats:
    """Each of two rows times (factor·factorᵀ)⁻¹, for a lower triangular factor in single precision."""
    v = pair.copy()
    for i, row in enumerate(factor):
        v[:, i] = (v[:, i] - v[:, :i] @ row[:i]) / row[i]
    for i in reversed(range(len(factor))):
        v[:, i] /= factor[i, i]
        v[:, :i] -= v[:, i, None] * factor[i, :i]
    return v


def net_value(net: Net, x: Floats) -> float:
    size = np.abs(x)
    return float(size @ (net.l1 + 0.5 * net.l2 * size))


def net_face(net: Net, x: Floats, gradient: Floats) -> tuple[Floats, Mask, Ints]:
    """The shortest subgradient, the coordinates that are free, and the sign that each must keep, or 0."""
    sign, kink = np.sign(x), net.l1 * (x == 0)
    slope = _soft(gradient + net.l2 * x + net.l1 * sign, kink)
    slope *= np.where(slope > 0, x > net.lower, x < net.upper)
    free = (slope != 0) | ((kink == 0) & (net.lower < x) & (x < net.upper))
    return slope, free, (np.sign(np.where(x == 0, -slope, x)) * (net.l1 > 0)).astype(np.int8)


def net_project(net: Net, x: Floats, side: Ints) -> Floats:
    """The nearest point of the box whose signs do not oppose `side`."""
    return np.clip(np.where(x * side < 0, 0.0, x), net.lower, net.upper)


def net_dual_scale(net: Net, v: Floats) -> float:
    """The largest s ≤ 1 at which the conjugate of s·v is finite."""
    unchecked = (np.abs(v) > net.l1) & (net.l2 == 0) & np.isinf(np.where(v > 0, net.upper, net.lower))
    return float(np.divide(net.l1, np.abs(v), out=np.ones(len(v)), where=unchecked).min(initial=1.0))


def net_conjugate(net: Net, v: Floats) -> float:
    """After `net_dual_scale`, an excess over l1 that nothing checks is a rounding error, and is ignored."""
    excess = _soft(v, net.l1)
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.clip(np.where(excess == 0, 0, excess / net.l2), net.lower, net.upper)
    x = np.where(np.isinf(x), np.clip(0, net.lower, net.upper), x)
    return float(v @ x) - net_value(net, x)


def net_round_off(net: Net, v: Floats, level: float, norms: Floats, x: Floats) -> float:
    """Move each v_j towards 0 by level·norms_j, where that is not negligible, and return the price.

    It is each amount times |x_j|, or times how far out the ridge would let v_j pull, if that is further.
    """
    noise = level * norms * (level * norms > 1e-9 * np.abs(v))
    v[:] = _soft(v, noise)
    return float(noise @ np.maximum(np.abs(x), (np.abs(v) - net.l1) / np.where(net.l2, net.l2, np.inf)))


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
    """Minimise a quadratic plus the net along each coordinate in turn, then back along those that are not 0.

    The Hessian is A, or A·Aᵀ if `factored`. `gradient` is the quadratic's at some start, and `image` is
    Aᵀ·(x − start); it and x are updated. A coordinate without curvature moves only to a finite minimum.
    Returns the last sweep's sum of curvature·step².
    """
    l1, l2, lower, upper = (np.broadcast_to(field, a.rows).tolist() for field in net)

    def minimise(j: int) -> float:
        columns, values = a.row(j)
        pull = float(diagonal[j] * x[j] - gradient[j] - (values @ image[columns] if factored else image[j]))
        excess, curvature = pull - min(max(pull, -l1[j]), l1[j]), diagonal[j] + l2[j]
        flat = excess * np.inf if excess else 0.0 if l1[j] > 0 else x[j]
        target = min(max(excess / curvature if curvature > 0 else flat, lower[j]), upper[j])
        if not ((step := target - x[j]) and np.isfinite(target)):
            return 0.0
        image[columns] += step * values
        x[j] = target
        return float(curvature * step * step)

    moved = np.inf
    for _ in range(sweeps):
        if moved > 0:
            moved = sum(map(minimise, range(a.rows))) + sum(map(minimise, np.flatnonzero(x)[::-1].tolist()))
    return moved


def add_rows(a: Storage, amounts: Floats, out: Floats) -> None:
    """Add Aᵀ·amounts to `out`, where few of the amounts are not 0."""
    out += fallback.tdot(a, amounts[:, None], False)[:, 0]


def lbfgs_products(pairs: Pairs, pair: int, slope: Floats) -> tuple[Floats, Floats, float]:
    """S·slope, S·y and Σ scales·y² over the free coordinates, where y is this pair's change."""
    steps = pairs.steps.astype(float)
    y = pairs.free * (pairs.changes[pair] + pairs.ridge * steps[pair])
    return steps @ (pairs.free * slope), steps @ y, float(y @ (y * pairs.scales))


def lbfgs_backward(pairs: Pairs, alpha: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """r = scales·(slope − Yᵀ·alpha) on the free coordinates and 0 elsewhere, and Y·r."""
    changes = pairs.changes + pairs.ridge * pairs.steps.astype(float)
    r = pairs.free * pairs.scales * (slope - alpha @ changes)
    return r, changes @ r


def lbfgs_forward(pairs: Pairs, amounts: Floats, scale: float, r: Floats) -> None:
    """Turn r into scale·r + Sᵀ·amounts on the free coordinates, and 0 elsewhere."""
    r[:] = pairs.free * (scale * r + amounts @ pairs.steps)


def _soft(v: Floats, threshold: Floats | float) -> Floats:
    return v - np.minimum(np.maximum(v, -threshold), threshold)
