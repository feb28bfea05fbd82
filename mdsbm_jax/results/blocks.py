"""Sums over the blocks, which are the pairs of clusters, in time proportional to edges + n K."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from mdsbm_jax.network.observed import Links, Observed
from mdsbm_jax.network.pairs import Indices, Pairs
from mdsbm_jax.network.tensor import tiles

Floats = NDArray[np.float64]

_LARGEST_LOG = 300.0  # two factors of this size still multiply and add within float64
_SAMPLED_EDGES, _SAMPLED_DEGREE = 2**17, 30  # a sample has at least these: in all, and for a node
_UNEVEN = 5  # senders that are added to it


def x_log_x(x: Floats) -> Floats:
    """x log x, which is 0 at 0."""
    return x * np.log(np.where(x > 0, x, 1))


def gamma_shape(gap: Floats) -> Floats:
    """The A at which log A - digamma(A) equals `gap`, within 1.5%."""
    return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)


def shape_information(shape: Floats) -> Floats:
    """A^2 trigamma(A) - A, within 4%: what one Gamma variable says of log A."""
    return (1 + shape) / (1 + 2 * shape)


def by_block(rows: Indices, columns: Indices, k: int, values: Floats | None = None) -> Floats:
    """Return the (K, K) sums of `values` by row and column label, or the counts without values."""
    sums = np.bincount(rows * k + columns, values, k * k)
    return sums.reshape(k, k).astype(np.float64, copy=False)


def partitions(
    observed: Observed, labels: Indices, layers: Iterable[int]
) -> Iterable[tuple[Indices, list[int]]]:
    """Each (n,) partition with the layers in which it holds. `labels` may be (periods, n)."""
    if labels.ndim == 1:
        return [(labels, list(layers))]
    return ((labels[t], list(own)) for t, own in groupby(layers, observed.periods.__getitem__))


def block_edges(observed: Observed, labels: Indices, k: int) -> Floats:
    """Return the (S, K, K) numbers of edges from each cluster to each cluster."""
    n_layers, n, _ = observed.shape
    counts = np.zeros((n_layers, k, k))
    if observed.targets is None:
        members = np.eye(k, dtype=np.float32)[labels]
        for layer, span in tiles(n_layers, n):
            into = (observed.share_codes[layer, span] > 0).astype(np.float32) @ members
            np.add.at(counts[layer], labels[span], into)
        return counts
    for layer in range(n_layers):
        for links in observed.links(layer):
            own = observed.labels_in(labels, layer)
            counts[layer] += by_block(own[links.source], own[links.target], k)
    return counts


def sampled_links(observed: Observed, layer: int) -> Iterator[Links]:
    """The edges of a layer, or if it is both large and dense, those of some of its senders.

    These are a random sample, and the few whose largest share is most above their mean share.
    """
    degree, nodes = observed.out_degree.stored(layer), observed.rows.nodes(layer)
    wanted = max(_SAMPLED_EDGES, _SAMPLED_DEGREE * len(nodes))
    if degree.sum() <= wanted:
        return observed.links(layer)
    is_wanted = np.random.default_rng(layer).random(len(observed.nodes)) < wanted / degree.sum()
    is_wanted[nodes[np.argsort(observed.largest_share.stored(layer) * degree)[-_UNEVEN:]]] = True
    return observed.links_from(layer, is_wanted)


def block_pairs(observed: Observed, labels: Indices, k: int) -> Floats:
    """Return the (S, K, K) numbers of known pairs from each cluster to each cluster."""
    pairs = np.empty((len(observed.layers), k, k))
    for own, layers in partitions(observed, labels, range(len(pairs))):
        sizes = np.bincount(own, minlength=k).astype(np.float64)
        pairs[layers] = np.outer(sizes, sizes) - np.diag(sizes)
        for layer in layers:
            _, source, target = observed.unknown_in(layer)
            pairs[layer] -= by_block(own[source], own[target], k)
    return pairs


def partner_sums(
    observed: Observed,
    layer: int,
    labels: Indices,
    block: Floats,
    values: Floats | None = None,
    incoming: bool = False,
) -> Floats:
    """For each node i, the sum of `block[c_i, c_j] * values[j]` over its known pairs (i, j).

    If `incoming`, that of `block[c_j, c_i] * values[j]` over its known pairs (j, i).
    """
    unknown, values = observed.unknown_in(layer), np.ones(len(labels)) if values is None else values
    if incoming:
        unknown, block = unknown.reversed(), block.T
    return known_sums(unknown, labels, block, values)


def known_sums(unknown: Pairs, labels: Indices, block: Floats, values: Floats) -> Floats:
    """The outgoing `partner_sums` within any set of nodes, given the unknown pairs among them."""
    _, own, other = unknown
    sums = (block @ np.bincount(labels, values, len(block)))[labels]
    sums -= block.diagonal()[labels] * values
    sums -= np.bincount(own, block[labels[own], labels[other]] * values[other], len(labels))
    return np.maximum(sums, 0)


def ratio(top: NDArray, bottom: NDArray, otherwise: float = 0.0) -> Floats:
    """top / bottom, and `otherwise` where there is nothing to divide by."""
    quotient = np.full(np.broadcast(top, bottom).shape, float(otherwise))
    return np.divide(top, bottom, out=quotient, where=bottom > 0)


def variance_explained(values: Floats, labels: Indices) -> float:
    """The share of the values' variance that lies between the clusters, or 0 if all are equal."""
    if values.min() == values.max():
        return 0.0
    centred = values - values.mean()
    between = ratio(np.bincount(labels, centred) ** 2, np.bincount(labels) * 1.0)
    return min(1.0, float(between.sum() / (centred @ centred)))


def bounded_exp(logs: Floats) -> Floats:
    """The exponential, kept finite and above 0."""
    return np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


def log_gamma_draws(rng: np.random.Generator, shape: Floats) -> Floats:
    """Logs of Gamma draws, as Gamma(a + 1) U^(1/a), which cannot underflow when a is tiny."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(len(shape)) / shape
