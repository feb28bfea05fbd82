"""A pass over the edges: some nodes move, and then every parameter and every score is updated.

The objective is a variational bound on the joint log-likelihood of the edges, the shares and the
labels, in which each node's scales u and v have Gamma posteriors under the prior 1 / u.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum, widest
from mdsbm_jax.kernels.sized.layout import Tiles
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums, block_parameters
from mdsbm_jax.kernels.sized.scoring import (
    BlockTerms,
    Entries,
    Nodes,
    edges_log_likelihood,
    score_rows,
    take,
)
from mdsbm_jax.kernels.special import lgamma
from mdsbm_jax.kernels.step import Held


class State(NamedTuple):
    """What a run carries from one pass to the next. Padding nodes have the label -1."""

    labels: Int[Held, " nodes"]
    wanted: Int[Held, " nodes"]  # the best label, if all the others stayed
    gains: Float[Held, " nodes"]  # from moving there
    nodes: Float[Held, "2 layers nodes 4"]  # `Nodes` for each side: one line of the cache each
    sums: Sums  # (layers, clusters, clusters), for the next pass
    move_probability: Float[Held, ""]  # the share of those that want to move that do
    step_size: Float[Held, ""]  # of the sizes and rates, from EM's step at 0 to Newton's at 1
    turn: Int[Held, ""]  # passes so far


class Outcome(NamedTuple):
    state: State
    params: BlockParameters
    scores: Float[Held, "clusters nodes"]  # log-chances given the other labels, up to a constant
    value: Float[Held, ""]  # the objective, at these labels, sizes and parameters


class _Side(NamedTuple):
    """What stays fixed while one side's tiles are visited."""

    is_last: Bool[Array, ""]
    labels: Int[Array, " nodes"]
    own: Float[Array, "layers nodes 4"]
    partners: Float[Array, "layers nodes 4"]
    totals: Float[Array, "layers clusters"]  # of the partners' sizes
    terms: Float[Array, "layers 5 clusters clusters"]
    step_size: Float[Array, ""]


class _Found(NamedTuple):
    nodes: Float[Array, "layers nodes 4"]  # of the latest side
    scores: Float[Array, "clusters nodes"]
    sums: Float[Array, "layers 5 clusters clusters"]
    value: Float[Array, ""]


def one_pass(tiles: Tiles, state: State, seed: Array, wants_value: Array) -> Outcome:
    """Move some nodes, and then update the parameters, the sizes and the scores.

    It costs edges + S n K^2, since edges enter the scores only through their sums by cluster.
    Unless it `wants_value`, the pass leaves the ties out of the objective, which saves time.
    """
    labels, params = _moved(state, seed), block_parameters(state.sums)
    dtype, (n_layers, width, _) = tiles.weights.dtype, params.rate.shape
    terms = _terms(params).astype(dtype)

    def by_cluster(x: Array) -> Array:
        empty = jnp.zeros((width, *x.shape[1:]), widest())
        return empty.at[labels].add(x.astype(widest()), mode="drop", wrap_negative_indices=False)

    def one_side(found: _Found, inputs: tuple[Array, Array]) -> tuple[_Found, Array]:
        side, own = inputs
        totals = by_cluster(found.nodes[..., 0].T).T.astype(dtype)
        facing = jnp.where(side == 0, terms, terms.swapaxes(2, 3))
        fixed = _Side(
            side == 1, labels, own, found.nodes, totals, facing, state.step_size.astype(dtype)
        )
        begin, end = tiles.sides[side], tiles.sides[side + 1]
        visit = partial(_visit, tiles, fixed, wants_value)
        found = lax.fori_loop(begin, end, visit, found._replace(nodes=own))
        return found, found.nodes

    counts = by_cluster(jnp.ones(len(labels)))
    log_proportions = jnp.where(counts > 0, jnp.log(counts / counts.sum()), NEVER)
    first = _Found(
        state.nodes[1],
        jnp.broadcast_to(log_proportions[:, None].astype(dtype), (width, len(labels))),
        jnp.zeros((n_layers, len(Sums._fields), width, width), widest()),
        (counts * log_proportions).sum() + tiles.constant[0],
    )
    last, nodes = lax.scan(one_side, first, (jnp.arange(2), state.nodes))
    wanted, gains = _best_moves(last.scores, labels, state.turn > 0)
    sums = Sums(*last.sums.swapaxes(0, 1))
    following = State(
        labels, wanted, gains, nodes, sums, state.move_probability, state.step_size, state.turn + 1
    )
    return Outcome(following, params, last.scores, last.value)


def _moved(state: State, seed: Array) -> Array:
    """The labels after a random part of the nodes that want to move have done so.

    If all moved together, they would oscillate. The node that gains most always moves.
    """
    nodes = jnp.arange(len(state.labels), dtype=jnp.uint32)
    # A hash, so that the draw depends on neither the padding nor the batch, and compiles at once.
    bits = nodes + (state.turn.astype(jnp.uint32) + seed.astype(jnp.uint32)) * jnp.uint32(
        0x9E3779B9
    )
    for multiplier in (0x85EBCA6B, 0xC2B2AE35, 0x27D4EB2F):
        bits = (bits ^ (bits >> 16)) * jnp.uint32(multiplier)
    drawn = (bits >> 8).astype(state.move_probability.dtype) < state.move_probability * 2**24
    best = (nodes == state.gains.argmax().astype(jnp.uint32)) & (state.move_probability > 0)
    return jnp.where(drawn | best, state.wanted, state.labels)


def _terms(params: BlockParameters) -> Float[Array, "layers 5 clusters clusters"]:
    rate, shape, log_weight = params
    gamma_rate = shape * jnp.exp(-log_weight)
    normaliser = shape * jnp.log(gamma_rate) - lgamma(shape)
    return jnp.stack(BlockTerms(rate, jnp.log(rate), shape, gamma_rate, normaliser), axis=1)


def _visit(tiles: Tiles, side: _Side, wants_value: Array, index: Array, found: _Found) -> _Found:
    """Update the nodes of one tile given their partners, and add its part of their scores."""
    layer, first, n_rows = tiles.spans[index]
    (width, n), height, dtype = found.scores.shape, tiles.height, found.scores.dtype
    corner = layer, first, jnp.zeros_like(first)
    partners = tiles.partners[index]
    entries = Entries(
        tiles.rows[index],
        tiles.weights[index],
        tiles.logs[index],
        take(side.labels, partners),
        Nodes(*take(side.partners.reshape(-1, 4), layer * n + partners).T),
    )
    # Rows beyond the tile's own are in no cluster. They come to 0, and the next tile redoes them.
    mine = jnp.arange(height) < n_rows
    labels = jnp.where(mine, lax.dynamic_slice_in_dim(side.labels, first, height), -1)
    members = (jnp.arange(width)[:, None] == labels[None]).astype(dtype)
    size, as_partner = (
        lax.dynamic_slice(x, corner, (1, height, 1)).ravel() for x in (side.own, side.partners)
    )
    exposure = side.totals[layer][:, None] - members * as_partner[None]
    terms = BlockTerms(*side.terms[layer])
    scores, nodes, values, sums = score_rows(
        entries, terms, members, size, exposure, side.is_last, side.step_size
    )

    def of_receivers() -> Array:
        whole = Sums(
            sums.ties,
            sums.exposure * nodes.size[None],
            sums.edges,
            sums.weights * nodes.scale[None],
            sums.logs + sums.edges * nodes.log_scale[None],
        )
        return jnp.stack([einsum("kr,hr->kh", x, members) for x in whole]).astype(widest())

    block_sums = lax.cond(side.is_last, of_receivers, lambda: jnp.zeros_like(found.sums[0]))
    of_edges = lax.cond(
        side.is_last & wants_value,
        lambda: edges_log_likelihood(entries, terms, members, nodes.size, exposure),
        lambda: jnp.zeros_like(found.value),
    )
    scores = lax.dynamic_slice_in_dim(found.scores, first, height, 1) + scores * mine[None]
    return _Found(
        lax.dynamic_update_slice(found.nodes, jnp.stack(nodes, axis=1)[None], corner),
        lax.dynamic_update_slice_in_dim(found.scores, scores, first, axis=1),
        found.sums.at[layer].add(block_sums),
        found.value + of_edges + values.astype(widest()).sum(),
    )


def _best_moves(scores: Array, labels: Array, trusted: Array) -> tuple[Array, Array]:
    """Each node's best label and its gain. A run's first scores are from borrowed parameters."""
    width, n = scores.shape
    best, own = scores.max(axis=0), jnp.maximum(labels, 0)
    gains = best - scores[own, jnp.arange(n)]
    # A cluster keeps its most loyal node.
    least = jnp.full(width, jnp.inf, gains.dtype).at[own].min(jnp.where(labels < 0, jnp.inf, gains))
    tie = 1e-6 if scores.dtype == jnp.float64 else 1e-2  # a gain below this is rounding
    gaining = (gains > jnp.maximum(least[own], tie)) & (labels >= 0) & trusted
    clusters = jnp.arange(width, dtype=labels.dtype)[:, None]
    wanted = jnp.where(scores == best[None], clusters, width - 1).min(axis=0)
    return jnp.where(gaining, wanted, labels), jnp.where(gaining, gains, 0)
