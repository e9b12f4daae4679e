"""Puts a data set on a fleet: how many workers, where, and how their shards reach them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from lambda_admm.core.data.shard import Source
from lambda_admm.scheduler.backends.local.platform import process_platform, thread_platform
from lambda_admm.scheduler.datasets.base import Dataset
from lambda_admm.scheduler.fleet import Fleet
from lambda_admm.scheduler.fleet.platform import Platform
from lambda_admm.scheduler.fleet.slots import Emit
from lambda_admm.scheduler.settings import ADMM_METHODS, Settings
from lambda_admm.scheduler.settings.fleet import FleetSettings

LOCAL_SHARD_BYTES = 4 * 2**20  # Below this, a second worker costs more than it saves.
LAMBDA_SHARD_BYTES = 32 * 2**20  # Fits the smallest function.


class Deployment(NamedTuple):
    fleet: Fleet
    platform: Platform | None
    workers: int  # threads, for a gradient method that shares one shard among them


@contextmanager
def deploy(
    dataset: Dataset, settings: Settings, emit: Callable[..., Any], platform: Platform | None = None
) -> Iterator[Deployment]:
    options = settings.fleet
    shared = _shares_one_shard(settings)
    shards = 1 if shared else options.workers or _default_workers(dataset, options.backend)
    # Only a process can be paced, timed out or joined from elsewhere.
    needs_processes = platform is not None or any((options.memory, options.lifetime, options.invite))
    threads = shared or (dataset.in_memory and options.backend == "local" and not needs_processes)
    with ExitStack() as stack:
        if options.backend == "aws" and not shared:
            from lambda_admm.scheduler.backends.aws.platform import connect

            platform, sources = stack.enter_context(connect(dataset, settings, shards, emit))
        elif dataset.in_memory and not threads:
            from lambda_admm.scheduler.datasets import write_parts

            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="lambda-admm-")))
            sources = write_parts(dataset, scratch).sources(shards)
        else:
            sources = dataset.sources(shards)
        fleet = stack.enter_context(open_fleet(sources, options, emit, platform=platform, in_memory=threads))
        yield Deployment(fleet, platform, (options.workers or 1) if shared else shards)


def open_fleet(
    sources: Sequence[Source],
    settings: FleetSettings,
    emit: Emit,
    *,
    platform: Platform | None = None,
    in_memory: bool = False,
) -> Fleet:
    """Start a worker for each source, and return once every shard is loaded.

    Without a platform the workers are local: threads if the sources are `in_memory`, else processes.
    """
    if platform is None:
        platform = thread_platform(settings) if in_memory else process_platform(settings)
    return Fleet(sources, settings, emit, platform)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_workers(dataset: Dataset, backend: str) -> int:
    if backend == "aws":
        return max(2, math.ceil(dataset.nbytes / LAMBDA_SHARD_BYTES))
    return max(1, min(usable_cores(), dataset.nbytes // LOCAL_SHARD_BYTES))


def _shares_one_shard(settings: Settings) -> bool:
    if settings.solver.method in ADMM_METHODS:
        return False
    from lambda_admm.scheduler.methods.gradient.method import in_process

    return in_process(settings)
