"""What merging two clusters costs, from a table of sums over each block.

The cost is the loss of likelihood with every node's sizes and scales held where they are in the fit
with one cluster, and with the ties' likelihood expanded to second order about that fit. That is
rough, but enough to rank moves, and it needs no pass on the device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.constants import CACHED_NUMBERS
from mdsbm_jax.inference.state import Floats, Labels, one_hot
from mdsbm_jax.models.sized.fitting.layers import PSEUDO_COUNT, Layers
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import ratio, x_log_x

_NEIGHBOURS = 4  # candidates for each cluster to merge with: all pairs would cost S K^3


class Merge(NamedTuple):
    cost: float
    kept: int
    freed: int


class Table(NamedTuple):
    """Sums that add up when clusters are merged."""

    blocks: Floats  # (4, S, K, K): the edges, their weights, their ties, and the exposure
    members: Floats  # (K,)
    shapes: Floats  # (S,): the layers' concentrations
    has_covariates: bool = False


def tabulate(layers: Layers, labels: Labels, k: int) -> Table:
    """The table of a partition into k clusters."""
    rows, weights, ties, spared = layers[:4]
    own, n_layers = labels.take(rows.nodes), rows.n_layers
    groups = rows.layers * k + own  # a row's layer and cluster, which are its blocks' row
    blocks = np.zeros((4, n_layers * k * k))
    for these, edges in layers.pieces():
        begin, end = (groups[x] // k * k * k for x in (these.start, these.stop - 1))
        degree = np.diff(weights.indptr[these.start : these.stop + 1])
        cell = np.repeat(groups[these] * k - begin, degree) + own.take(weights.indices[edges])
        columns = None, weights.data[edges], ties[edges], -spared[edges]
        for sums, values in zip(blocks[:, begin : end + k * k], columns, strict=True):
            sums += np.bincount(cell, values, len(sums))
    blocks[3] = np.maximum(blocks[3] + _rates(layers, groups, own, k), 0)
    members = np.bincount(labels, layers.counts, k).astype(np.float64)
    table = Table(
        blocks.reshape(4, n_layers, k, k), members, layers.shapes, layers.rates is not None
    )
    return table if layers.kinds is None else pooled(table, layers.kinds)


def pooled(table: Table, kinds: Indices) -> Table:
    """With the layers of each kind added up."""
    edges = table.blocks[0].sum(axis=(1, 2))
    shapes = ratio(np.bincount(kinds, edges * table.shapes), np.bincount(kinds, edges))
    blocks = np.zeros((len(table.blocks), len(shapes), *table.blocks.shape[2:]))
    for layer, kind in enumerate(kinds.tolist()):
        blocks[:, kind] += table.blocks[:, layer]
    return table._replace(blocks=blocks, shapes=shapes)


def _rates(layers: Layers, groups: NDArray, own: Labels, k: int) -> Floats:
    """The sum of the rates of each block's known pairs, as a flat (S, K, K)."""
    n_layers, a, b, (i, j) = layers.rows.n_layers, layers.sending, layers.receiving, layers.unknown
    if (rates := layers.rates) is not None:
        cell = np.repeat(groups * k, np.diff(rates.indptr)) + own.take(rates.indices)
        return np.bincount(cell, rates.data, n_layers * k * k).astype(np.float64, copy=False)
    sent, received = (np.bincount(groups, x, n_layers * k).reshape(n_layers, k) for x in (a, b))
    barred = np.bincount(groups * k + own, a * b, n_layers * k * k)
    barred += np.bincount(groups[i] * k + own[j], a[i] * b[j], n_layers * k * k)
    return (sent[:, :, None] * received[:, None]).ravel() - barred


def joined(table: Table, new: Labels) -> Table:
    """With each cluster h put into cluster `new[h]`."""
    into = one_hot(new, new.max() + 1)
    return table._replace(blocks=into @ table.blocks @ into.T, members=into @ table.members)


def coarsened(layers: Layers, labels: Labels, k: int) -> Labels:
    """Merge clusters, the cheapest first, until k are left.

    Many small clusters from k-means, merged by the likelihood, are a far better start than k
    from k-means, which knows only distances.
    """
    table = tabulate(layers, labels, labels.max() + 1)
    final: Labels = np.arange(len(table.members), dtype=np.int32)
    while (surplus := len(table.members) - k) > 0:
        new, touched = np.arange(k + surplus, dtype=np.int32), set[int]()
        for _, a, b in cheap_merges(table):
            if len(touched) < surplus and touched.isdisjoint((a, b)):  # half of what is left to do
                new[b] = a
                touched |= {a, b}
        new = np.unique(new, return_inverse=True)[1].astype(np.int32)
        table, final = joined(table, new), new[final]
    return final[labels]


def cheap_merges(table: Table) -> list[Merge]:
    """Each cluster with the few whose flows are most like its own, cheapest first.

    With covariates it is with all others, since like flows may only mean that they are neighbours.
    """
    k, weights = len(table.members), table.blocks[1]
    flows = np.hstack([*weights, *weights.swapaxes(1, 2)])
    totals = flows.sum(axis=1) + 1e-30
    roots = np.sqrt(flows / totals[:, None])
    distance = (1 - roots @ roots.T) / np.add.outer(1 / totals, 1 / totals)
    np.fill_diagonal(distance, np.inf)
    near = np.full((k, k), table.has_covariates)
    np.put_along_axis(near, np.argsort(distance, axis=1)[:, :_NEIGHBOURS], True, axis=1)
    pairs = np.nonzero(np.triu(near | near.T, 1))
    costs = merge_costs(table, *pairs)
    return sorted(map(Merge, costs.tolist(), *(x.tolist() for x in pairs)))


def likelihood(shapes: Floats, cells: Floats) -> Floats:
    """What some blocks add to the likelihood, summed over the layers, which are the second axis."""
    edges, weights, ties, exposure = cells
    rates = ties * np.log((ties + PSEUDO_COUNT) / (exposure + PSEUDO_COUNT))
    spread = edges * np.log((weights + 1) / (edges + 1))
    return rates.sum(axis=0) - np.einsum("s,s...->...", shapes, spread)


def merge_costs(table: Table, first: NDArray, second: NDArray) -> Floats:
    """The cost of merging each pair of clusters."""
    fit = partial(likelihood, table.shapes)

    def lost(measure: Callable[[Any], Any], *parts: Floats) -> Floats:
        return sum(map(measure, parts)) - measure(sum(parts))

    blocks, apart, k = table.blocks, fit(table.blocks), len(table.members)
    costs = lost(x_log_x, table.members[first], table.members[second])
    costs += lost(fit, *(blocks[:, :, x, y] for x in (first, second) for y in (first, second)))
    # A cluster's row holds the blocks that it sends, and then those that it receives.
    rows = np.concatenate([blocks, blocks.swapaxes(2, 3)], axis=3)
    alone = np.hstack([apart, apart.T])
    step = max(1, CACHED_NUMBERS // rows[:, :, 0].size)
    for start in range(0, len(first), step):
        chunk = slice(start, start + step)
        a, b = first[chunk], second[chunk]
        together = rows.take(a, axis=2)
        together += rows.take(b, axis=2)
        across = alone[a] + alone[b] - fit(together)
        across[np.arange(len(a)), [a, b, a + k, b + k]] = 0  # their own blocks are counted above
        costs[chunk] += across.sum(axis=1)
    return costs
