"""Column names: making them unique, and finding the one that is meant."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from lambda_admm.core.errors import InputError

MAX_COLUMNS = 100_000


def name_key(name: str) -> str:
    """What is left of a name without letter case, spaces, underscores and a comment sign."""
    return re.sub(r"^#(?=.)|[\s_]", "", unicodedata.normalize("NFKC", name).casefold())


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    shown = [repr(name[:60] if isinstance(name, str) else name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


class Columns:
    """The names of a table's columns. One with no name is called column3, and a second `age` is `age.1`."""

    def __init__(self, header: Sequence[object], table: str) -> None:
        if len(header) > MAX_COLUMNS:
            raise InputError(
                f"{table} has {len(header):,} columns, past the limit of {MAX_COLUMNS:,} for a table. "
                "Save data this wide as LIBSVM or .npz."
            )
        self._table = table
        self.positions: dict[str, int] = {}
        self.unnamed: set[str] = set()
        self.renamed: dict[str, str] = {}  # to the name that it shared
        tidied = [" ".join(str(cell).split()) for cell in header]
        given = set(tidied)
        copies: dict[str, int] = defaultdict(int)
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for position, cell in enumerate(tidied):
            name = base = cell or f"column{position + 1}"
            while name in self.positions or (name != cell and name in given):
                copies[base] += 1
                name = f"{base}.{copies[base]}"
            if not cell:
                self.unnamed.add(name)
            elif name != cell:
                self.renamed[name] = cell
            self.positions[name] = position
            self._by_key[name_key(name)].append(name)
        self.names = list(self.positions)

    def match(self, name: str) -> str | None:
        """The column of exactly this name, or else the only one that differs just in case and spacing."""
        if name in self.positions:
            return name
        alike = self._by_key.get(name_key(name), [])
        return alike[0] if len(alike) == 1 else None

    def find(self, given: str, flag: str) -> str:
        """The column that a flag names, or gives by position."""
        if name := self.match(given):
            return name
        if re.fullmatch(r"-?\d+", given) and 0 < abs(position := int(given)) <= len(self.names):
            return self.names[position - (position > 0)]
        raise InputError(f"{self._table} has no column {given!r} for {flag}. {self.suggest(given)}")

    def find_all(self, given: Iterable[str], flag: str) -> set[str]:
        """The columns of a repeated flag. One value may list several, with commas between."""
        split = (
            part for item in map(str, given) for part in ([item] if self.match(item) else item.split(","))
        )
        return {self.find(part.strip(), flag) for part in split}

    def suggest(self, given: str) -> str:
        close = difflib.get_close_matches(name_key(given), self._by_key, n=1)
        guess = f"Did you mean {' or '.join(map(repr, self._by_key[close[0]]))}? " if close else ""
        if len(self.unnamed) == len(self.names):
            guess = "No header was found: give a column's position, or the header's line with --header-line. "
        return f"{guess}Its columns are {listing(self.names, 30)}."
