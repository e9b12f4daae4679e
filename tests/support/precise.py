"""An independent solver for tiny, badly scaled problems: a barrier method in extended precision.

Its Newton steps factor the Hessian's square root, so collinearity costs half the digits that it costs a Gram
matrix. Its answers are feasible, so their objective is never below the optimum.
"""

from fractions import Fraction

import numpy as np

LONG = np.longdouble
EXTENDED = np.finfo(LONG).eps < 1e-18


class Precise:
    """Takes the keywords of `fit`. A point has shape (features + intercept, outputs), for centred data."""

    def __init__(self, X, y, *, loss, intercept, sample_weight, offset=None, l1=0.0, l2=0.0, **more):
        rows, width = sample_weight > 0, X.shape[1]
        X, y, self.weights = X[rows], y[rows], sample_weight[rows].astype(LONG)
        self.loss, self.intercept, self.more, self.width = loss, intercept, more, width
        self.outputs = len(set(y)) if loss == "multinomial" else 1
        self.centre = np.median(X, axis=0) * intercept
        self.level = np.median(y) if intercept and loss in ("squared", "huber") else 0.0
        self.A = np.column_stack([X.astype(LONG) - self.centre, np.ones((len(y), int(intercept)))])
        self.y, self.offset = y.astype(LONG) - self.level, 0 if offset is None else offset[rows, None]
        centred = X.astype(LONG) - X[0]
        centred -= np.average(centred, axis=0, weights=self.weights)
        spread = np.sqrt(np.average(centred**2, axis=0, weights=self.weights))
        self.scale = np.where(spread > 0, spread, 1) if more.get("standardize") else np.ones(width, LONG)
        factors = np.broadcast_to(more.get("penalty_weights", 1.0), width)
        self.l2, self.positive = (l2 * factors * self.scale**2)[:, None], "lower" in more
        groups = (
            np.repeat(more["groups"], self.outputs) if "groups" in more else np.arange(width * self.outputs)
        )
        self.same = groups[:, None] == groups
        self.l1 = np.repeat(l1 * factors, self.outputs) * np.sqrt(
            self.same.sum(1) / self.outputs if "groups" in more else 1
        )

    def point(self, model):
        coef, intercepts = np.atleast_2d(model.coef), np.atleast_1d(model.intercept)
        if not self.intercept:
            return coef.T.astype(LONG)
        exact = [
            Fraction(b)
            - Fraction(self.level)
            + sum(Fraction(c) * Fraction(v) for c, v in zip(self.centre, w, strict=True))
            for w, b in zip(coef, intercepts, strict=True)
        ]
        if self.outputs > 1:  # Only their differences matter, and their mean may be huge.
            exact = [b - exact[0] for b in exact]
        return np.vstack([coef.T, [LONG(float(b)) + float(b - Fraction(float(b))) for b in exact]])

    def margins(self, x):
        return self.A @ x + self.offset

    def rows(self, m):
        """Each row's value, slope and a positive curvature."""
        y, delta, p = self.y[:, None], self.more.get("huber_delta", 1.0), LONG(self.more.get("power", 1.5))
        sign, r = 2 * y - 1, m - y
        match self.loss:
            case "squared":
                return r**2 / 2, r, 1 + 0 * r
            case "huber":
                slope = np.clip(r, -delta, delta)
                return (
                    slope * (r - slope / 2),
                    slope,
                    np.where(slope == r, 1, 0.01 * delta / np.maximum(abs(r), delta)),
                )
            case "logistic":
                return np.logaddexp(0, -sign * m), -sign / (1 + np.exp(sign * m)), 1 / (2 + 2 * np.cosh(m))
            case "squared-hinge":
                short = np.maximum(1 - sign * m, 0)
                return short**2, -2 * sign * short, 2 * (short > 0) + LONG(1e-6)
            case "poisson":
                return np.exp(m) - y * m, np.exp(m) - y, np.exp(m)
            case "gamma":
                return np.expm1(np.log(y) - m) - (np.log(y) - m), 1 - y / np.exp(m), y / np.exp(m)
            case "tweedie":
                up, down = np.exp((2 - p) * m), y * np.exp((1 - p) * m)
                d = m - np.log(np.where(y > 0, y, 1))
                value = y ** (2 - p) * (np.expm1((2 - p) * d) / (2 - p) + np.expm1((1 - p) * d) / (p - 1))
                return np.where(y > 0, value, up / (2 - p)), up - down, (2 - p) * up + (p - 1) * down
        logs, own = m - np.logaddexp.reduce(m, axis=1, keepdims=True), y == np.arange(self.outputs)
        return -logs * own, np.exp(logs) - own, np.exp(logs)

    def objective(self, x, barrier=0.0):
        w = x[: self.width]
        total = self.weights @ self.rows(self.margins(x))[0].sum(1) + (self.l2 * w**2).sum() / 2
        total += (self.l1 * self._norms(x, barrier)[1] / self.same.sum(1)).sum()
        return total - barrier * np.log(w).sum() if barrier and self.positive else total

    def null(self):
        x, mean = np.zeros((self.A.shape[1], self.outputs), LONG), np.average(self.y, weights=self.weights)
        if self.intercept and self.loss in ("poisson", "gamma", "tweedie"):
            x[-1] = np.log(mean) - np.mean(self.offset)
        return x

    def solve(self, stake):
        """Follow the central path until the barrier is a negligible share of `stake`."""
        x = self.null()
        x[: self.width] += self.positive * 1e-3 / (1e-30 + abs(self.A[:, : self.width]).max(axis=0))[:, None]
        smooth = not (self.l1.any() or self.positive)
        with np.errstate(all="ignore"):
            for barrier in stake * (np.array([1e-10]) if smooth else np.geomspace(1e-2, 1e-10, 5)):
                value = self.objective(x, barrier)
                for _ in range(60 if smooth else 15):
                    step, decrease = self._step(x, barrier)
                    for length in 0.3 ** np.arange(25):
                        if (
                            new := self.objective(x + length * step, barrier)
                        ) <= value - length * decrease / 10:
                            x, value = x + length * step, new
                            break
                    else:
                        break
                    if decrease < barrier / 10:
                        break
        return x

    def _norms(self, x, barrier):
        """The scaled coefficients, the smoothed norm of each one's group, and the smoothing."""
        u, blur = (x[: self.width] * self.scale[:, None]).ravel(), barrier / np.where(self.l1, self.l1, 1)
        return u, np.sqrt(self.same @ u**2 + blur**2), blur

    def _step(self, x, barrier):
        _, slopes, bends = self.rows(self.margins(x))
        w, scale, eye = x[: self.width].ravel(), np.repeat(self.scale, self.outputs), np.eye(self.outputs)
        u, norms, blur = self._norms(x, barrier)
        l2, walls = np.repeat(self.l2, self.outputs), 1 / w if self.positive else 0 * w
        gradient = (self.A.T @ (self.weights[:, None] * slopes)).ravel()
        gradient[: len(w)] += l2 * w + self.l1 * scale * u / norms - barrier * walls
        roots = np.sqrt(self.weights[:, None] * bends)[:, :, None] * (
            eye - bends[:, None] * (self.outputs > 1)
        )
        data = np.einsum("ikl,ij->ikjl", roots, self.A).reshape(-1, x.size)
        across = np.eye(len(w)) - self.same * np.outer(u / (norms * (norms + blur)), u)
        penalty = np.vstack(
            [np.sqrt(self.l1 / norms)[:, None] * across * scale, np.diag(np.sqrt(l2 + barrier * walls**2))]
        )
        ridge = np.diag(1e-13 * np.sqrt((data**2).sum(0)) + 1e-100)
        if self.outputs > 1:  # Nothing depends on an unpenalised feature's sum over the classes, so hold it.
            free = np.append(~(self.l1 + l2 > 0)[:: self.outputs], np.ones(int(self.intercept), bool))
            ridge = np.vstack(
                [ridge, np.kron(np.diag(free * abs(self.A).max(axis=0)), np.ones(self.outputs))]
            )
        root = np.vstack([data, np.column_stack([penalty, np.zeros((len(penalty), x.size - len(w)))]), ridge])
        inverse = np.eye(x.size, dtype=LONG)  # Gram and Schmidt's method makes root·inverse orthonormal.
        for j in range(x.size):
            norm = np.sqrt(root[:, j] @ root[:, j])
            root[:, j] /= norm
            inverse[:, j] /= norm
            overlap = root[:, j] @ root[:, j + 1 :]
            root[:, j + 1 :] -= np.outer(root[:, j], overlap)
            inverse[:, j + 1 :] -= np.outer(inverse[:, j], overlap)
        along = gradient @ inverse
        return -(inverse @ along).reshape(x.shape), along @ along
