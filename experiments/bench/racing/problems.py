"""The data of the races. The objective is always logistic loss plus ‖w‖₁, without an intercept, since
LIBLINEAR would penalise one.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.special import expit

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.sources import synthetic


@dataclass(frozen=True)
class Instance:
    X: Any  # float64: an array in C order, or a CSR matrix with 32-bit indices
    y: Floats  # ±1

    def objective(self, coef: Floats) -> float:
        """By NumPy and SciPy alone, so that no contestant marks its own answer."""
        return float(np.logaddexp(0, -self.y * (self.X @ coef)).sum() + np.abs(coef).sum())

    def toy(self) -> "Instance":
        """A tiny problem of the same types, whose answer is not zero."""
        random = np.random.default_rng(0)
        X = random.standard_normal((100, 3))
        return _labelled(X if isinstance(self.X, np.ndarray) else scipy.sparse.csr_matrix(X), 1, 1, random)

    def save(self, folder: Path) -> None:
        np.save(folder / "y.npy", self.y)
        if isinstance(self.X, np.ndarray):
            np.save(folder / "X.npy", self.X)
        else:
            scipy.sparse.save_npz(folder / "X.npz", self.X, compressed=False)

    @classmethod
    def load(cls, folder: Path) -> Self:
        dense = folder / "X.npy"
        X = np.load(dense) if dense.exists() else scipy.sparse.load_npz(folder / "X.npz")
        return cls(X, np.load(folder / "y.npy"))


def reference_spec(quick: bool) -> synthetic.Spec:
    return synthetic.Spec(20_000, 1000, 0.01) if quick else synthetic.Spec()


def reference(quick: bool) -> Instance:
    spec = reference_spec(quick)
    shard = synthetic.deal(spec, 1)[0].load()
    indptr, indices, values = shard.matrix.csr()
    return Instance(_csr(values, shard.columns[indices], indptr, spec.d), shard.labels)


def a9a(quick: bool) -> Instance | None:
    """UCI Adult as the LIBSVM site gives it, if the folder named by LAMBDA_ADMM_DATA holds it."""
    from sklearn.datasets import load_svmlight_file

    path = Path(os.environ.get("LAMBDA_ADMM_DATA", "."), "a9a")
    if not path.exists():
        return None
    X, y = load_svmlight_file(path)
    rows = slice(2000 if quick else None)
    return Instance(_csr(X.data, X.indices, X.indptr, X.shape[1])[rows], y[rows])


def dense(quick: bool) -> Instance:
    """Normal columns, each with a correlation of 0.5 to the one before. A fifth of them matter."""
    random = np.random.default_rng(0)
    X = random.standard_normal((40, 5000) if quick else (200, 200_000))
    for j in range(1, len(X)):
        X[j] = 0.5 * X[j - 1] + np.sqrt(0.75) * X[j]
    return _labelled(np.ascontiguousarray(X.T), 0.2, 0.5, random)


def skewed(quick: bool) -> Instance:
    """Like word counts: 30 draws a row, of the j-th commonest column with odds near 1/(j + 10)."""
    random = np.random.default_rng(0)
    rows, width = (5000, 20_000) if quick else (300_000, 1_000_000)
    ranks = (10 * (width / 10 + 1) ** random.random(30 * rows) - 10).astype(int)
    X = _csr(np.ones(len(ranks)), random.permutation(width)[ranks], 30 * np.arange(rows + 1), width)
    X.sum_duplicates()
    return _labelled(X, 0.1, 1.0, random)


def _csr(values: np.ndarray, indices: np.ndarray, indptr: np.ndarray, width: int) -> Any:
    arrays = values.astype(float), indices.astype(np.int32), indptr.astype(np.int32)
    return scipy.sparse.csr_matrix(arrays, (len(indptr) - 1, width))


def _labelled(X: Any, share: float, size: float, random: np.random.Generator) -> Instance:
    """Labels from a logistic model in which this share of the coefficients is normal, and the rest 0."""
    coef = size * random.standard_normal(X.shape[1]) * (random.random(X.shape[1]) < share)
    return Instance(X, np.where(random.random(X.shape[0]) < expit(X @ coef), 1.0, -1.0))
