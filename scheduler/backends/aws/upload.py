"""Putting data where workers can read it: in the stack's bucket, as binary parts or as it is."""

import hashlib
import json
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lambda_admm.core.aws.parked import ParkedSource
from lambda_admm.core.aws.s3 import S3Blob
from lambda_admm.core.data.blobs import Blob, FileBlob
from lambda_admm.core.data.shard import Source
from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record
from lambda_admm.core.wire import codec
from lambda_admm.scheduler.backends.aws.account import explained
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.backends.aws.storage import blobs_below, send_file
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.datasets.parts import MANIFEST, PartsDataset, write_parts

# In base64, and 25 to a batch, this is still far below what an event or the launcher's request may hold.
LONGEST_INLINE_SOURCE = 32 * 1024
_AT_ONCE = 8


@dataclass(frozen=True)
class Upload:
    dataset: PartsDataset  # read from S3
    address: str
    sent: int  # parts that were not there already

    def __str__(self) -> str:
        parts, megabytes = len(self.dataset.blobs), sum(blob.size for blob in self.dataset.blobs) / 1e6
        size = f"{parts} part{'s' * (parts != 1)}, {megabytes:,.1f} MB"
        if not self.sent:
            return f"{self.dataset.name} is already at {self.address} ({size})."
        skipped = f"; {parts - self.sent} already there" if self.sent < parts else ""
        return f"Uploaded {self.dataset.name} to {self.address} ({size}{skipped})."


def upload(
    dataset: Dataset, stack: Stack, below: str = "data", progress: Callable[[int, int], None] | None = None
) -> Upload:
    """Store the data in a folder that is named after its content, so that no part is ever sent twice.

    `progress` is told the bytes that are there, and the total.
    """
    dataset = dataset.encoded()
    with tempfile.TemporaryDirectory(prefix="lambda-admm-") as scratch:
        local = dataset if _is_local_parts(dataset) else write_parts(dataset, scratch)
        assert isinstance(local, PartsDataset)
        if not local.blobs:
            raise InputError(f"{dataset.name} holds no rows.")
        paths = [Path(blob.path) for blob in local.blobs if isinstance(blob, FileBlob)]
        folder = f"{below}/{_digest(local, paths)}/"
        with explained(f"upload to s3://{stack.bucket.name}/{folder}"):
            present = {blob.key: blob for blob in blobs_below(stack.account, stack.bucket, folder)}
            blobs = _send_missing(stack, {folder + path.name: path for path in paths}, present, progress)
            if folder + MANIFEST not in present:  # Last, so that a folder with a manifest is complete.
                _put(stack, folder + MANIFEST, json.dumps(local.manifest).encode())
    sent = sum(blob.key not in present for blob in blobs)
    return Upload(PartsDataset(local.manifest, blobs), f"s3://{stack.bucket.name}/{folder}", sent)


def upload_files(files: Sequence[FileBlob], stack: Stack, below: str) -> dict[Blob, Blob]:
    """A copy of each file, in a folder that is named after its content, so that none is sent twice."""

    def copy(blob: FileBlob) -> Blob:
        blob.read(0, 0)  # This checks that it can be read, and is as it was listed.
        with Path(blob.path).open("rb") as file:
            folder = f"{below}/{hashlib.file_digest(file, 'sha256').hexdigest()[:24]}/"
        key = folder + re.sub(r"[^\w.-]", "_", Path(blob.name).name, flags=re.ASCII)
        if not (found := next(blobs_below(stack.account, stack.bucket, folder), None)):
            send_file(stack.account, blob, stack.bucket, key)
        return found or next(blobs_below(stack.account, stack.bucket, folder))

    with explained(f"upload to s3://{stack.bucket.name}/{below}/"), ThreadPoolExecutor(_AT_ONCE // 2) as pool:
        stack.account.client("s3", stack.bucket.region)  # Threads can share a client, but not make one.
        return dict(zip(files, pool.map(copy, files), strict=True))


def folder_for(blobs: Sequence[Blob], reading: object) -> str:
    """Where tables in S3 go once encoded. It is named after their versions, and how they are read."""
    content = [[(blob.name, blob.version) for blob in blobs], reading]
    return f"data/{hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]}/"


def stored_in(stack: Stack, folder: str, manifest: dict[str, Any] | None = None) -> Upload | None:
    """The data in a folder, if it is complete. A `manifest` completes the parts that workers have written."""
    address = f"s3://{stack.bucket.name}/{folder}"
    with explained(f"upload to {address}"):
        if manifest:
            _put(stack, folder + MANIFEST, json.dumps(manifest).encode())
        dataset = PartsDataset.find(list(blobs_below(stack.account, stack.bucket, folder)))
    return Upload(dataset, address, len(dataset.blobs) if manifest else 0) if dataset else None


def _is_local_parts(dataset: Dataset) -> bool:
    return isinstance(dataset, PartsDataset) and all(isinstance(blob, FileBlob) for blob in dataset.blobs)


def _digest(dataset: PartsDataset, paths: Sequence[Path]) -> str:
    digest = hashlib.sha256(json.dumps({**dataset.manifest, "name": None}, sort_keys=True).encode())
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:24]


def _send_missing(
    stack: Stack,
    paths: dict[str, Path],
    present: dict[str, S3Blob],
    progress: Callable[[int, int], None] | None,
) -> list[S3Blob]:
    def send(key: str) -> S3Blob:
        if key in present:
            return present[key]
        with paths[key].open("rb") as file:
            return _put(stack, key, file, paths[key].stat().st_size)

    blobs, done, total = [], 0, sum(path.stat().st_size for path in paths.values())
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        for blob in pool.map(send, paths):
            blobs.append(blob)
            done += blob.size
            if progress:
                progress(done, total)
    return blobs


def _put(stack: Stack, key: str, body: Any, size: int | None = None) -> S3Blob:
    bucket = stack.bucket
    answer = stack.account.client("s3", bucket.region).put_object(Bucket=bucket.name, Key=key, Body=body)
    return S3Blob(f"s3://{bucket.name}/{key}", len(body) if size is None else size, answer["ETag"], bucket)


def blobs_in(value: object) -> Iterator[Blob]:
    """Every blob that a source, or a tuple of them, refers to."""
    if isinstance(value, Blob):
        yield value
    elif isinstance(value, Record | tuple):
        for item in value if isinstance(value, tuple) else vars(value).values():
            yield from blobs_in(item)


def park_long_sources(sources: Sequence[Source], stack: Stack, folder: str) -> list[Source]:
    """The same sources, each of them short enough for a spawn event."""

    def park(shard: int) -> Source:
        if len(encoded := codec.encode(sources[shard])) <= LONGEST_INLINE_SOURCE:
            return sources[shard]
        return ParkedSource(_put(stack, f"{folder}/source-{shard}", encoded))

    with explained(f"write to s3://{stack.bucket.name}/{folder}"), ThreadPoolExecutor(_AT_ONCE) as pool:
        return list(pool.map(park, range(len(sources))))
