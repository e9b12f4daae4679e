"""Losses of one row, as functions of its margin m = a·w + b and its target y.

Every method works on all rows at once: `m` has shape (n,), or (n, K) for the multinomial loss, and `y` has
shape (n,). A new loss is one subclass with a `name`. Each field that it declares with `option` becomes a
keyword and a flag, and is stored with the model. The kernel fuses the losses that it knows, and calls others.
"""

from lambda_admm.core.objective.losses.base import LOSSES, Loss
from lambda_admm.core.objective.losses.classification import Logistic, Multinomial, SquaredHinge
from lambda_admm.core.objective.losses.identity_link import Huber, Squared
from lambda_admm.core.objective.losses.kinked import Hinge, Quantile
from lambda_admm.core.objective.losses.log_link import Gamma, Poisson, Tweedie

__all__ = [
    "LOSSES",
    "Gamma",
    "Hinge",
    "Huber",
    "Logistic",
    "Loss",
    "Multinomial",
    "Poisson",
    "Quantile",
    "Squared",
    "SquaredHinge",
    "Tweedie",
]
