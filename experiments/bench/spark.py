"""Spark ML on a click log, as a program: given FOLDER L2 BITS STEPS, it prints each objective."""

import json
import os
import sys
from importlib import import_module


def fit(folder: str, l2: float, bits: int, steps: int) -> list[float]:
    """Hash every column, and take L-BFGS steps on the logistic loss, on two cores and on loopback only."""
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    sql, features, models = (
        import_module(f"pyspark.{name}") for name in ("sql", "ml.feature", "ml.classification")
    )
    builder = sql.SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    for address in ("bindAddress", "host"):
        builder = builder.config(f"spark.driver.{address}", "127.0.0.1")
    with builder.config("spark.driver.memory", "3g").getOrCreate() as session:
        log = session.read.parquet(folder)
        columns = [name for name in log.columns if name != "click"]
        hashed = features.FeatureHasher(
            numFeatures=1 << bits, inputCols=columns, outputCol="features"
        ).transform(log)
        # Spark's objective is a mean over the rows.
        model = models.LogisticRegression(
            labelCol="click", regParam=l2 / log.count(), standardization=False, maxIter=steps, tol=1e-10
        )
        return list(model.fit(hashed).summary.objectiveHistory)


if __name__ == "__main__":
    print(json.dumps(fit(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]))))
