"""The published methods. Each takes any prox, and a step that is left open is worked out from the data."""

from lambda_admm.core.gradient.sample import Blocks, Rows, Shards
from lambda_admm.scheduler.methods.gradient.policies.anchor import Stale, Start
from lambda_admm.scheduler.methods.gradient.policies.boost import (
    Aggregated,
    Extrapolation,
    Fista,
    MeanGradient,
    Momentum,
    Nesterov,
    Saga,
)
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.methods.gradient.policies.mirror import Simplex
from lambda_admm.scheduler.methods.gradient.policies.smooth import AdaDelta, AdaGrad, AMSGrad, RMSprop
from lambda_admm.scheduler.methods.gradient.policies.step import (
    AdaDelay,
    Backtracking,
    Decaying,
    DelayAdaptive,
    Step,
)
from lambda_admm.scheduler.methods.gradient.policies.theory import (
    CoordinateStep,
    DelayedProxStep,
    IncrementalStep,
    MiniBatchStep,
    PiagStep,
)

_SAGA = Method(boost=Saga(), sampler=Rows(weighted=0.5))

PRESETS: dict[str, Method] = {
    "gd": Method(step=Backtracking()),
    "heavyball": Method(boost=Momentum()),
    "nesterov": Method(boost=Nesterov()),
    "fista": Method(boost=Fista(), step=Backtracking()),
    "sgd": Method(sampler=Rows(), step=Decaying()),
    "dual-averaging": Method(boost=MeanGradient(), step=Decaying(power=-0.5), anchor=Start(), sampler=Rows()),
    "mirror-descent": Method(prox=Simplex()),
    "adagrad": Method(smooth=AdaGrad()),
    "adadelta": Method(smooth=AdaDelta()),
    "rmsprop": Method(smooth=RMSprop()),
    "adam": Method(boost=Momentum(0.9, 0.1, unbiased=True), smooth=RMSprop(rho=0.999, unbiased=True)),
    "nadam": Method(boost=Nesterov(0.9, 0.1, unbiased=True), smooth=RMSprop(rho=0.999, unbiased=True)),
    "amsgrad": Method(boost=Momentum(0.9, 0.1), smooth=AMSGrad()),
    "adadelay": Method(sampler=Rows(), step=AdaDelay()),
    "iag": Method(boost=Aggregated()),
    "piag": Method(boost=Aggregated(), step=DelayAdaptive()),
    "saga": _SAGA,
    "hogwild": Method(sampler=Rows()),
    "asaga": _SAGA,
    "prox-asaga": _SAGA,
    "delayed-prox": Method(anchor=Stale(), step=DelayedProxStep()),
    "incremental": Method(anchor=Stale(0.5), sampler=Rows()),
    "incremental-coordinate": Method(anchor=Stale(0.5), sampler=Blocks(10, True, Rows(weighted=True))),
    "async-minibatch": Method(sampler=Rows(), average=True),
    "delayed-nesterov": Method(boost=Extrapolation(), anchor=Stale()),
    "incremental-nesterov": Method(boost=Extrapolation(beta=0.1), anchor=Stale(), sampler=Shards()),
}

# These are defined by running without a lock, so that is their executor unless another is named.
LOCK_FREE = ("hogwild", "asaga", "prox-asaga")

# The step that each method's theorem is about. Some are too short to be the default.
THEORY: dict[str, Step] = {
    "iag": PiagStep(),
    "piag": PiagStep(),
    "delayed-prox": DelayedProxStep(),
    "incremental": IncrementalStep(),
    "incremental-coordinate": CoordinateStep(),
    "async-minibatch": MiniBatchStep(),
}
