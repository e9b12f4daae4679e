"""From a command to a model, on the reference problem as a LIBSVM file."""

import subprocess
import sys

from lambda_admm.core.data.sources.synthetic import write_libsvm
from lambda_admm.experiments.bench import command
from lambda_admm.experiments.bench.harness import REPEATS, Row, interleaved, megabytes, seconds, timed
from lambda_admm.experiments.bench.racing import problems
from lambda_admm.experiments.bench.racing.contestants import LIBLINEAR
from lambda_admm.experiments.bench.racing.race import open_race

PEER = """
import sys
import numpy as np
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

X, y = load_svmlight_file(sys.argv[1])
X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
model = LogisticRegression(C=1, l1_ratio=1, fit_intercept=False, solver="liblinear", random_state=0)
np.save(sys.argv[1] + ".npy", model.set_params(tol=float(sys.argv[2])).fit(X, y).coef_)
"""


def run(quick: bool) -> list[Row]:
    with open_race(problems.reference(quick)) as race:
        path = race.folder / "reference.svm"
        write_libsvm(problems.reference_spec(quick), path)
        tolerance, _ = race.loosest(race.enter(LIBLINEAR), limit=120)

        def ours() -> float:
            fit = command.fit(str(path))
            race.check_ours(fit.coef)
            return fit.seconds

        script = [sys.executable, "-c", PEER, str(path), repr(tolerance)]
        peer = timed(lambda: subprocess.run(script, check=True, timeout=600))
        times = interleaved({"ours": ours, "peer": peer}, 1 if quick else REPEATS)
        return [
            Row(
                f"reference problem as {megabytes(path.stat().st_size)} of LIBSVM text, command to model",
                seconds(times["ours"]),
                f"scikit-learn's loader and LIBLINEAR, {seconds(times['peer'])}",
                times["peer"] / times["ours"],
                at_least=3,
            )
        ]
