"""From each worker's constants to those of the whole run."""

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.errors import InputError
from lambda_admm.core.gradient.policy import Setup
from lambda_admm.core.gradient.sample import Blocks
from lambda_admm.scheduler.methods.gradient.executors.base import Executor
from lambda_admm.scheduler.methods.gradient.policies.boost import Aggregated, Saga
from lambda_admm.scheduler.methods.gradient.policies.prox import Prox


def measure(executor: Executor, prox: Prox, x: Floats, gradient: Floats) -> Setup:
    method, layout = executor.method, executor.layout
    blocks = method.sampler if isinstance(method.sampler, Blocks) else None
    parts = executor.parts = executor.measure(x, blocks.edges(len(x)) if blocks else np.empty(0, np.int64))
    smoothness, variance = sum(part.smoothness for part in parts), sum(part.variance for part in parts)
    if layout.barrier or isinstance(method.boost, Aggregated):  # Each step sees a sum over all the parts.
        term_smoothness = smoothness + max(part.term_smoothness - part.smoothness for part in parts)
    else:  # One part stands for all, and under SAGA so does its remembered gradient.
        draws = 2 if isinstance(method.boost, Saga) and len(parts) > 1 else 1
        term_smoothness = draws * len(parts) * max(part.term_smoothness for part in parts)
        variance *= len(parts)
    if not np.isfinite(smoothness + term_smoothness + variance):
        raise InputError("The curvature of the loss overflows at the starting point. Rescale the data.")
    # A loss without curvature allows any step, so take one of about unit length.
    flat = float(np.abs(gradient).max()) or 1.0
    each_block = np.sum([part.block_smoothness for part in parts], axis=0)
    return Setup(
        start=x,
        gradient=gradient,
        smoothness=smoothness or flat,
        term_smoothness=term_smoothness or flat,
        convexity=executor.convexity(parts),
        penalty_convexity=prox.convexity,
        noise=variance**0.5,
        block_smoothness=each_block if blocks else None,
        block_weight=1.0 if blocks is None else _block_weight(blocks, each_block),
        parts=layout.parts,
        max_delay=layout.max_delay,
        usual_delay=layout.usual_delay,
        lock_free=layout.executor == "inconsistent",
    )


def _block_weight(blocks: Blocks, smoothness: Floats) -> float:
    """A block's step is divided by its chance, which matters in proportion to its curvature."""
    relative = smoothness / smoothness.max() if smoothness.any() else 1.0
    return float(np.max(relative / blocks.chances(smoothness)))
