"""Independent answers: the objective written out afresh, and its optimum from a conic solver."""

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp


def objective(X, y, coef, intercept, *, loss="logistic", l1=0.0, l2=0.0, sample_weight=1.0, **more):
    m = X @ np.transpose(coef) + intercept + more.get("offset", 0.0)
    a, b = 2 - more.get("power", 1.5), more.get("power", 1.5) - 1
    classes, code = np.unique(y, return_inverse=True)
    sign, delta = np.where(y == classes[-1], 1, -1), more.get("huber_delta", 1.0)
    rows = {
        "logistic": lambda: np.logaddexp(0, -sign * m),
        "squared": lambda: (m - y) ** 2 / 2,
        "huber": lambda: np.where(abs(m - y) <= delta, (m - y) ** 2 / 2, delta * (abs(m - y) - delta / 2)),
        "squared-hinge": lambda: np.maximum(0, 1 - sign * m) ** 2,
        "hinge": lambda: np.maximum(0, 1 - sign * m),
        "quantile": lambda: (y - m) * (more.get("quantile", 0.5) - (y < m)),
        "poisson": lambda: np.exp(m) - y * m,
        "gamma": lambda: y * np.exp(-m) + m - np.log(y) - 1,
        "tweedie": lambda: np.exp(a * m) / a + y * np.exp(-b * m) / b - y**a / (a * b),
        "multinomial": lambda: logsumexp(m, axis=1) - m[np.arange(len(y)), code],
    }[loss]()
    w = np.atleast_2d(coef) * _scales(X, more)
    weights = np.broadcast_to(more.get("penalty_weights", 1.0), X.shape[1])
    if "groups" in more:
        sparsity = sum(weights[g[0]] * np.sqrt(len(g)) * np.linalg.norm(w[:, g]) for g in _groups(more))
    else:
        sparsity = (weights * abs(w)).sum()
    return (sample_weight * rows).sum() + l1 * sparsity + l2 / 2 * (weights * w**2).sum()


def optimum(X, y, *, loss="logistic", l1=0.0, l2=0.0, intercept=True, sample_weight=1.0, **more):
    """The objective at Clarabel's answer, which is feasible, so it is never below the true optimum."""
    import cvxpy as cp

    dense = X.toarray() if sp.issparse(X) else X
    classes, code = np.unique(y, return_inverse=True)
    outputs = len(classes) if loss == "multinomial" else 1
    unit = 1 / np.where(dense.any(axis=0), abs(dense).max(axis=0), 1)  # Conic solvers need scaled columns.
    v, b = cp.Variable((X.shape[1], outputs)), cp.Variable((1, outputs))
    margins = sp.csr_array(dense * unit) @ v + np.full((len(y), 1), float(intercept)) @ b
    p = more.get("power", 1.5)
    m, sign = margins[:, 0] + more.get("offset", 0.0), np.where(y == classes[-1], 1, -1)
    rows = {
        "logistic": lambda: cp.logistic(-cp.multiply(sign, m)),
        "squared": lambda: cp.square(m - y) / 2,
        "huber": lambda: cp.huber(m - y, more.get("huber_delta", 1.0)) / 2,
        "squared-hinge": lambda: cp.square(cp.pos(1 - cp.multiply(sign, m))),
        "hinge": lambda: cp.pos(1 - cp.multiply(sign, m)),
        "quantile": lambda: cp.pos(m - y) + more.get("quantile", 0.5) * (y - m),
        "poisson": lambda: cp.exp(m) - cp.multiply(y, m),
        "gamma": lambda: cp.multiply(y, cp.exp(-m)) + m,
        "tweedie": lambda: cp.exp((2 - p) * m) / (2 - p) + cp.multiply(y, cp.exp((1 - p) * m)) / (p - 1),
        "multinomial": lambda: cp.log_sum_exp(margins, axis=1) - margins[np.arange(len(y)), code],
    }[loss]()
    w = sp.diags_array(unit * _scales(X, more)) @ v
    weights = np.broadcast_to(more.get("penalty_weights", 1.0), X.shape[1])
    if "groups" in more:
        sparsity = sum(weights[g[0]] * np.sqrt(len(g)) * cp.norm(w[g], "fro") for g in _groups(more))
    else:
        sparsity = cp.sum(weights @ cp.abs(w))
    total = (
        np.broadcast_to(sample_weight, len(y)) @ rows
        + l1 * sparsity
        + l2 / 2 * cp.sum(weights @ cp.square(w))
    )
    lower, upper = more.get("lower", -np.inf), more.get("upper", np.inf)
    box = [v >= (lower / unit)[:, None]] * ("lower" in more) + [v <= (upper / unit)[:, None]] * (
        "upper" in more
    )
    cp.Problem(cp.Minimize(total), box).solve(
        "CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10
    )
    coef, offset = np.clip(v.value.T * unit, lower, upper), b.value[0] if intercept else np.zeros(outputs)
    coef, offset = (coef, offset) if outputs > 1 else (coef[0], offset[0])
    return objective(X, y, coef, offset, loss=loss, l1=l1, l2=l2, sample_weight=sample_weight, **more)


def _scales(X, settings):
    deviations = (X.toarray() if sp.issparse(X) else X).std(axis=0) if settings.get("standardize") else 1.0
    return np.where(deviations > 0, deviations, 1.0)


def _groups(settings):
    return [np.flatnonzero(np.equal(settings["groups"], group)) for group in np.unique(settings["groups"])]
