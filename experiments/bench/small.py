"""A fit so small that it is all overhead, as in a grid search."""

from lambda_admm.experiments.bench.harness import Row, interleaved, seconds, timed


def run(quick: bool) -> list[Row]:
    from sklearn.datasets import load_diabetes
    from sklearn.linear_model import Lasso

    import lambda_admm

    X, y = load_diabetes(return_X_y=True)
    trials = {
        "ours": timed(lambda: lambda_admm.Lasso(0.1).fit(X, y)),
        "theirs": timed(lambda: Lasso(0.1).fit(X, y)),
    }
    ours, theirs = interleaved(trials, 5 if quick else 201).values()
    # Three milliseconds, on the machine where scikit-learn takes 0.8.
    return [
        Row(
            "Lasso(0.1) on diabetes",
            seconds(ours),
            f"scikit-learn, {seconds(theirs)}",
            ours / theirs,
            at_most=3.75,
        )
    ]
