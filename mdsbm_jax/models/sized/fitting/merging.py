"""What merging two clusters costs, from a table of sums over each block.

The cost is the loss of likelihood with every node's sizes and scales held where they are in the fit
with one cluster, and with the ties' likelihood expanded to second order about that fit. That is
rough, but enough to rank moves, and it needs no pass on the device.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.inference.ranking import Merge
from mdsbm_jax.inference.state import Floats, Labels, one_hot
from mdsbm_jax.kernels.sized.preparing import STEP_SIZE
from mdsbm_jax.models.sized.fitting.spectrum import Sparse
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import by_block

_NEIGHBOURS = 4  # candidates for each cluster to merge with: all pairs would cost S K^3
_MOST_STEPS = 12  # for the sizes with one cluster, alternately the senders' and the receivers'
_SPARSE = 0.02  # the mean of `spared` up to which the degrees serve as those sizes
_PSEUDO_COUNT, _TINY = 0.01, 1e-9
_CHUNK = 2**16  # cells that are merged at a time, so few that they stay in the processor's cache


class Layer(NamedTuple):
    """One layer under the fit with one cluster.

    If the rate of an edge is multiplied by t, its log-likelihood changes by about
    ties log t + spared (t - 1), and that of every pair by -rate (t - 1). In a sparse layer `ties`
    is near 1, as for Poisson counts. An edge that was nearly certain says little, and has less.
    """

    weights: Sparse  # balanced; a weight that says nothing is 1
    ties: NDArray[np.float32]  # for each edge
    spared: NDArray[np.float32]
    sending: Floats  # (n,); the rate of a pair is sending[i] receiving[j]
    receiving: Floats
    unknown: tuple[Indices, Indices]  # the sources and targets of the pairs that are left out
    shape: float  # the concentration, roughly


class Table(NamedTuple):
    """Sums that add up when clusters are merged."""

    blocks: Floats  # (4, S, K, K): the edges, their weights, their ties, and the exposure
    members: Floats  # (K,)


def one_cluster(weights: Sparse, unknown: tuple[Indices, Indices], shape: float) -> Layer:
    """Fit a layer's sizes, from their degrees, by the steps that a pass takes for them."""
    n, target = weights.shape[0], weights.indices
    source = np.repeat(np.arange(n, dtype=target.dtype), np.diff(weights.indptr))
    ends = source, target
    sizes = [np.bincount(x, minlength=n) / np.sqrt(len(x) + 1) + _TINY for x in ends]
    for step in range(_MOST_STEPS + 1):
        own, other = step % 2, 1 - step % 2
        rate = sizes[0].astype(np.float32).take(source) * sizes[1].astype(np.float32).take(target)
        inverse = -1 / np.expm1(-rate)
        count = rate * inverse
        spared = count * np.maximum(1 + rate - count, 0)
        if step == _MOST_STEPS or spared.sum() <= _SPARSE * len(spared):
            break
        damped = STEP_SIZE * np.bincount(ends[own], spared, n)
        hidden = np.bincount(unknown[own], sizes[other][unknown[other]], n)
        exposure = sizes[own] * (sizes[other].sum() - sizes[other] - hidden) - damped
        ties = np.bincount(ends[own], count, n) - damped
        sizes[own] *= (ties + _PSEUDO_COUNT) / (np.maximum(exposure, 0) + _PSEUDO_COUNT)
    return Layer(weights, np.maximum(count - spared, 0), spared, sizes[0], sizes[1], unknown, shape)


def tabulate(layers: Sequence[Layer], labels: Labels, k: int) -> Table:
    """The table of a partition into k clusters."""
    blocks = np.zeros((4, len(layers), k, k))
    for s, (weights, ties, spared, a, b, (i, j), _) in enumerate(layers):
        cell = np.repeat(labels * np.intp(k), np.diff(weights.indptr)) + labels.take(
            weights.indices
        )
        for sums, values in zip(blocks[:, s], (None, weights.data, ties, -spared), strict=True):
            sums.flat = np.bincount(cell, values, k * k)
        every = np.outer(np.bincount(labels, a, k), np.bincount(labels, b, k))
        barred = np.diag(np.bincount(labels, a * b, k)) + by_block(
            labels[i], labels[j], k, a[i] * b[j]
        )
        blocks[3, s] = np.maximum(blocks[3, s] + every - barred, 0)
    return Table(blocks, np.bincount(labels, minlength=k).astype(np.float64))


def joined(table: Table, new: Labels) -> Table:
    """With each cluster h put into cluster `new[h]`."""
    into = one_hot(new, new.max() + 1)
    return Table(into @ table.blocks @ into.T, into @ table.members)


def coarsened(layers: Sequence[Layer], labels: Labels, k: int) -> Labels:
    """Merge clusters, the cheapest first, until k are left.

    Many small clusters from k-means, merged by the likelihood, are a far better start than k
    from k-means, which knows only distances.
    """
    table = tabulate(layers, labels, labels.max() + 1)
    final: Labels = np.arange(len(table.members), dtype=np.int32)
    while (surplus := len(table.members) - k) > 0:
        new, touched = np.arange(k + surplus, dtype=np.int32), set[int]()
        for _, a, b in cheap_merges(table, layers):
            if len(touched) < surplus and touched.isdisjoint((a, b)):  # half of what is left to do
                new[b] = a
                touched |= {a, b}
        new = np.unique(new, return_inverse=True)[1].astype(np.int32)
        table, final = joined(table, new), new[final]
    return final[labels]


def cheap_merges(table: Table, layers: Sequence[Layer]) -> list[Merge]:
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
    costs = merge_costs(table, layers, *pairs)
    return sorted(map(Merge, costs.tolist(), *(x.tolist() for x in pairs)))


def merge_costs(table: Table, layers: Sequence[Layer], first: NDArray, second: NDArray) -> Floats:
    """The cost of merging each pair of clusters."""
    shapes = np.array([layer.shape for layer in layers])

    def fit(cells: Floats) -> Floats:
        """Summed over the layers, which follow the first axis."""
        edges, weights, ties, exposure = cells
        rates = ties * np.log((ties + _PSEUDO_COUNT) / (exposure + _PSEUDO_COUNT))
        spread = edges * np.log((weights + 1) / (edges + 1))
        return rates.sum(axis=0) - np.einsum("s,s...->...", shapes, spread)

    def lost(measure: Callable[[Any], Any], *parts: Floats) -> Floats:
        return sum(map(measure, parts)) - measure(sum(parts))

    blocks, apart, k = table.blocks, fit(table.blocks), len(table.members)
    costs = lost(_x_log_x, table.members[first], table.members[second])
    costs += lost(fit, *(blocks[:, :, x, y] for x in (first, second) for y in (first, second)))
    # A cluster's row holds the blocks that it sends, and then those that it receives.
    rows = np.concatenate([blocks, blocks.swapaxes(2, 3)], axis=3)
    alone = np.hstack([apart, apart.T])
    step = max(1, _CHUNK // rows[:, :, 0].size)
    for start in range(0, len(first), step):
        chunk = slice(start, start + step)
        a, b = first[chunk], second[chunk]
        together = rows.take(a, axis=2)
        together += rows.take(b, axis=2)
        across = alone[a] + alone[b] - fit(together)
        across[np.arange(len(a)), [a, b, a + k, b + k]] = 0  # their own blocks are counted above
        costs[chunk] += across.sum(axis=1)
    return costs


def _x_log_x(x: Floats) -> Floats:
    return x * np.log(np.maximum(x, 1))
