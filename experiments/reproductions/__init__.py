"""The published experiments on gradient methods, rerun. Each module's `run(options)` gives a `Finding`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `--help` reads the names below, and must not wait for the rest.
    from lambda_admm.scheduler.prox_gradient.placement import DataLoss

EXPERIMENTS = ("piag", "delays", "policies", "decentralised", "encoders", "threads")


@dataclass(frozen=True)
class Options:
    quick: bool = False  # smaller problems and fewer repeats
    text: "DataLoss | None" = None  # sparse text for the encoders
    text_name: str = "generated text"
