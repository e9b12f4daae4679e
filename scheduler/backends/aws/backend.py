"""The AWS back end. boto3 is imported only when it connects."""

import math
from contextlib import AbstractContextManager

from lambda_admm.scheduler.backends.base import Backend, Connection, Placement
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet.slots import Emit
from lambda_admm.scheduler.settings import Settings

SHARD_BYTES = 32 * 2**20  # Fits the smallest function.
STREAMED_BYTES = 256 * 2**20  # Memory sets no limit, and each worker is sent the whole model.


class AwsBackend(Backend):
    name = "aws"
    uses = ("stack", "spawn")

    def default_workers(self, dataset: Dataset) -> int:
        return max(2, math.ceil(dataset.nbytes / (STREAMED_BYTES if dataset.streamed else SHARD_BYTES)))

    def connect(
        self, dataset: Dataset, settings: Settings, workers: int, placement: Placement, emit: Emit
    ) -> AbstractContextManager[Connection]:
        from lambda_admm.scheduler.backends.aws.platform import connect

        return connect(dataset, settings, workers, emit)
