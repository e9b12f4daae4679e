"""The nodes of a decentralised method: played by one thread, or each on a worker of the fleet."""

from contextlib import suppress

import numpy as np

from lambda_admm.core.arrays import Floats
from lambda_admm.core.gradient.estimator import overflows
from lambda_admm.core.gradient.policy import Iterate
from lambda_admm.core.tasks.gradient import ConfigureNode, Gossip
from lambda_admm.scheduler.methods.gradient.executors.base import Executor
from lambda_admm.scheduler.methods.gradient.executors.local import Local
from lambda_admm.scheduler.methods.gradient.executors.paramserver import ParameterServer
from lambda_admm.scheduler.methods.gradient.policies.decentralised import OnGraph
from lambda_admm.scheduler.methods.gradient.policies.prox import Penalised
from lambda_admm.scheduler.methods.gradient.policies.step import Constant
from lambda_admm.scheduler.methods.gradient.server import Diverged, Server

STEP_SHARE = 0.49  # of 1/L, for the largest L of any node; the proofs need less than ½


class _OutOfBudget(Exception):
    """In the middle of a step, which may take hundreds of exchanges. That step is dropped."""


class Network(Executor):
    """Takes the method's steps. The server only counts them, and shows the nodes' mean to the checks."""

    method: OnGraph

    def exchange(self, weights: Floats | None, y: Floats, step: float) -> Floats:
        """W·y − step·(∇f_i(y_i) + ridge·y_i), row by row."""
        raise NotImplementedError

    def begin(self, server: Server, again: bool) -> None:
        self.server, prox, count = server, server.steppers[0].prox, self.layout.workers
        assert isinstance(prox, Penalised)
        self.nodes = self._y = np.tile(server.iterate.x, (count, 1))
        self.ridge = np.zeros(len(server.iterate.x)) + vars(prox.penalty)["l2"] / count
        self._smoothness = max(part.smoothness for part in self.parts) + self.ridge.max()

    def advance(self) -> None:
        server, step = self.server, self.method.step
        assert isinstance(step, Constant) and self.nodes is not None
        size = step.gamma or STEP_SHARE * server.steppers[0].factor / (self._smoothness or 1.0)
        with suppress(_OutOfBudget):
            while not server.due:
                k = server.iterate.k
                self.nodes, self._y = self.method.advance(self._counted, k, self.nodes, self._y, size)
                mean = self.nodes.mean(axis=0)
                server.iterate = Iterate(k + 1, mean, mean)
                server.terms += sum(part.terms for part in self.parts)

    def _counted(self, weights: Floats | None, y: Floats, step: float) -> Floats:
        if self.server.due:
            raise _OutOfBudget
        self.exchanges += weights is not None
        if overflows(None, new := self.exchange(weights, y, step)):
            raise Diverged
        return new


class SimulatedNetwork(Network, Local):
    def exchange(self, weights: Floats | None, y: Floats, step: float) -> Floats:
        mixed = y
        if weights is not None:
            mixed = weights @ y
            self.gradient_bytes += y.nbytes
        if not step:
            return mixed
        gradients = [node.evaluate(own)[1] for node, own in zip(self.estimators, y, strict=True)]
        return mixed - step * (gradients + self.ridge * y)


class RelayedNetwork(Network, ParameterServer):
    """Workers accept no connections, so each is handed its neighbours' vectors, and its own with them.

    A node thus keeps nothing between rounds, and a replacement takes the very step that it would have.
    """

    def begin(self, server: Server, again: bool) -> None:
        super().begin(server, again)
        self._fleet.set_up("node", lambda w: ConfigureNode(self._remote.positions[w], self.ridge))

    def exchange(self, weights: Floats | None, y: Floats, step: float) -> Floats:
        def ask(node: int) -> Gossip:
            if weights is None:
                return Gossip(y[[node]], np.ones(1), step)
            heard = np.append(node, np.setdiff1d(np.flatnonzero(weights[node]), node))
            return Gossip(y[heard], weights[node, heard], step)

        received = self._fleet.usage().bytes_received
        replies = self._fleet.gather(ask)
        self.gradient_bytes += self._fleet.usage().bytes_received - received
        if any(reply.x is None for reply in replies):
            raise Diverged
        return np.array([reply.x for reply in replies])
