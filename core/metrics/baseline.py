"""The null model of some rows: the best constant margin beside their offsets, which no one shard can know."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.metrics.sketch import Sketch
from lambda_admm.core.objective.losses import Gamma, Loss, Poisson, Tweedie
from lambda_admm.core.objective.losses.base import entropy_term


def variance_power(loss: Loss) -> float | None:
    """Of a loss in Tweedie's family, whose null model has a closed form."""
    powers: dict[type[Loss], float] = {Poisson: 1.0, Gamma: 2.0}
    return loss.power if isinstance(loss, Tweedie) else powers.get(type(loss))


def tweedie_terms(power: float, y: Floats, offsets: Floats) -> dict[str, Floats]:
    """The quantities whose means `tweedie_deviance` takes."""
    exposure = np.exp(offsets)
    rate, weight = y / exposure, exposure ** (2 - power)
    curve = entropy_term(rate) if power == 1 else np.log(rate) if power == 2 else rate ** (2 - power)
    return {"exposure": weight, "amount": weight * rate, "curve": weight * curve}


def tweedie_deviance(power: float, means: Mapping[str, float]) -> float:
    """The null model's mean deviance is the gap in Jensen's inequality for that curve."""
    exposure, curve = means["exposure"], means["curve"]
    if not (exposure > 0 and (rate := means["amount"] / exposure) > 0):
        return 0.0
    if power == 1:
        return 2 * (curve - exposure * rate * math.log(rate))
    if power == 2:
        return 2 * (math.log(rate) - curve)
    return 2 * (exposure * rate ** (2 - power) - curve) / ((2 - power) * (power - 1))


def least_deviance(loss: Loss, offsets: Sequence[Sketch], targets: Sequence[float]) -> float:
    """The null model's mean deviance, by bisection, where each sketch holds the offsets of one target."""
    margins, weights = (np.concatenate([getattr(s, n) for s in offsets]) for n in ("values", "weights"))
    y = np.repeat(targets, [len(sketch.values) for sketch in offsets])
    margins = margins - np.median(margins)
    high = float(np.abs(margins).max()) + 50 * loss.classifies
    low = -high
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if weights @ loss.slope(margins + middle, y) < 0 else (low, middle)
    return float(weights @ loss.deviance(margins + high, y) / weights.sum())
