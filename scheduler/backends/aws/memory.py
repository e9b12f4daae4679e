"""How much memory a worker needs."""

import math

_EMPTY_MB = 60  # Python, numpy and zmq
_VECTORS = 21  # of 8 bytes a parameter: iterates, the inner solver's history, and messages in flight


def worker_memory(shard_bytes: float, width: int, outputs: int = 1, reader_mb: int = 0) -> int:
    """A worker's peak in MB, for a model of `width` features. A shard that is loading exists twice."""
    columns = min(width, shard_bytes / 8)  # It holds only those that its entries use.
    model_bytes = 8 * _VECTORS * columns * outputs
    return math.ceil(_EMPTY_MB + reader_mb + (shard_bytes + max(shard_bytes, model_bytes)) / 2**20)
