"""One block of rows: each node's score in every cluster, and its own sizes in the one it has.

The model is the same seen from either end of an edge, so "own" is the sender's a and u on one
side, and the receiver's b and v on the other.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import einsum, widest
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT
from mdsbm_jax.kernels.sized.parameters import Sums
from mdsbm_jax.kernels.special import lgamma, log

_SIZE_PRIOR = 0.01  # imagined ties at size 1: just enough to keep the size of a lone node above 0
_NEWTON = 0.5  # of the way from EM's step for the sizes, which is safe but slow, to Newton's
_SERIES_BELOW = 0.1  # 1 - exp(-x) loses digits below this
_TINY = 1e-30


class Entries(NamedTuple):
    """A block's pairs, each with what is known of its other end."""

    row: Int[Array, " entries"]
    weight: Float[Array, " entries"]
    log_weight: Float[Array, " entries"]
    cluster: Int[Array, " entries"]
    size: Float[Array, " entries"]
    scale: Float[Array, " entries"]  # E[v]
    log_scale: Float[Array, " entries"]  # E[log v]


class Terms(NamedTuple):
    """A layer's parameters, with the own cluster first and the partner's second."""

    rate: Float[Array, "clusters clusters"]
    log_rate: Float[Array, "clusters clusters"]
    concentration: Float[Array, "clusters clusters"]
    gamma_rate: Float[Array, "clusters clusters"]  # A r
    normaliser: Float[Array, "clusters clusters"]  # A log(A r) - lgamma(A)


class Scored(NamedTuple):
    scores: Float[Array, "clusters rows"]  # up to a constant for each row
    size: Float[Array, " rows"]
    scale: Float[Array, " rows"]  # E[u]
    evidence: Float[Array, " rows"]  # T, the shape of u's posterior
    value: Float[Array, " rows"]  # what the row adds to the objective
    sums: Sums  # (clusters, rows), with the partner's terms alone


def chance(rate: Array) -> Array:
    """1 - exp(-rate), to full relative precision."""
    series = jnp.zeros_like(rate)
    for power in range(9 if rate.dtype == jnp.float64 else 5, 0, -1):
        series = rate * (1 / math.factorial(power) - series)
    return jnp.where(rate < _SERIES_BELOW, series, 1 - jnp.exp(-rate))


def log_odds(rate: Array, weight: Array) -> Array:
    """What an entry adds to the -rate that every pair has: for an unknown pair, that cancels."""
    return rate + jnp.where(weight == HIDDEN, 0, log(chance(jnp.maximum(rate, _TINY))))


def score_rows(
    entries: Entries,
    terms: Terms,
    labels: Int[Array, " rows"],
    size: Float[Array, " rows"],
    exposure: Float[Array, "clusters rows"],
    exact: bool,
) -> Scored:
    """`exposure` sums the sizes of each row's possible partners.

    In each cluster, a node's size is fitted afresh and its scale is integrated out. If they were
    held, they would hold the node where it is.
    """
    width, height = exposure.shape
    row = jnp.minimum(entries.row, height - 1)
    unit_rate = _take(terms.rate.ravel(), _take(labels, row) * width + entries.cluster)
    unit_rate *= entries.size
    sums = _sums(entries, _take(size, row) * unit_rate, exposure)

    def through(matrix: Array, statistic: Array) -> Array:
        return einsum("kh,hr->kr", matrix, statistic)

    def own(x: Array) -> Array:
        return jnp.where(jnp.arange(width)[:, None] == labels[None], x, 0).sum(axis=0)

    def by_row(x: Array) -> Array:
        return jnp.zeros((height, *x.shape[1:]), x.dtype).at[entries.row].add(x, mode="drop")

    ties = sums.ties.sum(axis=0, keepdims=True)
    sizes = (ties + _SIZE_PRIOR) / (through(terms.rate, sums.exposure) + _SIZE_PRIOR)
    expected = sizes * through(terms.rate, exposure)
    if exact:
        rates = _take(sizes.T, row) * _take(terms.rate.T, entries.cluster) * entries.size[:, None]
        edge_scores = by_row(log_odds(rates, entries.weight[:, None])).T - expected
        edge_value = own(edge_scores)
    else:
        edge_scores = through(terms.log_rate, sums.ties) + ties * log(sizes)
        rates = _take(own(sizes), row) * unit_rate
        edge_value = by_row(log_odds(rates, entries.weight)) - own(expected)

    shape = through(terms.concentration, sums.edges)
    silent = shape == 0
    rate = through(terms.gamma_rate, sums.weights) + silent
    weight_scores = (
        through(terms.normaliser, sums.edges)
        + through(terms.concentration, sums.logs)
        + lgamma(shape + silent)
        - shape * log(rate)
    )
    evidence = own(shape)
    return Scored(
        edge_scores + weight_scores,
        own(sizes),
        (evidence + (evidence == 0)) / own(rate),
        evidence,
        edge_value.astype(widest()) + own(weight_scores),
        sums,
    )


def _sums(entries: Entries, rate: Array, exposure: Array) -> Sums:
    """When the rate of an edge is multiplied by t, its log-odds change by about
    ties log t + spared rate (t - 1). That has the exact slope, and is exact for small rates.
    """
    width, height = exposure.shape
    rate = jnp.maximum(rate, _TINY)
    inverse = 1 / chance(rate)
    count = rate * inverse  # the expected latent count, EM's `ties`
    spared = _NEWTON * jnp.where(rate < 1e-3, 0.5, inverse * (1 + rate - count))
    hidden, telling = entries.weight == HIDDEN, entries.weight > SILENT
    columns = Sums(
        jnp.where(hidden, 0, count - spared * rate),
        jnp.where(hidden, 1, spared) * entries.size,
        telling.astype(rate.dtype),
        jnp.where(telling, entries.weight * entries.scale, 0),
        jnp.where(telling, entries.log_weight + entries.log_scale, 0),
    )
    empty = jnp.zeros((height * width, len(columns)), rate.dtype)
    cell = entries.row * width + entries.cluster
    sums = Sums(
        *empty.at[cell].add(jnp.stack(columns, axis=1), mode="drop").reshape(height, width, -1).T
    )
    return sums._replace(exposure=jnp.maximum(exposure - sums.exposure, 0))


def _take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
