"""What the parameter server asks of a worker."""

import secrets
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats, Ints
from lambda_admm.core.errors import ProtocolError
from lambda_admm.core.gradient.encode import Channel, Encoder
from lambda_admm.core.gradient.estimator import Constants, Estimator, overflows
from lambda_admm.core.gradient.packets import Packet
from lambda_admm.core.gradient.problems.recipes import Recipe
from lambda_admm.core.gradient.sample import Rows
from lambda_admm.core.record import Record
from lambda_admm.core.tasks.base import Request, Workspace, expect

NO_ONES_MARK = 1 << 31  # a worker's own marks have 31 bits


class _State:
    """A worker's place in a gradient method."""

    estimator: Estimator
    encoder: Encoder
    channel: Channel
    seed: tuple[int, ...]
    mark: int | None = None  # of its last estimate
    node: "ConfigureNode"


class ConfigureGradient(Request[None]):
    """The standing order: which loss, and how to sample and encode its gradient."""

    recipe: Recipe
    rows: Rows | None
    remember: bool
    encoder: Encoder
    start: Floats
    seed: tuple[int, ...]

    def run(self, workspace: Workspace) -> None:
        state, problem = workspace.state(_State), self.recipe.build(workspace)
        state.estimator = Estimator(problem, self.rows, self.remember, self.start, self.seed)
        state.encoder, state.seed, state.mark = self.encoder, self.seed, None


class Measure(Request[Constants]):
    x: Floats
    edges: Ints

    def run(self, workspace: Workspace) -> Constants:
        return workspace.state(_State).estimator.measure(self.x, self.edges)

    def check(self, reply: Constants) -> None:
        expect(max(0, len(self.edges) - 1), reply.block_smoothness)


class Exact(Record):
    value: float | None  # None if it overflowed
    gradient: Floats | None


class EvaluatePart(Request[Exact]):
    """The value of the worker's whole part, and on demand its gradient."""

    x: Floats
    gradient: bool

    def run(self, workspace: Workspace) -> Exact:
        with np.errstate(all="ignore"):
            value, gradient = workspace.state(_State).estimator.evaluate(self.x)
        return (
            Exact(None, None)
            if overflows(value, gradient)
            else Exact(value, gradient if self.gradient else None)
        )

    def check(self, reply: Exact) -> None:
        expect(len(self.x) if self.gradient and reply.value is not None else None, reply.gradient)


class Estimate(Record):
    packet: Packet | None  # None if it overflowed
    value: float | None
    mark: int
    resumed: bool  # the packet is the whole gradient, and error feedback starts again from it


class Ask(Request[Estimate]):
    """The encoded estimate of the gradient at y, on the coordinates from `first` to `end`.

    `mark` is that of the last estimate that the server took from this shard. A worker that did not send it
    (a replacement, say) starts its sampler anew and tells the server so, and the two ends agree again.
    """

    y: Floats
    first: int
    end: int
    mark: int | None

    def run(self, workspace: Workspace) -> Estimate:
        state, resumed = workspace.state(_State), False
        estimator = state.estimator
        if self.mark is None or self.mark != state.mark:
            estimator.forget()
            estimator.rng = np.random.default_rng((*state.seed, self.mark or 0))
            state.channel = Channel(state.encoder, len(self.y))
            resumed = self.mark is not None and state.channel.known is not None
        state.mark = secrets.randbits(31)
        with np.errstate(all="ignore"):
            value, gradient = estimator.estimate(self.y)
        if overflows(value, gradient):
            return Estimate(None, None, state.mark, False)
        span = slice(self.first, self.end)
        if resumed:
            state.channel.resume(packet := Packet(gradient), span)
        else:
            packet = state.channel.send(gradient, span, estimator.rng)
        return Estimate(packet, value, state.mark, resumed)

    def check(self, reply: Estimate) -> None:
        if reply.resumed and self.mark is None:
            raise ProtocolError("A worker resumed a run that had not begun.")
        if reply.packet is not None:
            reply.packet.check(len(self.y) if reply.resumed else self.end - self.first)


class ConfigureNode(Request[None]):
    """The standing order of a node of a decentralised method, which holds all of x."""

    positions: Ints | None  # where its part's coordinates lie in x; None if it has them all
    ridge: Floats  # its share of the penalty

    def run(self, workspace: Workspace) -> None:
        workspace.state(_State).node = self


class NodeIterate(Record):
    x: Floats | None  # None if it overflowed


class Gossip(Request[NodeIterate]):
    """Average the node's own vector, which comes first, with its neighbours', less step × its gradient."""

    vectors: Floats
    weights: Floats
    step: float

    def run(self, workspace: Workspace) -> NodeIterate:
        state, own, x = workspace.state(_State), self.vectors[0], self.weights @ self.vectors
        if self.step:
            used = slice(None) if state.node.positions is None else state.node.positions
            with np.errstate(all="ignore"):
                x -= self.step * state.node.ridge * own
                x[used] -= self.step * state.estimator.evaluate(own[used])[1]
        return NodeIterate(None if overflows(None, x) else x)

    def check(self, reply: NodeIterate) -> None:
        if reply.x is not None:
            expect(self.vectors.shape[1], reply.x)


class SharedWorkspace(Record):
    workspace: Any


class ShareWorkspace(Request[SharedWorkspace]):
    """Hand over the workspace itself. Only a worker on a thread can: the reply never travels."""

    def run(self, workspace: Workspace) -> SharedWorkspace:
        return SharedWorkspace(workspace)


class CountPasses(Request[None]):
    """Count passes that were made over the shared data, so that the fleet's total includes them."""

    passes: float

    def run(self, workspace: Workspace) -> None:
        workspace.count(self.passes)
