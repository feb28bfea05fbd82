"""One tile of rows: each node's score in every cluster, and its own sizes in the one it has.

The model is the same seen from either end of an edge, so "own" is the sender's a and u on one
side, and the receiver's b and v on the other. In a network none of whose weights says anything, all
that belongs to the weights is None, and is not computed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import SIZE_PSEUDO_COUNT
from mdsbm_jax.kernels.arithmetic import einsum, widest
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


class Weights(NamedTuple):
    """The weights of a tile's pairs, which are 0 where they say nothing."""

    counts: Float[Array, " entries"]  # 1 where they do
    scaled: Float[Array, " entries"]  # times the partner's `scale`
    logs: Float[Array, " entries"]  # plus the partner's `log_scale`


class Entries(NamedTuple):
    """A tile's pairs, each with the terms of its other end."""

    row: Int[Array, " entries"]  # in the tile; padding falls beyond the last
    cluster: Int[Array, " entries"]  # the partner's
    size: Float[Array, " entries"]  # the partner's
    is_edge: Bool[Array, " entries"]  # and not an unknown pair
    weights: Weights | None


class BlockTerms(NamedTuple):
    """The parameters of each slab's layer, with the own cluster first and the partner's second."""

    rate: Float[Held, "slabs clusters clusters"]
    log_rate: Float[Held, "slabs clusters clusters"]
    concentration: Float[Held, "slabs clusters clusters"] = None
    gamma_rate: Float[Held, "slabs clusters clusters"] = None  # A r
    normaliser: Float[Held, "slabs clusters clusters"] = None  # A log(A r) - lgamma(A)


class Scored(NamedTuple):
    scores: Float[Array, "rows clusters"]  # up to a constant for each row
    nodes: Nodes
    value: Float[Array, " rows"]  # what its weights and its scale add to the objective
    # Each row's part of the blocks' `Sums`. In place of the exposure is what its entries take off.
    sums: list[Float[Array, "rows clusters"]]


def chance(rate: Array) -> Array:
    """1 - exp(-rate), to full relative precision."""
    series = jnp.zeros_like(rate)
    for power in range(9 if rate.dtype == jnp.float64 else 5, 0, -1):
        series = rate * (1 / math.factorial(power) - series)
    return jnp.where(rate < _SERIES_BELOW, series, 1 - jnp.exp(-rate))


def score_rows(
    entries: Entries,
    terms: BlockTerms,
    labels: Int[Array, " rows"],
    size: Float[Array, " rows"],
    exposure: Float[Array, "rows clusters"],
    is_last: Array,
    step_size: Array,
) -> Scored:
    """Score each row's node in every cluster, and update its sizes in its own.

    In each cluster, a node's size is fitted afresh and its scale is integrated out. If they were
    held, they would hold the node where it is. `exposure` sums the sizes of each row's possible
    partners.
    """
    n_rows, width = exposure.shape
    cell = entries.row * width + entries.cluster
    own_cell = jnp.arange(n_rows, dtype=labels.dtype) * width + labels

    def by_cluster(values: Array) -> Array:
        """The sums over each row's entries, by the partner's cluster."""
        return add_at(jnp.zeros(exposure.size, values.dtype), cell, values).reshape(n_rows, width)

    def through(matrix: Array, sums: Array) -> Array:
        by_slab = sums.reshape(len(matrix), -1, width)
        return einsum("grh,gkh->grk", by_slab, matrix).reshape(n_rows, width)

    def in_own(table: Array) -> Array:
        return take(table.ravel(), own_cell)

    def by_cell(function: Callable[..., Array], *tables: Array) -> Array:
        """Apply special functions in one flat loop, which XLA vectorises whatever K is.

        The branch is always taken. It keeps XLA from fusing that loop with any other.
        """
        flat, unused = [x.ravel() for x in tables], lambda x, *_: jnp.zeros_like(x)
        return lax.cond(entries.row[0] >= 0, function, unused, *flat).reshape(n_rows, width)

    rates = _rates(entries, terms, labels, size)
    ties, spared = map(by_cluster, _tie_terms(entries, rates, step_size))
    degree = einsum("rh,h->r", ties, jnp.ones(width, ties.dtype))[:, None]
    expected = through(terms.rate, jnp.maximum(exposure - spared, 0))
    scores = through(terms.log_rate, ties) + degree * by_cell(log, fitted_size(degree, expected))
    size = fitted_size(degree[:, 0], in_own(expected))
    sums = [ties, spared * size[:, None]]
    if entries.weights is None:
        return Scored(scores, without_weights(size), jnp.zeros_like(size), sums)

    edges, weights, logs = map(by_cluster, entries.weights)
    shape, rate = through(terms.concentration, edges), through(terms.gamma_rate, weights)
    normalisers, powers = through(terms.normaliser, edges), through(terms.concentration, logs)
    scores += normalisers + powers + by_cell(_log_integral, shape, rate)

    shape, rate, linear = in_own(shape), in_own(rate), in_own(normalisers) + in_own(powers)
    positive, none = shape + (shape == 0), shape == 0
    scale, log_scale = positive / (rate + none), digamma(positive) - log(rate + none)
    sums += edges, weights * scale[:, None], logs + edges * log_scale[:, None]
    # The last side's rows hold the weights' density, with their scale integrated out. The first
    # side's add the entropy and the log-prior of theirs.
    value = _log_integral(shape, rate) + jnp.where(is_last, linear, shape * (1 - log_scale))
    return Scored(scores, Nodes(size, scale, log_scale, shape), value, sums)


def fitted_size(ties: Array | float, expected: Array) -> Array:
    """A node's a or b, from its ties and from those that it would have at a size of 1."""
    return (ties + SIZE_PSEUDO_COUNT) / (expected + SIZE_PSEUDO_COUNT)


def without_weights(size: Array) -> Nodes:
    """The terms of rows whose weights say nothing. Their scales stand as if they were Gamma(1)."""
    return Nodes(size, *(jnp.full_like(size, x) for x in (1, -jnp.euler_gamma, 0)))


def _log_integral(shape: Array, rate: Array) -> Array:
    """log of the integral of u^(shape - 1) exp(-rate u), and 0 for a row with no weights."""
    return lgamma(shape + (shape == 0)) - shape * log(rate + (shape == 0))


def log_odds(entries: Entries, terms: BlockTerms, labels: Array, size: Array) -> Array:
    """What the entries add to the exact log-likelihood of a network with no edges.

    There every pair has the term -rate. An edge has log(chance) instead, and an unknown pair 0.
    """
    rate = _rates(entries, terms, labels, size)
    odds = rate + jnp.where(entries.is_edge, log(chance(rate)), 0)
    return jnp.where(entries.row < len(labels), odds, 0).astype(widest()).sum()


def _rates(entries: Entries, terms: BlockTerms, labels: Array, size: Array) -> Array:
    """The rate of each pair, a b Omega."""
    n_slabs, width, _ = terms.rate.shape
    row = jnp.minimum(entries.row, len(labels) - 1)
    slab = lax.div(row, jnp.int32(len(labels) // n_slabs)) if n_slabs > 1 else 0
    block = (slab * width + take(labels, row)) * width + entries.cluster
    return jnp.maximum(take(terms.rate.ravel(), block) * take(size, row) * entries.size, _TINY)


def _tie_terms(entries: Entries, rate: Array, step_size: Array) -> tuple[Array, Array]:
    """What each pair adds to its row's ties, and what it takes off its exposure.

    When the rate of an edge is multiplied by t, its log-odds change by about ties log t + spared
    rate (t - 1). That has the exact slope. With a `step_size` of 0 it is EM's bound, which is safe
    but slow where edges are nearly certain. With 1 it has the exact curvature.
    """
    inverse = 1 / chance(rate)
    count = rate * inverse  # the expected latent count, which is EM's `ties`
    slope = jnp.where(rate < _LINEAR_BELOW, 0.5, inverse * (1 + rate - count))
    spared = slope - (1 - step_size) * jnp.minimum(slope, _CERTAIN / (rate * step_size**2))
    ties = jnp.where(entries.is_edge, count - spared * rate, 0)
    return ties, jnp.where(entries.is_edge, spared, 1) * entries.size


def add_at(table: Array, index: Array, values: Array | float) -> Array:
    """Add values to the table's rows. Those whose index lies outside it are left out."""
    return table.at[index].add(values, mode="drop", wrap_negative_indices=False)


def take(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
