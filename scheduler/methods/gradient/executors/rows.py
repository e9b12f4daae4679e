"""Hogwild, SAGA, ASAGA and ProxASAGA on a linear model: the kernel takes the steps, one row each."""

from dataclasses import replace

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.policy import Iterate
from lambda_admm.core.gradient.problems.base import SmoothLoss
from lambda_admm.core.gradient.problems.linear import Linear
from lambda_admm.core.gradient.sample import Rows
from lambda_admm.core.objective.penalties import ElasticNetPenalty
from lambda_admm.scheduler.methods.gradient.executors.row_steps import RowSteps
from lambda_admm.scheduler.methods.gradient.executors.threads import Threaded
from lambda_admm.scheduler.methods.gradient.layout import Layout
from lambda_admm.scheduler.methods.gradient.policies.anchor import Anchor
from lambda_admm.scheduler.methods.gradient.policies.boost import Boost, Saga
from lambda_admm.scheduler.methods.gradient.policies.method import Method
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised, Prox
from lambda_admm.scheduler.methods.gradient.policies.smooth import Smooth
from lambda_admm.scheduler.methods.gradient.policies.step import Constant, safe_step
from lambda_admm.scheduler.methods.gradient.server import Server

ENTRIES_PER_CALL = 1 << 20  # a few milliseconds, after which a thread looks up to see whether to stop


def suits(method: Method, layout: Layout, problem: SmoothLoss, prox: Prox) -> bool:
    """Whether the method is one that `RowSteps` takes. Without C, only if single rows were asked for."""
    rows = method.sampler
    return (
        isinstance(problem, Linear)
        and layout.executor in ("serial", "inconsistent")
        and isinstance(rows, Rows)
        and (rows.batch == 1 or (rows.batch is None and kernel.backend.fuse(problem.loss.loss) is not None))
        and type(method.boost) in (Boost, Saga)
        and (type(method.smooth), type(method.step), type(method.anchor)) == (Smooth, Constant, Anchor)
        and method.encoder.lossless
        and not method.average
        and isinstance(prox, Penalised)
        and isinstance(prox.penalty, ElasticNetPenalty)
    )


class RowKernel(Threaded):
    """Every thread draws from all the rows. The serial executor is one thread, without atomics."""

    def __init__(
        self, method: Method, layout: Layout, problem: SmoothLoss, start: Floats, prox: Prox
    ) -> None:
        assert (
            isinstance(problem, Linear)
            and isinstance(prox, Penalised)
            and isinstance(prox.penalty, ElasticNetPenalty)
        )
        assert isinstance(method.sampler, Rows)
        shared = layout.executor == "inconsistent"
        threads = layout.workers if shared else 1
        method = replace(method, sampler=replace(method.sampler, batch=1))
        super().__init__(method, replace(layout, workers=1, dealt=False), problem, start)
        self.layout = replace(layout, workers=threads, dealt=False)
        self._rows = RowSteps(
            problem, prox.penalty, self.estimators[0].chances, isinstance(method.boost, Saga), shared
        )
        self._streams = [np.random.default_rng((layout.seed, thread, 2)) for thread in range(threads)]
        self._chunk = max(1, ENTRIES_PER_CALL * problem.terms // max(problem.terms, len(self._rows.values)))

    def begin(self, server: Server, again: bool) -> None:
        self.server = server
        self._rows.begin(server.iterate.x)

    def advance(self) -> None:
        server, step = self.server, self.method.step
        assert isinstance(step, Constant)
        self._rows.set_step((step.gamma or safe_step(server.setup)) * server.steppers[0].factor)
        self._share = -(-int(server.steps_left()) // self.layout.workers)
        before = server.terms
        super().advance()
        self._rows.problem.loss.count((server.terms - before) / self.problem.terms)
        x = self._rows.x
        server.iterate = Iterate(server.iterate.k, x, x)

    def work(self, worker: int) -> None:
        server = self.server
        while True:
            with self.tickets:
                count = int(min(self._chunk, self._share, server.steps_left()))
                if count <= 0:
                    return
                server.iterate = replace(server.iterate, k=server.iterate.k + count)
                server.terms += count
            self._rows.take(self._rows.draw(count, self._streams[worker]))
