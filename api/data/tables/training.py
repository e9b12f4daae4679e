"""Decide how training tables are encoded, and say what was decided."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from lambda_admm.core.data.sources.parts import Rows
from lambda_admm.core.errors import InputError
from lambda_admm.data.names import listing
from lambda_admm.data.tables import rules, styles
from lambda_admm.data.tables.cells import TRUTH, CellReader, is_scalar
from lambda_admm.data.tables.encoding import CATEGORY, Column, Encoder, Encoding
from lambda_admm.data.tables.notations import DATE, NUMBER
from lambda_admm.data.tables.profile import Profile, Summary
from lambda_admm.data.tables.stack import Stack
from lambda_admm.data.tables.table import Batch, Table
from lambda_admm.scheduler.settings.table import TableSettings


class TrainingTables:
    """Tables with the same columns. Making one reads them through, and decides their `encoding`."""

    def __init__(self, tables: Sequence[Table], settings: TableSettings, classifies: bool) -> None:
        self._first, self._settings, self._classifies = tables[0], settings, classifies
        self._cells = CellReader(settings.missing)
        self._notes: list[str] = []
        self._assign_roles()
        self._stack = Stack([(table, self._own_names(table)) for table in tables])
        self._profiles = self._profile(self._read)
        if not self._profiles[self._read[0]].rows:
            having = f" with a value for {self._target!r}" if self._unlabelled else ""
            raise InputError(f"{self._first.name} has no rows{having}.")
        # A column that began with plain numbers and then turned to text has yet to be counted.
        late = [name for name, profile in self._profiles.items() if not (profile.counted or profile.kind)]
        self._profiles |= self._profile(late, counting=True)
        self.encoding = self._decide()

    def rows(self) -> Iterator[Rows]:
        encoder, encoding = Encoder(self.encoding), self.encoding
        columns = [*encoding.columns, *filter(None, (encoding.target, encoding.weight))]
        for batch in self._labelled(column.name for column in columns):
            rows = encoder.rows(batch)
            if encoding.target and (unknown := rows.labels != rows.labels).any():
                at = int(unknown.argmax())
                found = batch.cells[encoding.target.name][at].as_py()
                raise InputError(
                    f"{batch.place(at)}: the target is {found!r}. "
                    f"To leave out such rows, give --missing {found!r}."
                    + " If it is a class, name the target in --categorical too."
                    * self._classifies
                )
            yield rows

    def description(self) -> dict[str, Any]:
        """The attributes that a `Dataset` of these rows has."""
        target, classes = self.encoding.target, None
        if target and target.kind == CATEGORY:
            boolean = self._profiles[target.name].types == {pa.bool_()}
            classes = [value == TRUTH[1] if boolean else value for value in target.categories]
        return {
            "width": len(self.encoding.feature_names),
            "feature_names": self.encoding.feature_names,
            "class_names": classes,
            "encoding": self.encoding.to_json(),
            "notes": self._stack.notes + self._notes,
        }

    def _assign_roles(self) -> None:
        columns, settings = self._first.columns, self._settings
        self._target, self._weight = (
            None if given is None else columns.find(str(given), flag)
            for given, flag in ((settings.target, "--target"), (settings.weight, "--weight"))
        )
        self._wanted = columns.find_all(settings.use, "--use")
        self._categorical = columns.find_all(settings.categorical, "--categorical")
        dropped = columns.find_all(settings.drop, "--drop")
        roles = [name for name in (self._target, self._weight) if name is not None]
        if len(set(roles) - dropped) < len(roles):
            raise InputError("--target, --weight and --drop must name different columns.")
        renamed = {copy: name for copy, name in columns.renamed.items() if copy not in dropped}
        for copy, name in renamed.items():
            if name in roles:
                raise InputError(
                    f"{self._first.name} has two columns called {name!r}. If the first is meant, give "
                    f"--drop {copy!r} or rename the second."
                )
        if renamed:
            self._notes.append(f"Columns that repeat a name are called {listing(renamed)}.")
        self._features = [name for name in columns.names if name not in dropped and name not in roles]
        self._read = self._features + roles
        if not self._features:
            raise InputError(f"{self._first.name} has no columns left to be features. Is --delimiter needed?")

    def _own_names(self, table: Table) -> dict[str, str]:
        """Columns may come in another order, but none may be missing or new."""
        first = self._first
        own = {name: match for name in first.columns.names if (match := table.columns.match(name))}
        absent = [name for name in self._read if name not in own]
        new = (
            set(table.columns.names) - set(own.values()) - (table.columns.unnamed if table.headed else set())
        )
        new -= {table.columns.match(name) for name in self._settings.drop}
        if absent or new:
            lacks, has, names = (table, first, absent) if absent else (first, table, sorted(new))
            raise InputError(
                f"{has.name} has {listing(names)}, but {lacks.name} does not. Files that are fitted together "
                "need the same columns: choose others with a glob, or give --drop."
            )
        return own

    def _labelled(self, names: Iterable[str]) -> Iterator[Batch]:
        """The batches without the rows that have no target. With no names, nothing is read."""
        if not (names := list(names)):
            return
        self._unlabelled, self._first_unlabelled = 0, ""
        for batch in self._stack.batches(dict.fromkeys([*names, self._target or names[0]])):
            if self._target is not None and is_scalar(batch.cells[self._target].type):
                missing = self._cells.missing(batch.cells[self._target])
                if missing.any() and not self._unlabelled:
                    self._first_unlabelled = batch.place(int(missing.argmax()))
                self._unlabelled += int(missing.sum())
                batch = batch.only(~missing)
            if len(batch.rows):
                yield batch

    def _profile(self, names: Sequence[str], counting: bool = False) -> dict[str, Profile]:
        counted = self._categorical | ({self._target} if self._classifies else set())
        profiles = {name: Profile(name, self._cells, counting or name in counted) for name in names}
        for batch in self._labelled(names):
            for profile in profiles.values():
                profile.add(batch)
        return profiles

    def _decide(self) -> Encoding:
        columns = self._feature_columns()
        if self._target is not None:
            columns.append(
                rules.target(
                    self._profiles[self._target],
                    classifies=self._classifies,
                    categorical=self._target in self._categorical,
                    typed=self._first.delimiter is None,
                )
            )
        if self._weight is not None:
            columns.append(Column(self._weight, NUMBER.kind))
        columns = styles.settle(columns, self._profiles, self._settings, self._first.delimiter, self._notes)
        by_name = {column.name: column for column in columns}
        target, weight = (by_name.pop(name) if name else None for name in (self._target, self._weight))
        features = self._with_missing_values(list(by_name.values()))
        self._note_readings(features, target)
        missing = tuple(map(str, self._settings.missing))
        return Encoding(features, target, weight, missing, self._first.columns.names, self._settings.encoding)

    def _feature_columns(self) -> list[Column]:
        columns, unused = [], defaultdict(list)
        names, unnamed = self._first.columns.names, self._first.columns.unnamed
        for name in self._features:
            verdict = rules.feature(
                self._profiles[name],
                categorical=name in self._categorical,
                wanted=name in self._wanted,
                unnamed=self._first.headed and name in unnamed and name == names[0],
            )
            if isinstance(verdict, Column):
                columns.append(verdict)
            elif not (verdict is rules.EMPTY and name in unnamed):  # which is just a trailing delimiter
                unused[verdict.reason].append(name)
        notes = [f"Left out as {reason}: {listing(names, 50)}." for reason, names in unused.items()]
        if not columns:
            raise InputError(" ".join([f"{self._first.name} has no column that can be a feature.", *notes]))
        self._notes += notes
        return columns

    def _with_missing_values(self, columns: list[Column]) -> list[Column]:
        """Add each column's mean and flag. Numbers that are not plain take one more pass for that."""
        summaries = {column.name: self._profiles[column.name].summary for column in columns}
        styled = [
            column
            for column in columns
            if column.kind != CATEGORY and not (self._profiles[column.name].plain and column.style != "comma")
        ]
        summaries |= {column.name: Summary() for column in styled}
        encoder = Encoder(Encoding(styled, missing=self._settings.missing))
        for batch in self._labelled(column.name for column in styled):
            for column in styled:
                summaries[column.name].add(encoder.numbers(batch, column))
        completed, gaps = [], []
        for column in columns:
            profile, summary = self._profiles[column.name], summaries[column.name]
            missing = profile.rows - (profile.present if column.kind == CATEGORY else summary.count)
            mean = None if column.kind == CATEGORY else summary.mean
            completed.append(replace(column, mean=mean, flagged=missing > 0))
            gaps += [(column.name, missing)] * (missing > 0)
        if gaps:
            self._notes.append(
                f"Missing values in {_counted(gaps)}: each column gets a feature that marks them, and a "
                "missing number is replaced by its column's mean."
            )
        return completed

    def _note_readings(self, features: list[Column], target: Column | None) -> None:
        notes, profiles = self._notes, self._profiles
        if self._unlabelled:
            notes.append(
                f"Rows with no value for the target are left out: {self._unlabelled:,}, "
                f"the first at {self._first_unlabelled}."
            )
        if sizes := [(column.name, len(column.categories)) for column in features if column.kind == CATEGORY]:
            notes.append(f"Read as categories, with a feature for each value: {_counted(sizes)}.")
        if dates := [column.name for column in features if column.kind == DATE.kind]:
            notes.append(f"Read as dates, in days since 1970: {listing(dates)}.")
        columns = [*features, target] if target else features
        numeric = [column for column in columns if column.kind == NUMBER.kind]
        if commas := [column.name for column in numeric if column.style == "comma"]:
            notes.append(f"Read with a decimal comma: {listing(commas)}.")
        for column in columns:
            profile = profiles[column.name]
            if column.kind == CATEGORY:
                merged = [group for group in rules.spellings(profile.counts or {}).values() if len(group) > 1]
                if merged:
                    notes.append(
                        f"In column {column.name!r}, spellings that differ only in case or spacing are one "
                        f"value, such as {listing(merged[0], 4)}."
                    )
            elif column.kind == NUMBER.kind and (example := profile.adorned):
                value = NUMBER.parse(pa.array([example]), column.style)[0]
                notes.append(f"Column {column.name!r} is read as numbers: {example!r} is {value:.15g}.")
            elif column is not target and profile.plain and rules.looks_like_row_numbers(profile.summary):
                notes.append(f"Column {column.name!r} may just number the rows. If so, give --drop.")


def _counted(counts: list[tuple[str, int]], most: int = 12) -> str:
    rest = f" and {len(counts) - most:,} more" if len(counts) > most else ""
    return ", ".join(f"{name!r} ({count:,})" for name, count in counts[:most]) + rest
