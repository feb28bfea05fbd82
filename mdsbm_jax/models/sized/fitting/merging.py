"""What merging two clusters costs, from the edges and the balanced weights of each block.

It is the likelihood with Poisson edges and every node's sizes as they are with one cluster: rough,
but enough to rank moves, and it needs no pass on the device.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.ranking import Merge
from mdsbm_jax.inference.state import Floats, Labels, one_hot
from mdsbm_jax.models.sized.fitting.spectrum import Sparse

_NEIGHBOURS = 4  # candidates for each cluster to merge with: all pairs would cost S K^3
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


def joined(table: Table, new: Labels) -> Table:
    """With each cluster h put into cluster `new[h]`."""
    into = one_hot(new, new.max() + 1)
    return Table(into @ table.blocks @ into.T, into @ table.members)


def coarsened(layers: Sequence[Sparse], shapes: Floats, labels: Labels, k: int) -> Labels:
    """Merge clusters, the cheapest first, until k are left.

    Many small clusters from k-means, merged by the likelihood, are a far better start than k
    from k-means, which knows only distances.
    """
    table = tabulate(layers, labels, labels.max() + 1)
    final: Labels = np.arange(len(table.members), dtype=np.int32)
    while (surplus := len(table.members) - k) > 0:
        new, touched = np.arange(k + surplus, dtype=np.int32), set[int]()
        for _, a, b in cheap_merges(table, shapes):
            if len(touched) < surplus and touched.isdisjoint((a, b)):  # half of what is left to do
                new[b] = a
                touched |= {a, b}
        new = np.unique(new, return_inverse=True)[1].astype(np.int32)
        table, final = joined(table, new), new[final]
    return final[labels]


def cheap_merges(table: Table, shapes: Floats) -> list[Merge]:
    """Each cluster with the few whose flows are most like its own, cheapest first."""
    k, weights = len(table.members), table.blocks[1]
    flows = np.hstack([*weights, *weights.swapaxes(1, 2)])
    totals = flows.sum(axis=1) + 1e-30
    roots = np.sqrt(flows / totals[:, None])
    distance = (1 - roots @ roots.T) / np.add.outer(1 / totals, 1 / totals)
    np.fill_diagonal(distance, np.inf)
    near = np.zeros((k, k), bool)
    np.put_along_axis(near, np.argsort(distance, axis=1)[:, :_NEIGHBOURS], True, axis=1)
    pairs = np.nonzero(np.triu(near | near.T, 1))
    costs = merge_costs(table, shapes, *pairs)
    return sorted(map(Merge, costs.tolist(), *(x.tolist() for x in pairs)))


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
