"""The solvers, each as its user would call it. Run as a program, this module serves one of them.

Each gets the data in the layout that it likes best before the clock starts, and no limit on iterations.
"""

import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from lambda_admm.core.arrays import Floats
from lambda_admm.experiments.bench.harness import physical_memory
from lambda_admm.experiments.bench.racing.problems import Instance

Solve = Callable[[float], Floats]  # from a tolerance to coefficients
Prepare = Callable[[Any, Floats], Solve]  # from X and y

MANY = 1_000_000
OURS, OURS_ON_FOUR = "lambda-admm", "lambda-admm, W = 4"
LIBLINEAR, DASK = "scikit-learn LIBLINEAR", "dask-glm ADMM"


def ours(X: Any, y: Floats, **settings: Any) -> Solve:
    import lambda_admm  # A contestant like the others, seen from outside.

    def solve(tol: float) -> Floats:
        result = lambda_admm.fit(X, y, l1=1.0, intercept=False, tol=tol, **settings)
        if not result.converged:
            raise RuntimeError(f"The fit was not certified. {result.advice}")
        return result.coef

    return solve


def scikit_learn(X: Any, y: Floats, solver: str) -> Solve:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(
        C=1, l1_ratio=1, fit_intercept=False, solver=solver, max_iter=MANY, random_state=0
    )
    return lambda tol: model.set_params(tol=tol).fit(X, y).coef_[0]


def liblinear_multicore(X: Any, y: Floats) -> Solve:
    from liblinear.liblinearutil import train

    X = scipy.sparse.csr_matrix(X)

    def solve(tol: float) -> Floats:
        model = train(y, X, f"-q -s 6 -c 1 -e {tol} -m {os.cpu_count()}")
        return np.ctypeslib.as_array(model.w, (X.shape[1],)) * model.get_labels()[0]

    return solve


def skglm(X: Any, y: Floats) -> Solve:
    from skglm import SparseLogisticRegression

    X, model = _by_columns(X), SparseLogisticRegression(1 / len(y), fit_intercept=False, max_iter=MANY)
    return lambda tol: model.set_params(tol=tol).fit(X, y).coef_[0]


def glum(X: Any, y: Floats) -> Solve:
    from glum import GeneralizedLinearRegressor

    X, positive = _by_columns(X), (y > 0).astype(float)
    model = GeneralizedLinearRegressor(
        family="binomial", alpha=1 / len(y), l1_ratio=1, fit_intercept=False, max_iter=MANY
    )
    return lambda tol: model.set_params(gradient_tol=tol).fit(X, positive).coef_


def dask_glm(X: Any, y: Floats) -> Solve:
    import dask.array as da
    from dask_glm.algorithms import admm

    rows = -(-len(y) // 4)
    X, positive = da.from_array(X.toarray(), (rows, -1)), da.from_array((y > 0).astype(float), rows)
    return lambda tol: admm(
        X, positive, lamduh=1, max_iter=MANY, abstol=tol / 100, reltol=tol, normalize=False
    )


def _by_columns(X: Any) -> Any:
    return np.asfortranarray(X) if isinstance(X, np.ndarray) else X.tocsc()


# Those that are usually fast come first, as their times cut the others' limits short.
PEERS: dict[str, Prepare] = {
    "liblinear-multicore": liblinear_multicore,
    "glum": glum,
    LIBLINEAR: partial(scikit_learn, solver="liblinear"),
    "skglm": skglm,
    "scikit-learn SAGA": partial(scikit_learn, solver="saga"),
}
CONTESTANTS: dict[str, Prepare] = {
    OURS: ours,
    OURS_ON_FOUR: partial(ours, workers=4),
    DASK: dask_glm,
    **PEERS,
}


def serve(name: str, folder: Path) -> None:
    """Answer each tolerance on standard input with the seconds taken, and save the coefficients."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Some solvers print.
    warnings.simplefilter("ignore")
    # A solver that wants a d × d matrix should fail alone, not take the machine with it.
    allowed = physical_memory() * 2 // 3
    with suppress(ValueError):  # macOS has no such limit.
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))
    problem = Instance.load(folder)
    toy = problem.toy()
    CONTESTANTS[name](toy.X, toy.y)(1e-2)  # Imports and compiles everything.
    solve = CONTESTANTS[name](problem.X, problem.y)
    print(0, file=answers, flush=True)
    for line in sys.stdin:
        start = time.perf_counter()
        coef = solve(float(line))
        seconds = time.perf_counter() - start
        np.save(folder / "coef.npy", coef)
        print(seconds, file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1], Path(sys.argv[2]))
