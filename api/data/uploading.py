"""`upload`: a table in S3 is encoded by the stack's workers, and anything else on this machine."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from lambda_admm.core.aws.s3 import S3Blob
from lambda_admm.scheduler.backends.aws import upload as storing
from lambda_admm.scheduler.backends.aws.stack import Stack
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.datasets.tables.dataset import TableDataset, ToParts
from lambda_admm.scheduler.job import Job
from lambda_admm.scheduler.settings import Settings

Progress = Callable[[str, int, int], None]  # told a stage, the bytes that it has done, and their total


def upload(dataset: Dataset, settings: Settings, progress: Progress) -> storing.Upload:
    """Store the data as parts in the stack's bucket, unless it is there already."""
    stack = Stack.find(settings.aws)
    if not (isinstance(dataset, TableDataset) and all(isinstance(blob, S3Blob) for blob in dataset.blobs)):
        return storing.upload(dataset, stack, progress=lambda done, total: progress("uploading", done, total))
    reading = [dataset.name, asdict(settings.table), dataset.purpose.classifies, dataset.encoding_version]
    folder = storing.folder_for(dataset.blobs, reading)
    if stored := storing.stored_in(stack, folder):
        return stored

    def watch(event: dict[str, Any]) -> None:
        if event["event"] == "loading":
            progress(event["stage"], event["bytes"], event["of"])

    writing = ToParts(dataset, stack.bucket, folder)
    with Job.open(writing, settings.replace(backend="aws"), watch=watch):
        stored = storing.stored_in(stack, folder, writing.manifest)
    assert stored is not None
    return stored
