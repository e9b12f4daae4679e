"""When to try a call to AWS again."""

import random
import re
from collections.abc import Iterator

# What Lambda answers while it brings back a function that has been idle.
WAKING = ("CodeArtifactUserPendingException", "ResourceNotReadyException")
# botocore retries these too, whatever their status. S3 answers a stalled upload with 400 RequestTimeout.
_TRANSIENT = re.compile(
    "RequestTimeout|Throttl|SlowDown|PriorRequestNotComplete|TooManyRequests|LimitExceeded|"
    "ThroughputExceeded|TransactionInProgress"
)


def is_transient(status: int, code: str) -> bool:
    """No answer (status 0), throttling, or the service's own trouble; S3 answers 503 while it scales."""
    if status in (0, 429) or (status >= 500 and status != 501):
        return True
    return code in WAKING or bool(_TRANSIENT.search(code))


def pauses(patience: float, first: float = 0.1, longest: float = 4.0) -> Iterator[float]:
    """The wait before each attempt: none, then doubling, `patience` seconds in all.

    They are jittered, so that workers that were throttled together do not come back together.
    """
    yield 0.0
    ceiling = first
    while patience > 0:
        pause = min(patience, random.uniform(ceiling / 2, ceiling))
        yield pause
        patience -= pause
        ceiling = min(2 * ceiling, longest)
