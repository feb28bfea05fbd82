"""The gain of moving each node to each cluster, for all nodes at once, from listed edges.

With the parameters fixed, moving node j from cluster a to b changes one pair in every row. Where
that pair has no edge, the row's likelihood changes by an amount that depends on (a, b) and not on
j, so those amounts are summed over all rows once. Each of j's edges then puts its own change in
the place of that one. When no node gains, the paper's sequential C-step would move none either.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import ABSENT
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    joint_scores,
    log_mixture,
    one_hot,
    pair_terms,
)
from mdsbm_jax.kernels.paper.lists import Incoming
from mdsbm_jax.kernels.paper.tensor import Shares
from mdsbm_jax.kernels.special import lgamma_swap, log
from mdsbm_jax.kernels.step import Held

DOUBT = 0.25
"""Far more nats than float32 loses in a gain, even on thousands of edges."""


class Scores(NamedTuple):
    """What the E-step has computed of a partition, from which its gains follow."""

    rows: Float[Held, "layers clusters nodes"]  # the `row_scores`
    totals: Float[Held, "layers clusters nodes"]


class _Rows(NamedTuple):
    """What an edge needs to know of its row. The first axis runs over the terms of the mixture."""

    log_weights: Float[Array, "terms rows"]
    totals: Float[Array, "terms rows"]
    blocks: Int[Array, "terms rows"]  # the rows of the next two that each term uses
    present: Float[Array, "blocks clusters"]
    concentration: Float[Array, "blocks clusters"]
    without: Float[Array, "rows old new"]  # the change if the moving node has no edge in the row


def exact_gains(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    n_clusters: int | Array,
    scores: Scores,
    objective: str,
    tile: int,
    doubt: float | Array = DOUBT,
) -> Float[Array, "clusters nodes"]:
    """Return what the objective gains if one node moves and all the others stay.

    The edges are scored in float32, a `tile` of them at a time, and again in full precision for
    each node that might gain more than -`doubt`. Where float32 underflows, a loss is only a bound.
    """
    assert shares._incoming is not None
    width, n = len(params.proportions), len(labels)
    rows, terms, members = scores.rows, pair_terms(params), one_hot(labels, width)
    log_weights = log_mixture(params, rows, members if objective == "complete" else None)

    ratios = jnp.exp(terms.absent[:, :, None] - terms.absent[..., None])
    without = log(einsum("ski,skab->siab", jnp.exp(log_weights), ratios))
    without = jnp.where((labels >= 0)[None, :, None, None], without, 0)
    gains = without.sum(axis=(0, 1))[labels] - without[:, jnp.arange(n), labels].sum(axis=0)

    clusters = jnp.arange(width, dtype=jnp.int32)
    blocks = width * jnp.arange(len(rows), dtype=jnp.int32)[:, None] + clusters[None]
    mixture = [log_weights, scores.totals, blocks[..., None]]
    n_terms = n_clusters
    if objective == "complete":  # a row has one term, and a node takes its own rows with it
        own = jnp.maximum(labels, 0)[None, None]
        mixture = [jnp.take_along_axis(jnp.broadcast_to(x, rows.shape), own, 1) for x in mixture]
        sent, n_terms = joint_scores(params, rows), 1
        gains += (sent - (sent * members).sum(axis=0, keepdims=True)).T
    log_weights, sums, blocks = (
        jnp.broadcast_to(x, mixture[0].shape).swapaxes(0, 1).reshape(x.shape[1], -1)
        for x in mixture
    )
    present, alpha = (x.reshape(-1, width) for x in (terms.present, terms.concentration))
    by_row = _Rows(log_weights, sums, blocks, present, alpha, without.reshape(-1, width, width))

    on_offer = (clusters[None] < n_clusters) & (labels[:, None] >= 0) & (members.T == 0)
    of_edges = partial(_of_edges, shares._incoming, by_row, labels, n_terms, tile)
    rough = gains + of_edges(labels >= 0, is_rough=True)
    close = (on_offer & ~(rough < -doubt)).any(axis=1)
    exact = gains + of_edges(close, is_rough=False)
    unmoved = jnp.where(members.T == 0, -jnp.inf, 0)
    return jnp.where(on_offer, jnp.where(close[:, None], exact, rough), unmoved).T


def _of_edges(
    incoming: Incoming,
    by_row: _Rows,
    labels: Int[Array, " nodes"],
    n_terms: int | Array,
    tile: int,
    wanted: Bool[Array, " nodes"],
    is_rough: bool,
) -> Float[Array, "nodes clusters"]:
    """Return what the listed pairs add to the gains of the `wanted` nodes.

    An edge replaces the change of a row without one, and an unknown pair takes that change away.
    """
    dtype = jnp.float32 if is_rough else by_row.without.dtype
    log_weights, sums, present, alpha = (
        x.astype(dtype) for x in (*by_row[:2], by_row.present, by_row.concentration)
    )
    degrees = jnp.diff(incoming.starts) * wanted
    ends = jnp.cumsum(degrees)
    skipped = incoming.starts[1:] - ends

    def add_tile(index: Array, gains: Array) -> Array:
        places = index * tile + jnp.arange(tile)
        nodes = jnp.minimum(jnp.searchsorted(ends, places, side="right"), len(ends) - 1)
        rows, cells = (x[places + skipped[nodes]] for x in (incoming.rows, incoming.cells))
        cells = jnp.where(places < ends[-1], cells, ABSENT)[:, None]
        old, logs = labels[nodes], jnp.minimum(cells, 0).astype(dtype)

        def add_term(term: Array, so_far: Array) -> Array:
            weight, total, block = (x[term][rows] for x in (log_weights, sums, by_row.blocks))
            before, after = alpha[block, old][:, None], alpha[block]
            value = (weight - present[block, old])[:, None] + present[block]
            value += (after - before) * logs + lgamma_swap(total[:, None], before, after)
            if is_rough:
                return so_far + jnp.exp(value)
            return jnp.maximum(so_far, value) + log(1 + jnp.exp(-jnp.abs(so_far - value)))

        nothing = jnp.full((tile, gains.shape[1]), 0 if is_rough else -jnp.inf, dtype)
        change = lax.fori_loop(0, n_terms, add_term, nothing)
        if is_rough:  # an overflow or an underflow can then only make the gain too high
            change = log(jnp.maximum(change, jnp.finfo(dtype).tiny))
        change = jnp.where(cells <= 0, change, 0) - by_row.without[rows, old]
        return gains.at[nodes].add(jnp.where(cells == ABSENT, 0, change))

    nothing = jnp.zeros((len(labels), alpha.shape[1]), by_row.without.dtype)
    return lax.fori_loop(0, -(-ends[-1] // tile), add_tile, nothing)
