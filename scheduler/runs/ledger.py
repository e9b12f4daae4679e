"""What a path has finished, kept in its run folder as it goes so that it can be resumed."""

import json
import math
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.problem.folds import Folding
from lambda_admm.scheduler.result import Result, Scores
from lambda_admm.scheduler.runs.folder import RunFolder
from lambda_admm.scheduler.runs.recorder import Recorder

_FOLDS = "folds.npz"


def stored_folding(folder: RunFolder, record: dict[str, Any]) -> Folding | None:
    """`record` is a `Ledger.record`."""
    if not record.get("by_row"):
        return record["cv"] and Folding(record["cv"])
    try:
        with np.load(folder.path / _FOLDS, allow_pickle=False) as stored:
            return Folding(record["cv"], stored["rows"])
    except (OSError, EOFError, LookupError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"The folds in {folder.path} are lost ({error}). Start a new path.") from error


class Ledger:
    """The key `path` of run.json, and in fits/ each fit on all rows and each fold's metrics."""

    def __init__(
        self, recorder: Recorder | None, penalties: int | list[float], folding: Folding | None
    ) -> None:
        cv, by_row = folding.count if folding else None, folding is not None and folding.rows is not None
        self._recorder, self._asked = recorder, {"penalties": penalties, "cv": cv, "by_row": by_row}
        self.strengths: list[float] = []
        self.results: list[Result] = []
        self.scores: list[list[float]] = [[] for _ in range(cv or 0)]  # by fold, then penalty
        self.metrics: list[list[Scores]] = [[] for _ in self.scores]  # likewise
        self.shortfall: tuple[str, str | None] | None = None  # of the first fit that ended uncertified

    def record(self) -> dict[str, Any]:
        return {
            **self._asked,
            "strengths": self.strengths,
            "fits": [{**result.summary(), "notes": [], "validation": None} for result in self.results],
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

    def add_score(self, fold: int, scores: Scores) -> None:
        self.scores[fold].append(scores.get("loss", math.inf))
        self.metrics[fold].append(scores)
        if self._recorder:
            with self._recorder.folder.replacing(self._fold_file(fold)) as stream:
                stream.write(json.dumps(self.metrics[fold]).encode())
        self.save()

    def keep_folding(self, folding: Folding) -> None:
        """Folds that were given row by row, which a resumed path then need not be given again."""
        if self._recorder and folding.rows is not None:
            folder = self._recorder.folder
            with folder.replacing(folder.path / _FOLDS) as stream:
                np.savez_compressed(stream, rows=folding.rows)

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
            for fold, scores in enumerate(self.scores):
                file = self._fold_file(fold)
                kept = json.loads(file.read_bytes()) if file.exists() else []
                self.metrics[fold] = (kept + [{}] * len(scores))[: len(scores)]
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

    def _fold_file(self, fold: int) -> Path:
        return self._file(0).with_name(f"fold-{fold:03}.json")

    def _file(self, number: int) -> Path:
        assert self._recorder is not None
        return self._recorder.folder.path / "fits" / f"{number:03}.npz"
