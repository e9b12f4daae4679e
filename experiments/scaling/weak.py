"""Weak scaling: each fleet gets as many rows for each worker as the largest does."""

from collections.abc import Sequence
from dataclasses import replace

from lambda_admm.core.data.shard import Source
from lambda_admm.core.errors import InputError
from lambda_admm.scheduler.datasets import SyntheticDataset
from lambda_admm.scheduler.datasets.base import Dataset


def portion(dataset: Dataset, workers: int, largest: int) -> Dataset:
    if workers == largest:
        return dataset
    if isinstance(dataset, SyntheticDataset):
        return SyntheticDataset(replace(dataset.spec, n=max(1, dataset.spec.n * workers // largest)))
    return _Shards(dataset, workers, largest)


class _Shards(Dataset):
    """Some of the largest fleet's shards, evenly spread in case the rows are sorted."""

    def __init__(self, whole: Dataset, workers: int, largest: int) -> None:
        self.name = f"{workers}/{largest} of {whole.name}"
        self.nbytes = whole.nbytes * workers // largest
        for name in ("in_memory", "width", "feature_names", "class_names", "encoding", "notes"):
            setattr(self, name, getattr(whole, name))
        shards = whole.sources(largest)
        self._shards = [shards[index * largest // workers] for index in range(workers)]

    def sources(self, workers: int) -> Sequence[Source]:
        if workers != len(self._shards):
            raise InputError(
                "--weak gives each worker one shard of a file, and this run cannot take its data that way. "
                "Use synthetic data, or a method that runs on a fleet. On AWS, run `lambda-admm upload` "
                "first, and name the address that it prints."
            )
        return self._shards
