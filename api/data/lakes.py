"""Folders whose files are not all live. A Delta Lake table is read by its log; other formats are refused."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.streams import unpacked
from lambda_admm.core.errors import InputError

_DELTA_LOG = "_delta_log"
_REFUSED = {
    r"metadata/v?\d[^/]*\.metadata\.json(\.gz)?": "an Iceberg",
    r"\.hoodie/.*": "a Hudi",
}
_EXPORT = "Export its rows as plain Parquet, with Spark, Athena or DuckDB, and name that folder."
# Features of the protocol that leave every live file's rows and names as they stand.
_HARMLESS = {
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "deletionVectors",
    "columnMapping",
    "typeWidening",
}


@dataclass(frozen=True)
class Delta:
    """A Delta Lake table as it stands."""

    root: str
    version: int
    columns: Sequence[str]
    files: Mapping[str, Mapping[str, str]] = field(repr=False)  # each live file's partition values


def find_lake(
    address: str, names: Sequence[str], below: Callable[[str], Sequence[Blob]], folder: Callable[[], Path]
) -> Delta | None:
    """The table that the files are in. `below` lists a folder, if it exists, and `folder` makes a path."""
    root = _enclosing(address)
    if root != address.rstrip("/"):  # The address picks some of a table's files, which leaves out its log.
        names = [
            *names,
            *(
                blob.name
                for marks in (_DELTA_LOG, "metadata", ".hoodie")
                for blob in below(f"{root}/{marks}")
            ),
        ]
    for pattern, kind in _REFUSED.items():
        if found := next(filter(None, (re.fullmatch(rf"(.*/|){pattern}", name) for name in names)), None):
            raise InputError(
                f"{found[1] or '.'} is {kind} table, whose folder also holds rows that were deleted or "
                f"replaced, and this format cannot be read. {_EXPORT}"
            )
    roots = sorted({found[1] for name in names if (found := re.match(rf"(.*/|){_DELTA_LOG}/", name))})
    if len(roots) > 1:
        raise InputError(f"{roots[0]} and {roots[1]} are two Delta Lake tables. Name one of them.")
    return _read_log(roots[0], below(roots[0] + _DELTA_LOG), folder()) if roots else None


def _enclosing(address: str) -> str:
    """The folder of a table, given that of a partition or a glob."""
    fixed = re.split(r"/?[^/]*[*?[]", address, maxsplit=1)[0].rstrip("/") or "."
    return re.sub(r"(?<=[^/])(/data)?(/[^/]*=[^/]*)*$", "", fixed)


def _read_log(root: str, log: Sequence[Blob], folder: Path) -> Delta:
    """The library reads a copy of the log, so it needs no access of its own to S3."""
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{root or '.'} is a Delta Lake table, and only its log tells which files are live. To read "
            "that, install the extra: pip install 'lambda-admm[delta]'"
        ) from None
    import pyarrow as pa

    try:
        _copy_log(log, folder)
        table = deltalake.DeltaTable(folder)
        actions = pa.table(table.get_add_actions(flatten=True))
        features = set(table.protocol().reader_features or ())
        mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
        marked = "deletionVectors" in features and _has_deletion_vectors(table)
        columns = [column.name for column in table.schema().fields]
    except (deltalake.exceptions.DeltaError, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"The log of the Delta Lake table {root or '.'} cannot be read ({error}). {_EXPORT}"
        ) from error
    if unread := [*features - _HARMLESS, *["column mapping"] * mapped, *["deletion vectors"] * marked]:
        raise InputError(
            f"The Delta Lake table {root or '.'} uses {unread[0]}, which cannot be read. {_EXPORT}"
        )
    keys = {name.partition(".")[2]: name for name in actions.column_names if name.startswith("partition.")}
    values = {key: actions[name].cast(pa.string()).fill_null("").to_pylist() for key, name in keys.items()}
    paths = (path if "://" in path else root + path for path in map(unquote, actions["path"].to_pylist()))
    files = {path: {key: values[key][row] for key in keys} for row, path in enumerate(paths)}
    return Delta(root, table.version(), columns, files)


def _copy_log(log: Sequence[Blob], folder: Path) -> None:
    """Commits before the last checkpoint are not needed."""
    blobs = {blob.name[blob.name.rindex(f"{_DELTA_LOG}/") :]: blob for blob in log}
    last = blobs.get(f"{_DELTA_LOG}/_last_checkpoint")
    first = json.loads(last.read(0, last.size))["version"] if last else 0
    for name, blob in blobs.items():
        version = re.match(rf"{_DELTA_LOG}/(\d{{20}})\.(?!\d{{20}})", name)
        if ".." not in name.split("/") and (not version or int(version[1]) >= first):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("wb") as file:
                file.writelines(unpacked(blob, None))


def _has_deletion_vectors(table: Any) -> bool:
    """The copy lacks the vectors' files, so a failure to read them shows that there are some."""
    from deltalake.exceptions import DeltaError

    try:
        return any(batch.num_rows for batch in table.deletion_vectors())
    except (DeltaError, OSError, AttributeError):
        return True
