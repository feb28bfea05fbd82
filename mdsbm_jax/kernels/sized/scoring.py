"""One tile of rows: each node's score in every cluster, and its own sizes in the one it has.

The model is the same seen from either end of an edge, so "own" is the sender's a and u on one
side, and the receiver's b and v on the other. An array over a tile's rows has its slabs first,
then the clusters if it has them, and then the rows of a slab.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.constants import SIZE_PSEUDO_COUNT
from mdsbm_jax.kernels.arithmetic import einsum, widest
from mdsbm_jax.kernels.sized.layout import HIDDEN, SILENT
from mdsbm_jax.kernels.sized.parameters import Sums
from mdsbm_jax.kernels.special import digamma, lgamma, log
from mdsbm_jax.kernels.step import Held

_SERIES_BELOW = 0.1  # 1 - exp(-x) loses digits below this
_LINEAR_BELOW = 1e-3  # and so does the slope of the latent count, which is 1/2 there
_CERTAIN = 3.0  # an edge with a higher rate brakes a step no more than one with this rate
_TINY = 1e-30


class Nodes(NamedTuple):
    """A node's own terms, on one side and in one layer."""

    size: Float[Held, "..."]  # a or b
    scale: Float[Held, "..."]  # E[u] or E[v], for the balanced weights
    log_scale: Float[Held, "..."]  # E[log u] or E[log v]
    evidence: Float[Held, "..."]  # the shape of that posterior; 0 where there is none


class Entries(NamedTuple):
    """A tile's pairs, each with what is known of its other end."""

    cell: Int[Array, " entries"]  # its row and its partner's cluster, as a flat index; see `cells`
    weight: Float[Array, " entries"]
    log_weight: Float[Array, " entries"]
    partner: Nodes


class BlockTerms(NamedTuple):
    """The parameters of each slab's layer, with the own cluster first and the partner's second."""

    rate: Float[Array, "slabs clusters clusters"]
    log_rate: Float[Array, "slabs clusters clusters"]
    concentration: Float[Array, "slabs clusters clusters"]
    gamma_rate: Float[Array, "slabs clusters clusters"]  # A r
    normaliser: Float[Array, "slabs clusters clusters"]  # A log(A r) - lgamma(A)


class Scored(NamedTuple):
    scores: Float[Array, "slabs clusters rows"]  # up to a constant for each row
    nodes: Nodes
    value: Float[Array, "slabs 1 rows"]  # what its weights and its scale add to the objective
    sums: Sums  # (slabs, clusters, rows), with the partner's terms alone


def chance(rate: Array) -> Array:
    """1 - exp(-rate), to full relative precision."""
    series = jnp.zeros_like(rate)
    for power in range(9 if rate.dtype == jnp.float64 else 5, 0, -1):
        series = rate * (1 / math.factorial(power) - series)
    return jnp.where(rate < _SERIES_BELOW, series, 1 - jnp.exp(-rate))


def cells(row: Array, cluster: Array, width: int, depth: int) -> Array:
    """Flat positions in an array of (slabs, clusters, rows). Padding falls beyond its end."""
    return (lax.div(row, jnp.int32(depth)) * (width - 1) + cluster) * depth + row


def score_rows(
    entries: Entries,
    terms: BlockTerms,
    members: Float[Array, "slabs clusters rows"],
    size: Float[Array, "slabs 1 rows"],
    exposure: Float[Array, "slabs clusters rows"],
    is_last: Array,
    step_size: Array,
) -> Scored:
    """Score each row's node in every cluster, and update its sizes in its own.

    In each cluster, a node's size is fitted afresh and its scale is integrated out. If they were
    held, they would hold the node where it is. `exposure` sums the sizes of each row's possible
    partners.
    """
    sums = _sums(entries, _rates(entries, _row_rates(terms, members, size)), exposure, step_size)

    def through(matrix: Array, statistic: Array) -> Array:
        return einsum("gkh,ghr->gkr", matrix, statistic)

    ties = sums.ties.sum(axis=1, keepdims=True)
    sizes = (ties + SIZE_PSEUDO_COUNT) / (through(terms.rate, sums.exposure) + SIZE_PSEUDO_COUNT)
    edge_scores = through(terms.log_rate, sums.ties) + ties * log(sizes)

    shape, rate = through(terms.concentration, sums.edges), through(terms.gamma_rate, sums.weights)
    linear = through(terms.normaliser, sums.edges) + through(terms.concentration, sums.logs)
    scores = edge_scores + linear + _log_integral(shape, rate)

    size, shape, rate, linear = (
        (members * x).sum(axis=1, keepdims=True) for x in (sizes, shape, rate, linear)
    )
    positive, none = shape + (shape == 0), shape == 0
    log_scale = digamma(positive) - log(rate + none)
    nodes = Nodes(size, positive / (rate + none), log_scale, shape)
    # The last side's rows hold the weights' density, with their scale integrated out. The first
    # side's add the entropy and the log-prior of theirs.
    rest = jnp.where(is_last, linear, shape * (1 - log_scale))
    return Scored(scores, nodes, _log_integral(shape, rate) + rest, sums)


def _log_integral(shape: Array, rate: Array) -> Array:
    """log of the integral of u^(shape - 1) exp(-rate u), and 0 for a row with no weights."""
    return lgamma(shape + (shape == 0)) - shape * log(rate + (shape == 0))


def edges_log_likelihood(
    entries: Entries, terms: BlockTerms, members: Array, size: Array, exposure: Array
) -> Array:
    """The exact log-likelihood of which pairs in these rows have an edge."""
    row_rates = _row_rates(terms, members, size)
    rate = jnp.maximum(_rates(entries, row_rates), _TINY)
    # Every pair has the term -rate. An edge has log(chance) instead, and an unknown pair nothing.
    odds = rate + jnp.where(entries.weight == HIDDEN, 0, log(chance(rate)))
    odds = jnp.where(entries.cell < row_rates.size, odds, 0)
    return odds.astype(widest()).sum() - (row_rates * exposure).astype(widest()).sum()


def _row_rates(
    terms: BlockTerms, members: Array, size: Array
) -> Float[Array, "slabs clusters rows"]:
    return einsum("gkh,gkr->ghr", terms.rate, members * size)


def _rates(entries: Entries, row_rates: Array) -> Array:
    cell = jnp.minimum(entries.cell, row_rates.size - 1)
    return take(row_rates.ravel(), cell) * entries.partner.size


def _sums(entries: Entries, rate: Array, exposure: Array, step_size: Array) -> Sums:
    """The sums over each row's entries, by the partner's cluster.

    When the rate of an edge is multiplied by t, its log-odds change by about ties log t + spared
    rate (t - 1). That has the exact slope. With a `step_size` of 0 it is EM's bound, which is safe
    but slow where edges are nearly certain. With 1 it has the exact curvature.
    """
    rate = jnp.maximum(rate, _TINY)
    inverse = 1 / chance(rate)
    count = rate * inverse  # the expected latent count, which is EM's `ties`
    slope = jnp.where(rate < _LINEAR_BELOW, 0.5, inverse * (1 + rate - count))
    spared = slope - (1 - step_size) * jnp.minimum(slope, _CERTAIN / (rate * step_size**2))
    hidden, informative, partner = (
        entries.weight == HIDDEN,
        entries.weight > SILENT,
        entries.partner,
    )
    columns = Sums(
        jnp.where(hidden, 0, count - spared * rate),
        jnp.where(hidden, 1, spared) * partner.size,
        informative.astype(rate.dtype),
        jnp.where(informative, entries.weight * partner.scale, 0),
        jnp.where(informative, entries.log_weight + partner.log_scale, 0),
    )
    empty = jnp.zeros(exposure.size, rate.dtype)
    # One scatter for each: XLA is as quick at five thin ones as at one that needs them stacked.
    added = (empty.at[entries.cell].add(x, mode="drop") for x in columns)
    sums = Sums(*(x.reshape(exposure.shape) for x in added))
    return sums._replace(exposure=jnp.maximum(exposure - sums.exposure, 0))


def take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
