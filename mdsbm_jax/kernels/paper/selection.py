"""What a search of one's own needs beside the iteration: good starts, and the two criteria."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.k_means import k_means
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    Statistics,
    complete_log_likelihood,
    hybrid_log_likelihood,
    one_hot,
)
from mdsbm_jax.kernels.paper.starts import Field, Scales, mean_field, standardised_products
from mdsbm_jax.kernels.paper.tensor import Shares, parts

_POWER_STEPS = 12  # of the subspace iteration
_PASSES = 24  # of mean field, at most


def embed(shares: Shares, rank: int, key: Array) -> Float[Array, "nodes rank"]:
    """Return the nodes as points, in which any block structure shows.

    The coordinates are the leading eigenvectors of the sum of X X' + X' X, where X runs over each
    layer's standardised edges and log-shares.

    Args:
        shares: the network, from `prepare`.
        rank: the number of coordinates, which must be static. Choose it some way above the
            largest K, and no larger than n.
        key: a random key.
    """
    edges, logs, unknown = parts(shares._cells)
    n_layers, n, _ = edges.shape
    mean_log = logs.sum(axis=1) / jnp.maximum(edges.sum(axis=1), 1)
    n_edges, n_known = edges.sum(axis=(1, 2)), n * (n - 1) - unknown.sum(axis=(1, 2))
    scatter = (edges * (logs - mean_log[:, None]) ** 2).sum(axis=(1, 2))
    spread = jnp.sqrt(scatter / jnp.maximum(n_edges, 1))
    scales = Scales(n_edges / jnp.maximum(n_known, 1), mean_log, spread)

    def squares(vectors: Array) -> Array:
        thin = jnp.broadcast_to(vectors.T, (2, n_layers, rank, n))
        sent, received = standardised_products(shares, scales, thin, thin)
        return jnp.add(*standardised_products(shares, scales, received, sent)).sum(axis=(0, 1)).T

    first = jax.random.normal(key, (n, rank), edges.dtype)
    basis = lax.fori_loop(0, _POWER_STEPS, lambda _, x: jnp.linalg.qr(squares(x))[0], first)
    values, mixes = jnp.linalg.eigh(basis.T @ squares(basis))
    # Noise alone gives eigenvalues up to about the smallest that is kept.
    return (basis @ mixes * jnp.sqrt(values - values[0])[None])[:, ::-1]


def start(
    shares: Shares,
    points: Float[Array, "nodes rank"],
    n_clusters: int | Array,
    width: int,
    key: Array,
) -> Int[Array, " nodes"]:
    """Return good first labels: k-means on the points, and then mean-field passes on `complete`.

    Args:
        shares: the network, from `prepare`.
        points: from `embed`.
        n_clusters: K. It may be a traced value, so that `vmap` can run over it.
        width: the largest K of the batch, which must be static.
        key: a random key.
    """
    members = one_hot(k_means(points, n_clusters, width, key), width)
    ones, zero = jnp.ones((len(shares._cells), width, width)), jnp.zeros(())
    field = Field(members, members, ones, ones, zero, zero, zero)
    found = mean_field(shares, field, n_clusters, jnp.array([_PASSES, 0, 0]))
    return found.receiving.argmax(axis=0).astype(jnp.int32)


def bic(params: Parameters, stats: Statistics, n_clusters: int | Array) -> Float[Array, ""]:
    """Return the hybrid log-likelihood less K^2 S log(S n (n - 1)). Higher is better.

    S counts the layers that have an edge.

    Args:
        params: theta, P and A.
        stats: the `statistics` of the receivers' labels.
        n_clusters: K, without any padding. It may be a traced value.
    """
    return hybrid_log_likelihood(params, stats) - _block_penalty(stats, n_clusters)


def icl(
    params: Parameters,
    stats: Statistics,
    responsibilities: Float[Array, "nodes clusters"],
    n_clusters: int | Array,
) -> Float[Array, ""]:
    """Return the complete log-likelihood, less the penalty of `bic` and (K - 1) / 2 log n.

    Args:
        params: theta, P and A.
        stats: the `statistics` of the receivers' labels.
        responsibilities: (n, K), z, as for `complete_log_likelihood`.
        n_clusters: K, without any padding. It may be a traced value.
    """
    proportions = (n_clusters - 1) / 2 * jnp.log(len(responsibilities))
    value = complete_log_likelihood(params, stats, responsibilities)
    return value - _block_penalty(stats, n_clusters) - proportions


def _block_penalty(stats: Statistics, n_clusters: int | Array) -> Float[Array, ""]:
    n, n_layers = stats.edges.shape[2], stats.edges.any(axis=(1, 2)).sum(dtype=stats.edges.dtype)
    return n_clusters**2 * n_layers * jnp.log(n_layers * n * (n - 1))
