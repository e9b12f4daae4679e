"""`ProxGradient`, and the way that it is given data."""

from functools import partial
from typing import Any

from lambda_admm.core.gradient.problems.functions import Function
from lambda_admm.data import open_dataset
from lambda_admm.data.arrays import Offsets
from lambda_admm.scheduler.prox_gradient import ProxGradient
from lambda_admm.scheduler.prox_gradient.placement import DataLoss

__all__ = ["Data", "ProxGradient"]


class Data(DataLoss):
    """A loss summed over rows: anything that `lambda_admm.fit` can read.

    With a built-in `loss`, x holds the coefficients feature by feature, and then the intercept, which the
    prox leaves alone. Your own is a function `loss(x, X, y) -> (value, gradient)` of `size` parameters, or
    a "module:name" path to one. `offset` and `exposure` are as in `fit`. `settings` are `intercept`, the
    loss's own (such as `huber_delta`) and those of tables.
    """

    def __init__(
        self,
        data: Any,
        y: Any = None,
        *,
        loss: str | Function = "logistic",
        size: int | None = None,
        sample_weight: Any = None,
        offset: Any = None,
        exposure: Any = None,
        **settings: Any,
    ) -> None:
        offsets = Offsets(offset, exposure)
        opener = partial(open_dataset, data, y, sample_weight, offsets=offsets)
        super().__init__(opener, loss=loss, size=size, **settings, **offsets.columns)
