"""Asking the workers about a table's columns, and merging what they say."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from lambda_admm.core.data.tables.cells import Cells
from lambda_admm.core.data.tables.encoding import Column, Encoding
from lambda_admm.core.data.tables.levels import TOP, Levels
from lambda_admm.core.data.tables.profile import Profile, Question, Summary
from lambda_admm.core.data.tables.table import Notes, Share
from lambda_admm.core.data.tables.tasks import Average, Page, ProfileShare
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.datasets.tables.runner import TaskRunner

PAGE = 1 << 20  # levels of one column that the scheduler takes in at once
MAX_FREQUENT = 5_000_000

_THREADS = 4


class TableProfiler:
    """Passes over some shares, of which the rows that have a `target` count, if one is named."""

    def __init__(self, shares: Sequence[Share], cells: Cells, target: str | None, runner: TaskRunner) -> None:
        self._shares, self._cells, self._target, self._runner = shares, cells, target, runner
        self.nbytes = sum(piece.nbytes for share in shares for piece in share.pieces)
        self.notes = Notes()  # these three are of the last call to `profile`
        self.unlabelled, self.first_unlabelled = 0, ""

    def profile(
        self, questions: Sequence[Question], stage: str = "profiling", keep: bool = False
    ) -> dict[str, Profile]:
        """With `keep`, workers that have the room hold on to what they read, for the passes that follow."""
        if not questions:
            return {}
        self._profile_columns(stage, questions, keep)
        profiles = [Profile() for _ in questions]
        self.notes, self.unlabelled, self.first_unlabelled = Notes(), 0, ""
        for outcomes in self._runner.outcomes():
            columns = zip(profiles, *(outcome.profiles for outcome in outcomes), strict=True)
            with ThreadPoolExecutor(_THREADS) as pool:  # Every worker waits for this.
                profiles = list(pool.map(Profile.merge, columns, (each.limit for each in questions)))
            for outcome in outcomes:
                self.notes.extend(outcome.notes)
                self.unlabelled += outcome.unlabelled
                self.first_unlabelled = self.first_unlabelled or outcome.first_unlabelled
        return {question.name: profile for question, profile in zip(questions, profiles, strict=True)}

    def summaries(self, columns: Sequence[Column]) -> dict[str, Summary]:
        """Of numbers and dates, each read in its style."""
        if not columns:
            return {}
        encoding, totals = Encoding(self._cells, tuple(columns)), [Summary() for _ in columns]
        self._runner.run(
            "averaging", [Average(share, encoding, self._target) for share in self._shares], self.nbytes
        )
        for outcomes in self._runner.outcomes():
            totals = list(
                map(Summary.merge, zip(totals, *(outcome.items for outcome in outcomes), strict=True))
            )
        return {column.name: total for column, total in zip(columns, totals, strict=True)}

    def frequent(self, questions: Sequence[Question], least: int) -> dict[str, Levels]:
        """The levels that occur at least so often, in columns that have too many to be merged at once."""
        if not questions:
            return {}
        self._profile_columns("counting levels", [replace(question, limit=TOP) for question in questions])
        return {each.name: self._paged(number, each.name, least) for number, each in enumerate(questions)}

    def _profile_columns(self, stage: str, questions: Sequence[Question], keep: bool = False) -> None:
        tasks = [
            ProfileShare(share, self._cells, self._target, tuple(questions), keep) for share in self._shares
        ]
        self._runner.run(stage, tasks, self.nbytes)

    def _paged(self, question: int, name: str, least: int) -> Levels:
        kept: list[Levels] = []
        floor = 0
        while floor < TOP:
            page = Levels.none()
            for pages in self._runner.outcomes(Page(question, floor, max(256, PAGE // self._runner.size))):
                page = Levels.merge([page, *pages], TOP)
            page, floor = page.by_key(), page.ceiling
            kept.append(replace(page.take(np.flatnonzero(page.counts >= least)), ceiling=TOP))
            if sum(len(levels.keys) for levels in kept) > MAX_FREQUENT:
                raise InputError(
                    f"Column {name!r} has over {MAX_FREQUENT:,} values that occur at least {least:,} times, "
                    "which is the limit. Raise --min-count, or give --hash in its place."
                )
        return Levels.merge(kept, TOP)
