"""What a path has finished, kept in its run folder as it goes so that it can be resumed."""

import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.result import Result
from lambda_admm.scheduler.runs.recorder import Recorder


class Ledger:
    """The key `path` of run.json, and in fits/ the coefficients of each fit on all rows."""

    def __init__(self, recorder: Recorder | None, penalties: int | list[float], cv: int | None) -> None:
        self._recorder, self._asked = recorder, {"penalties": penalties, "cv": cv}
        self.strengths: list[float] = []
        self.results: list[Result] = []
        self.scores: list[list[float]] = [[] for _ in range(cv or 0)]  # by fold, then penalty
        self.shortfall: tuple[str, str | None] | None = None  # of the first fit that ended uncertified

    def record(self) -> dict[str, Any]:
        return {
            **self._asked,
            "strengths": self.strengths,
            "fits": [{**result.summary(), "notes": []} for result in self.results],
            "scores": [[str(score) for score in fold] for fold in self.scores],  # JSON has no infinity
            "shortfall": self.shortfall,
        }

    def add_fit(self, result: Result) -> None:
        if self._recorder:
            file, used = self._file(len(self.results)), np.flatnonzero(result.coef)
            with self._recorder.folder.writing():
                file.parent.mkdir(exist_ok=True)
            with self._recorder.folder.replacing(file) as stream:
                np.savez(stream, used=used, values=result.coef.ravel()[used], intercept=result.intercept)
        self.results.append(result)
        self.save()

    def save(self) -> None:
        if self._recorder:
            self._recorder.update(path=self.record())

    def load(self, like: Model, notes: tuple[str, ...]) -> None:
        """Take up what an earlier run finished. `like` is any model of the same problem."""
        assert self._recorder is not None
        folder = self._recorder.folder
        try:
            stored = folder.record()["path"]
            self.strengths, self.shortfall = stored["strengths"], stored["shortfall"]
            self.scores = [list(map(float, fold)) for fold in stored["scores"]]
            for number, summary in enumerate(stored["fits"]):
                known = {field.name: summary[field.name] for field in fields(Result) if field.name in summary}
                known.update(notes=notes, run=folder.path, model=self._model(number, like))
                self.results.append(Result(**known))
        except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"The fits in {folder.path} are damaged ({error}). Start a new path.") from error

    def _model(self, number: int, like: Model) -> Model:
        with np.load(self._file(number), allow_pickle=False) as stored:
            coef, intercept = np.zeros(like.coef.shape), stored["intercept"]
            coef.flat[stored["used"]] = stored["values"]
        return replace(like, coef=coef, intercept=intercept if intercept.ndim else float(intercept))

    def _file(self, number: int) -> Path:
        assert self._recorder is not None
        return self._recorder.folder.path / "fits" / f"{number:03}.npz"
