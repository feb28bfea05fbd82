"""The parameters of the blocks, from their sums."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.kernels.special import digamma, log, trigamma
from mdsbm_jax.kernels.step import Held

# Each block is pulled towards its layer by a pseudo-count of edges. The counts are small,
# because under a stronger prior clusters gain by sorting the nodes by size.
_RATE_PSEUDO_COUNT, _SCALE_PSEUDO_COUNT, _SHAPE_PSEUDO_COUNT = 0.2, 1.0, 10.0
_TINY = 1e-12


class Sums(NamedTuple):
    """Sufficient statistics, over a node's edges with each cluster or over a block's edges."""

    ties: Float[Held, "..."]  # the latent counts
    exposure: Float[Held, "..."]  # a b, over the pairs
    edges: Float[Held, "..."]  # those whose weight says something, as for the next two
    weights: Float[Held, "..."]  # E[u] E[v] x
    logs: Float[Held, "..."]  # E[log u] + E[log v] + log x


class BlockParameters(NamedTuple):
    rate: Float[Held, "layers clusters clusters"]  # Omega
    concentration: Float[Held, "layers clusters clusters"]  # A
    log_weight: Float[Held, "layers clusters clusters"]  # -log r


def block_parameters(sums: Sums, is_weighted: bool = True) -> BlockParameters:
    """Omega = ties / exposure, 1 / r = weights / edges, and A from log A - digamma(A) = gap,
    where gap = mean(r u v x - 1 - log(r u v x)). If no weight says anything, A and r are 1.
    """

    def of_layer(x: Array) -> Array:
        return x.sum(axis=(1, 2), keepdims=True)

    mean_rate = (of_layer(sums.ties) + _TINY) / (of_layer(sums.exposure) + _TINY)
    rate = (sums.ties + _RATE_PSEUDO_COUNT) / (sums.exposure + _RATE_PSEUDO_COUNT / mean_rate)
    if not is_weighted:
        return BlockParameters(rate, jnp.ones_like(rate), jnp.zeros_like(rate))
    log_mean = log(jnp.where(sums.edges > 0, sums.weights / jnp.maximum(sums.edges, _TINY), 1))
    trust = sums.edges / (sums.edges + _SCALE_PSEUDO_COUNT)
    # A fixed centre would depend on the scales of u and v, and the fit would creep to suit it.
    centre = of_layer(trust * log_mean) / (of_layer(trust) + _TINY)
    for axis in (2, 1):
        left = (trust * (log_mean - centre)).sum(axis, keepdims=True)
        centre = centre + left / (trust.sum(axis, keepdims=True) + _TINY)
    log_weight = centre + trust * (log_mean - centre)
    gaps = sums.weights * jnp.exp(-log_weight) + sums.edges * (log_weight - 1) - sums.logs
    mean_gap = (of_layer(gaps) + _TINY * jnp.euler_gamma) / (of_layer(sums.edges) + _TINY)  # A = 1
    gap = (gaps + _SHAPE_PSEUDO_COUNT * mean_gap) / (sums.edges + _SHAPE_PSEUDO_COUNT)
    return BlockParameters(rate, _shape(jnp.maximum(gap, 0.1 / MAX_CONCENTRATION)), log_weight)


def _shape(gap: Array) -> Array:
    """Solve for A, by a closed form within 1.5% and a Newton step in 1 / A, to within 1e-4."""
    shape = 2 / (jnp.sqrt((gap - 3) ** 2 + 24 * gap) + gap - 3)
    error = log(shape) - digamma(shape) - gap
    shape = 1 / (1 / shape + error / (shape - shape**2 * trigamma(shape)))
    return jnp.clip(shape, MIN_CONCENTRATION, MAX_CONCENTRATION)
