"""Several tables read as one, with their columns matched by name."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from lambda_admm.data.files import Scratch
from lambda_admm.data.formats import Files, Format
from lambda_admm.data.tables.delimited import DelimitedTable
from lambda_admm.data.tables.table import Batch, Table
from lambda_admm.data.tables.typed import ParquetTable
from lambda_admm.scheduler.settings.table import TableSettings


def open_tables(
    files: Files, address: str, settings: TableSettings, expected: Collection[str], scratch: Scratch
) -> list[Table]:
    """`expected` are names that a header may hold."""
    if files.format is Format.PARQUET:
        return [ParquetTable(scratch.local(blob), address) for blob in files.blobs]
    return [DelimitedTable(blob, settings, expected) for blob in files.blobs]


@dataclass(frozen=True)
class Stack:
    """Each table comes with its own name for every column that is read from it."""

    tables: Sequence[tuple[Table, Mapping[str, str]]]

    def batches(self, names: Iterable[str]) -> Iterator[Batch]:
        names = list(names)
        for table, own in self.tables:
            batches = table.batches({name: own[name] for name in names if name in own})
            yield from (batch for batch in batches if len(batch.rows))

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for table, _ in self.tables for note in table.notes))
