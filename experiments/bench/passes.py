"""One loss-and-gradient pass on one thread, against careful NumPy and SciPy, and against only reading."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from lambda_admm.core.arrays import Floats
from lambda_admm.core.data.matrix import dense, sparse
from lambda_admm.core.objective.losses import Logistic
from lambda_admm.core.objective.shard_loss import ShardLoss
from lambda_admm.experiments.bench.harness import Row, interleaved, megabytes, seconds, timed
from lambda_admm.experiments.bench.racing import problems

CASES = {"reference": problems.reference, "dense": problems.dense, "skewed": problems.skewed}


def run(quick: bool, cases: Sequence[str] = tuple(CASES)) -> list[Row]:
    with threadpool_limits(1):
        return [row for case in cases for row in _measure(case, CASES[case](quick))]


def _measure(case: str, problem: problems.Instance) -> list[Row]:
    X, y = problem.X, problem.y
    if isinstance(X, np.ndarray):
        matrix = dense(X)
    else:
        matrix, columns = sparse(X.indptr, X.indices, X.data)
        X = X[:, columns]  # The peer too is spared the unused columns.
    loss = ShardLoss(matrix, y, None, Logistic(), False, lambda passes: None)
    x, transposed = 0.1 * np.random.default_rng(0).standard_normal(loss.size), X.T

    def careful() -> tuple[float, Floats]:
        """One exponential a row, and no overflow."""
        margins = y * (X @ x)
        odds = np.exp(-np.abs(margins))
        value = np.log1p(odds).sum() - np.minimum(margins, 0).sum()
        return value, transposed @ (-y * np.where(margins > 0, odds, 1) / (1 + odds))

    np.testing.assert_allclose(np.append(*loss.value_and_gradient(x)), np.append(*careful()), 1e-10, 1e-8)
    stored = [array.view(np.uint8) for array in (matrix.values, y, *(matrix.pattern or ()))]
    times = interleaved(
        {
            "ours": timed(lambda: loss.value_and_gradient(x)),
            "careful": timed(careful),
            "reading": timed(lambda: [array.max() for array in stored]),
        },
        repeats=25,
    )
    own, size = times["ours"], megabytes(sum(array.nbytes for array in stored))
    return [
        Row(
            f"one pass, {case}",
            seconds(own),
            f"NumPy and SciPy, {seconds(times['careful'])}",
            times["careful"] / own,
            at_least=2.5 if case == "reference" else None,
        ),
        Row(
            "– as a multiple of reading",
            "",
            f"reading its {size}, {seconds(times['reading'])}",
            own / times["reading"],
        ),
    ]
