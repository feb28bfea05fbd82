"""Exchange shares between nodes (W) and between clusters (V)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mdsbm_jax.network.edges import require_dense
from mdsbm_jax.network.observed import Links
from mdsbm_jax.results.blocks import Floats, ratio
from mdsbm_jax.results.estimates import Estimates, model_of, observed_of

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


def sparse_node_shares(fit: Estimates, layers: list[int]) -> "list[csr_array]":
    """The layers of `node_shares`, as SciPy arrays."""
    advice = "Each SciPy array has one for every node, so ask for one layer at a time."
    require_dense((len(layers), len(fit.nodes)), 8, "The starts of the rows", advice)
    return [_sparse_layer(fit, layer) for layer in layers]


def _sparse_layer(fit: Estimates, layer: int) -> "csr_array":
    from scipy.sparse import csr_array

    pieces = [(values, links.target) for links, values in _edge_shares(fit, layer)]
    values, targets = map(np.concatenate, zip(*pieces, strict=True))
    starts = np.append(0, np.cumsum(observed_of(fit).out_degree[layer]))
    return csr_array((values, targets, starts), shape=observed_of(fit).shape[1:])


def mean_flows(fit: Estimates, layers: Any) -> tuple[Floats, Floats | None]:
    """Return the (K, K) shares between clusters, averaged over `layers`, and their lift.

    Each cluster's average is over the layers in which it sends anything. The lift is None if the
    model has none, and NaN for a block to which sizes alone would give nothing.
    """
    values = {name: x[layers] for name, x in model_of(fit).block_values(fit).items()}
    shares, lift = values["share"], values.get("lift")
    total = shares.sum(axis=0)
    mean = ratio(total, shares.any(axis=2).sum(axis=0)[:, None])
    if lift is None:
        return mean, None
    # The share that sizes alone would give is share / lift, unless the lift is 0. Such blocks
    # divide what is left of their row in proportion to what their receiving clusters get in all.
    expected, degree = ratio(shares, lift), observed_of(fit).out_degree
    senders = [
        np.bincount(fit.labels[degree.rows.nodes(s)], degree.stored(s) > 0, fit.n_clusters)
        for s in np.arange(len(fit.layers))[layers].tolist()
    ]
    hidden = (lift == 0) * np.einsum("sk,skh->sh", senders, shares)[:, None]
    rest = np.maximum(1 - expected.sum(axis=2, keepdims=True), 0)
    expected += rest * ratio(hidden, hidden.sum(axis=2, keepdims=True))
    return mean, ratio(total, expected.sum(axis=0), np.nan)


def _edge_shares(fit: Estimates, layer: int) -> Iterator[tuple[Links, Floats]]:
    for links in observed_of(fit).links(layer):
        if len(links.source):
            means = model_of(fit).mean_weights(fit, layer, links.source, links.target)
            row = links.source - links.source[0]
            yield links, means / np.bincount(row, means)[row]
        else:
            yield links, np.zeros(0)
