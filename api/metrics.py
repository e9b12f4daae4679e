"""How good predictions are, gathered a batch at a time. Every row with a target counts equally."""

import math

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.scheduler.model import Model


class Metrics:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._rows = self._labelled = 0
        self._sums: dict[str, float] = {}
        self._counts: dict[str, int] = {}
        self._origin: float | None = None  # near the targets, so that their variance does not cancel away

    def add(self, margins: Floats, truth: Floats) -> None:
        """`truth` is as in `Model.truth`, and NaN where there is none."""
        given = ~np.isnan(truth)
        self._rows += len(truth)
        self._labelled += int(given.sum())
        if given.any():
            measure = self._regression if self._model.classes is None else self._classification
            for name, values in measure(margins[given], truth[given]).items():
                self._sums[name] = self._sums.get(name, 0.0) + float(values.sum())
                self._counts[name] = self._counts.get(name, 0) + len(values)

    def summary(self) -> dict[str, float]:
        """`rows`, `labelled`, and the metrics that the model and the targets allow."""
        means = {name: total / self._counts[name] for name, total in self._sums.items() if self._counts[name]}
        if "squared" in means:
            squared, variance = means.pop("squared"), means.pop("spread") - means.pop("offset") ** 2
            means = {
                "rmse": math.sqrt(squared),
                **means,
                **({"r2": 1 - squared / variance} if variance > 0 else {}),
            }
        finite = {name: value for name, value in means.items() if math.isfinite(value)}
        return {"rows": self._rows, "labelled": self._labelled, **finite}

    def _classification(self, margins: Floats, truth: Floats) -> dict[str, Floats]:
        model, known, codes = self._model, truth >= 0, np.maximum(truth, 0).astype(int)
        measures = {"accuracy": known & (model.predictions(margins) == model.classes[codes])}
        if model.gives_probabilities:
            measures["log_loss"] = -model.log_probabilities(margins)[known, codes[known]]
        return measures

    def _regression(self, margins: Floats, truth: Floats) -> dict[str, Floats]:
        self._origin = truth[0] if self._origin is None else self._origin
        error, offset = self._model.predictions(margins) - truth, truth - self._origin
        measures = {"squared": error**2, "mae": abs(error), "offset": offset, "spread": offset**2}
        loss = self._model.loss_function
        if loss.reports_deviance and loss.admits(truth).all():
            measures[f"{loss.name}_deviance"] = loss.deviance(margins, truth)
        return measures
