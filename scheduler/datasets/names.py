"""The names of a table's features, worked out from its stored encoding."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

LISTED = 100_000  # Up to this many names are an ordinary list.


def feature_names(encoding: Mapping[str, Any]) -> Sequence[str]:
    names = FeatureNames(encoding)
    return list(names) if len(names) <= LISTED else names


class FeatureNames(Sequence[str]):
    """Names that are made when they are asked for, as there may be millions."""

    def __init__(self, encoding: Mapping[str, Any]) -> None:
        # Runs of features: the text before and after what tells them apart, and that.
        self._runs: list[tuple[str, Sequence[Any], str]] = []
        for column in encoding["columns"]:
            name, levels = column["name"], column["categories"]
            if column["kind"] == "vector":
                self._runs.append((f"{name}[", range(column["size"]), "]"))
            elif column["kind"] != "category":
                self._runs.append((name, [""], ""))
            elif not column.get("hashed"):
                self._runs.append((f"{name}=", _Joined(**levels) if isinstance(levels, dict) else levels, ""))
                self._runs.append((name, [" is rare"] * column.get("pooled", False), ""))
            self._runs.append((name, [" is missing"] * column["flagged"], ""))
        if bits := encoding.get("bits"):
            self._runs.append(("hash ", range(1 << bits), ""))
        self._starts = list(accumulate((len(items) for _, items, _ in self._runs), initial=0))

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(position := range(len(self))[index], range):
            return [self[each] for each in position]
        run = bisect_right(self._starts, position) - 1
        before, items, after = self._runs[run]
        return f"{before}{items[position - self._starts[run]]}{after}"

    def __iter__(self) -> Iterator[str]:
        return (f"{before}{item}{after}" for before, items, after in self._runs for item in items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(other) == len(self) and all(map(str.__eq__, self, other))

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"<{len(self):,} feature names>"


class _Joined(Sequence[str]):
    """Levels that are stored as one text."""

    def __init__(self, count: int, separator: str, text: str) -> None:
        self._count, self._separator, self._text = count, separator, text
        self._index: tuple[bytes, Any] | None = None

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if self._index is None:
            data = f"{self._separator}{self._text}{self._separator}".encode()
            self._index = data, np.flatnonzero(np.frombuffer(data, np.uint8) == ord(self._separator))
        data, marks = self._index
        return data[marks[index] + 1 : marks[index + 1]].decode()

    def __iter__(self) -> Iterator[str]:
        return iter(self._text.split(self._separator))
