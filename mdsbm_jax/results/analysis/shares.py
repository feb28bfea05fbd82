"""Exchange shares between nodes (W) and between clusters (V)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.models.sized.sizes import bounded_exp
from mdsbm_jax.network.edges import require_dense
from mdsbm_jax.network.observed import Links
from mdsbm_jax.network.pairs import Indices
from mdsbm_jax.results.blocks import Floats, ratio
from mdsbm_jax.results.estimates import Estimates, edges_by_block, observed_of, sizes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def node_shares(fit: Estimates, layers: list[int]) -> Floats:
    """w[i, j] = e[i, j] m[i, j] / sum_l e[i, l] m[i, l], where m is an edge's mean weight."""
    n = len(fit.nodes)
    shape = len(layers), n, n
    require_dense(shape, 8, "The shares between nodes", "Pass sparse=True for SciPy arrays.")
    shares = np.zeros(shape)
    for matrix, layer in zip(shares, layers, strict=True):
        for links, values in _edge_shares(fit, layer):
            matrix[links.source, links.target] = values
    return shares


def sparse_node_shares(fit: Estimates, layer: int) -> "csr_array":
    """One layer of `node_shares`."""
    from scipy.sparse import csr_array

    pieces = [(values, links.target) for links, values in _edge_shares(fit, layer)]
    values, targets = map(np.concatenate, zip(*pieces, strict=True))
    starts = np.append(0, np.cumsum(observed_of(fit).out_degree[layer]))
    return csr_array((values, targets, starts), shape=observed_of(fit).shape[1:])


def cluster_shares(fit: Estimates) -> Floats:
    """v[k, h] = (edges from k to h) A[k, h] / sum_g (edges from k to g) A[k, g].

    For the size-corrected model, the share that is really sent.
    """
    if (sizes := sizes_of(fit)) is not None:
        return sizes.share.copy()
    expected = edges_by_block(fit) * fit.concentration
    return ratio(expected, expected.sum(axis=2, keepdims=True))


def mean_flows(fit: Estimates, layers: Any) -> tuple[Floats, Floats | None]:
    """V averaged over those of some layers in which a cluster sends, and with sizes its lift.

    The lift is NaN where sizes alone would give nothing.
    """
    shares = cluster_shares(fit)[layers]
    total = shares.sum(axis=0)
    mean = ratio(total, shares.any(axis=2).sum(axis=0)[:, None])
    if (sizes := sizes_of(fit)) is None:
        return mean, None
    # A lift of 0 hides what it is measured against. Such blocks divide the rest of their row by
    # what their clusters get.
    expected, degrees = ratio(shares, sizes.lift[layers]), observed_of(fit).out_degree[layers]
    senders = [np.bincount(fit.labels, degree > 0, fit.n_clusters) for degree in degrees]
    hidden = (sizes.lift[layers] == 0) * np.einsum("sk,skh->sh", senders, shares)[:, None]
    rest = np.maximum(1 - expected.sum(axis=2, keepdims=True), 0)
    expected += rest * ratio(hidden, hidden.sum(axis=2, keepdims=True))
    return mean, ratio(total, expected.sum(axis=0), np.nan)


def _edge_shares(fit: Estimates, layer: int) -> Iterator[tuple[Links, Floats]]:
    for links in observed_of(fit).links(layer):
        if len(links.source):
            means = _mean_weights(fit, layer, links.source, links.target)
            row = links.source - links.source[0]
            yield links, means / np.bincount(row, means)[row]
        else:
            yield links, np.zeros(0)


def _mean_weights(fit: Estimates, layer: int, source: Indices, target: Indices) -> Floats:
    block = layer, fit.labels[source], fit.labels[target]
    if (sizes := sizes_of(fit)) is None:
        return fit.concentration[block]
    return bounded_exp(sizes.log_block_weight[block] + sizes.log_pull[layer, target])
