"""What merging two clusters costs, from the edges and the balanced weights of each block.

It is the likelihood with Poisson edges and every node's sizes as they are with one cluster: rough,
but enough to rank moves, and it needs no pass on the device.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.sized.spectrum import Sparse
from mdsbm_jax.inference.state import Floats, Labels

_CHUNK = 2**20  # cells that are merged at a time


class Table(NamedTuple):
    blocks: Floats  # (2, S, K, K): the edges, and the sum of their weights
    members: Floats  # (K,)


def tabulate(layers: Sequence[Sparse], labels: Labels, k: int) -> Table:
    blocks = np.zeros((2, len(layers), k * k))
    for s, layer in enumerate(layers):
        cell = np.repeat(labels * np.intp(k), np.diff(layer.indptr)) + labels.take(layer.indices)
        blocks[:, s] = np.bincount(cell, minlength=k * k), np.bincount(cell, layer.data, k * k)
    return Table(blocks.reshape(2, -1, k, k), np.bincount(labels, minlength=k).astype(np.float64))


def with_halves_joined(table: Table) -> Table:
    """Clusters h and K + h as one."""
    k = len(table.members) // 2
    blocks = table.blocks.reshape(2, -1, 2, k, 2, k).sum(axis=(2, 4))
    return Table(blocks, table.members.reshape(2, k).sum(axis=0))


def merge_costs(table: Table, shapes: Floats, first: NDArray, second: NDArray) -> Floats:
    """For each pair of clusters. `shapes` holds each layer's concentration."""

    def fit(cells: Floats) -> Floats:
        """Summed over the layers, which follow the first axis."""
        edges, weights = cells
        spread = edges * np.log((weights + 1) / (edges + 1))
        return _x_log_x(edges).sum(axis=0) - np.tensordot(shapes, spread, 1)

    def lost(measure: Callable[[Any], Any], *parts: Floats) -> Floats:
        return sum(map(measure, parts)) - measure(sum(parts))

    blocks, costs = table.blocks, []
    step = max(1, _CHUNK // blocks[:, :, 0].size)
    for start in range(0, len(first), step):
        a, b = first[start : start + step], second[start : start + step]
        cost = lost(_x_log_x, table.members[a], table.members[b])
        cost += lost(fit, *(blocks[:, :, x, y] for x in (a, b) for y in (a, b)))
        for rows in (blocks, blocks.swapaxes(2, 3)):
            across, pairs = lost(fit, rows[:, :, a], rows[:, :, b]), np.arange(len(a))
            cost += across.sum(axis=1) - across[pairs, a] - across[pairs, b]
            degree = rows[0].sum(axis=2)
            cost -= lost(_x_log_x, degree[:, a], degree[:, b]).sum(axis=0)
        costs.append(cost)
    return np.concatenate(costs) if costs else np.zeros(0)


def _x_log_x(x: Floats) -> Floats:
    return x * np.log(np.maximum(x, 1))
