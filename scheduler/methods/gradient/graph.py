"""The graph of a decentralised method, and the weights with which neighbours average."""

import math
from typing import Any

import numpy as np

from lambda_admm.core.arrays import Floats, Mask
from lambda_admm.core.errors import InputError

DEFAULT_NODES = 4
MAX_NODES = 4_096  # The weights are a dense matrix.


def adjacency(graph: Any, nodes: int | None) -> Mask:
    """Which nodes are neighbours, in "ring", "grid", a list of edges or an adjacency matrix."""
    if isinstance(graph, str):
        nodes = nodes or DEFAULT_NODES
        edges = _named(graph, _checked(nodes))
    else:
        edges, size = _given(graph)
        if nodes not in (None, size):
            raise InputError(f"The graph has {size} nodes, but workers is {nodes}. Leave out workers.")
        nodes = _checked(size)
    linked = np.zeros((nodes, nodes), bool)
    linked[edges[:, 0], edges[:, 1]] = linked[edges[:, 1], edges[:, 0]] = True
    np.fill_diagonal(linked, False)
    reached = frontier = np.arange(nodes) == 0
    while (frontier := linked[frontier].any(axis=0) & ~reached).any():
        reached = reached | frontier
    if not reached.all():
        raise InputError(f"The graph is not connected: no path leads from node 0 to node {reached.argmin()}.")
    return linked


def metropolis(linked: Mask) -> Floats:
    """W_ij = 1/(1 + the larger degree) on each edge, and the rest on the diagonal: doubly stochastic."""
    degree = linked.sum(axis=1)
    weights = linked / (1 + np.maximum.outer(degree, degree))
    return weights + np.diag(1 - weights.sum(axis=1))


def contraction(weights: Floats) -> float:
    """μ, the second singular value: what one exchange leaves of the nodes' disagreement, at most."""
    return float(np.abs(np.linalg.eigvalsh(weights - 1 / len(weights))).max())


def _checked(nodes: int) -> int:
    if nodes > MAX_NODES:
        raise InputError(f"A graph may have {MAX_NODES:,} nodes, counted from 0; this one has {nodes:,}.")
    return nodes


def _named(name: str, nodes: int) -> np.ndarray:
    every = np.arange(nodes)
    if name == "ring":
        return np.column_stack([every, np.roll(every, 1)])
    if name != "grid":
        raise InputError(f'graph must be "ring", "grid", a list of edges or a matrix, not {name!r}.')
    height = max(rows for rows in range(1, math.isqrt(nodes) + 1) if nodes % rows == 0)
    grid = every.reshape(height, -1)
    return np.vstack([np.column_stack([side[:-1].ravel(), side[1:].ravel()]) for side in (grid, grid.T)])


def _given(graph: Any) -> tuple[np.ndarray, int]:
    """The edges, and the number of nodes."""
    try:
        table = np.array(graph.toarray() if hasattr(graph, "toarray") else list(graph), float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim == 2 and table.size and np.isfinite(table).all() and table.min() >= 0:
        # Two edges are a square table too, but they name a node above 1.
        if table.shape[0] == table.shape[1] and (len(table) != 2 or table.max() <= 1):
            if len(one_way := np.argwhere((table > 0) & (table.T == 0))):
                i, j = one_way[0]
                raise InputError(f"The graph links node {i} to {j}, but not {j} to {i}. Make it symmetric.")
            return np.argwhere(table), len(table)
        if table.shape[1] == 2 and not (table % 1).any():
            return table.astype(np.int64), int(table.max()) + 1
    raise InputError("A graph must be pairs of nodes, counted from 0, or a square adjacency matrix.")
