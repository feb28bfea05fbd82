"""A pass over the edges: some nodes move, and then every parameter and every score is updated.

The objective is a variational bound on the joint log-likelihood of the edges, the shares and the
labels, in which each node's scales u and v have Gamma posteriors under the prior 1 / u.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum, widest
from mdsbm_jax.kernels.sized.layout import Blocks
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums, block_parameters
from mdsbm_jax.kernels.sized.scoring import Entries, Terms, score_rows
from mdsbm_jax.kernels.special import digamma, lgamma, log
from mdsbm_jax.kernels.step import Held


class State(NamedTuple):
    """Nodes are padded with the label -1. Of two sides, the sender's comes first."""

    labels: Int[Held, " nodes"]
    wanted: Int[Held, " nodes"]  # the best label, if all the others stayed
    gains: Float[Held, " nodes"]  # from moving there
    sizes: Float[Held, "2 layers nodes"]  # a and b
    scales: Float[Held, "2 layers nodes"]  # E[u] and E[v], for the balanced weights
    evidence: Float[Held, "2 layers nodes"]  # the shapes of their posteriors; 0 where there is none
    sums: Sums  # (layers, clusters, clusters), for the next pass
    pace: Float[Held, ""]  # the share of those that want to move that do
    turn: Int[Held, ""]  # passes so far


class Outcome(NamedTuple):
    state: State
    params: BlockParameters
    scores: Float[Held, "clusters nodes"]  # log-chances given the other labels, up to a constant
    value: Float[Held, ""]  # the objective, at these labels, sizes and parameters


def one_pass(blocks: Blocks, state: State, seed: Array, exact: bool) -> Outcome:
    """Unless `exact`, the scores of edges, but not the objective, come from an expansion that is
    tight in sparse networks. That costs edges + S n K^2, and not edges K + S n K^2.
    """
    labels = _moved(state, seed)
    params = block_parameters(state.sums)
    members = jnp.arange(params.rate.shape[1])[:, None] == labels[None]
    real, counts = labels >= 0, members.sum(axis=1)
    log_proportions = jnp.where(
        counts > 0, log(jnp.maximum(counts, 1) / real.sum().astype(widest())), NEVER
    )
    dtype = blocks.weights.dtype

    def one_side(side: Array, carry: _Carry) -> _Carry:
        return _half_pass(blocks, side, labels, params, carry, exact)

    own = jnp.stack([state.sizes, state.scales, state.evidence]).astype(dtype)
    first = _Carry(
        own, jnp.zeros(members.shape, dtype), jnp.stack(state.sums), jnp.zeros((), widest())
    )
    (sizes, scales, evidence), scores, sums, value = lax.fori_loop(0, 2, one_side, first)

    # The receivers' rows have v integrated out. What is left is the entropy and the prior of u.
    shape = evidence[0].astype(widest())
    safe = shape + (shape == 0)
    value += (shape + lgamma(safe) - shape * digamma(safe)).sum()
    value += (counts * log_proportions).sum() + blocks.constant[0]

    scores += log_proportions[:, None].astype(dtype)
    gains = jnp.where(real, scores.max(axis=0) - jnp.where(members, scores, 0).sum(axis=0), 0)
    tie = 1e-6 if dtype == jnp.float64 else 1e-2  # a gain below this is rounding
    # A cluster keeps its most loyal node.
    loyal = jnp.where(members, gains[None], jnp.inf).argmin(axis=1)
    gains = gains.at[jnp.where(counts > 0, loyal, len(labels))].set(0, mode="drop")
    # Scores say nothing until the parameters are those of these labels.
    gains = jnp.where((gains > tie) & (state.turn > 0), gains, 0)
    following = state._replace(
        labels=labels,
        wanted=jnp.where(gains > 0, scores.argmax(axis=0).astype(labels.dtype), labels),
        gains=gains,
        sizes=sizes,
        scales=scales,
        evidence=evidence,
        sums=Sums(*sums.swapaxes(2, 3)),
        turn=state.turn + 1,
    )
    return Outcome(following, params, scores, value)


def _moved(state: State, seed: Array) -> Array:
    """If all that want to move did so together, they would oscillate. The keenest always does."""
    nodes = jnp.arange(len(state.labels), dtype=jnp.uint32)
    # A hash, so that the draw depends on neither the padding nor the batch, and compiles at once.
    bits = nodes + (state.turn.astype(jnp.uint32) + seed.astype(jnp.uint32)) * jnp.uint32(
        0x9E3779B9
    )
    for multiplier in (0x85EBCA6B, 0xC2B2AE35, 0x27D4EB2F):
        bits = (bits ^ (bits >> 16)) * jnp.uint32(multiplier)
    drawn = (bits >> 8).astype(state.pace.dtype) < state.pace * 2**24
    keenest = (nodes == state.gains.argmax().astype(jnp.uint32)) & (state.pace > 0)
    return jnp.where(drawn | keenest, state.wanted, state.labels)


class _Carry(NamedTuple):
    own: Float[Array, "3 2 layers nodes"]  # sizes, scales and evidence
    scores: Float[Array, "clusters nodes"]
    sums: Float[Array, "5 layers clusters clusters"]  # of the last side, its own cluster first
    value: Float[Array, ""]  # of the last side


def _half_pass(
    blocks: Blocks, side: Array, labels: Array, params: BlockParameters, carry: _Carry, exact: bool
) -> _Carry:
    """Update one side's sizes and scales given the other's, and add its part of the scores."""
    dtype, height, width = blocks.weights.dtype, blocks.height, params.rate.shape[1]
    rate, shape, log_weight = (jnp.where(side == 0, x, x.swapaxes(1, 2)) for x in params)
    normaliser = shape * (log(shape) - log_weight) - lgamma(shape)
    terms = jnp.stack([rate, log(rate), shape, shape * jnp.exp(-log_weight), normaliser], axis=1)
    terms = terms.astype(dtype)

    size, scale, evidence = carry.own[:, 1 - side]
    clusters = jnp.arange(width)[:, None]
    totals = einsum("sn,kn->sk", size, (clusters == labels[None]).astype(dtype))
    as_number = jnp.broadcast_to(labels.astype(dtype), size.shape)
    # One row of this table is one line of the cache.
    partners = jnp.stack([as_number, size, scale, _mean_log(scale, evidence)], axis=2)

    def one_block(index: Array, carry: _Carry) -> _Carry:
        layer, corner, first, end = blocks.spans[side, index]
        zero = jnp.zeros_like(layer)

        def rows_of(x: Array, *lead: Array) -> Array:
            sizes = (1,) * len(lead) + x.shape[len(lead) : -1] + (height,)
            start = (*lead, *[zero] * (x.ndim - len(lead) - 1), corner)
            return lax.dynamic_slice(x, start, sizes).reshape(sizes[len(lead) :])

        ends = partners.reshape(-1, 4).at[layer * len(labels) + blocks.partners[side, index]]
        cluster, *known = ends.get(mode="promise_in_bounds", wrap_negative_indices=False).T
        entries = Entries(
            *(x[side, index] for x in (blocks.rows, blocks.weights, blocks.logs)),
            cluster.astype(jnp.int32),
            *known,
        )
        own_labels = jnp.maximum(rows_of(labels), 0)
        members = clusters == own_labels[None]
        exposure = totals[layer][:, None] - members * rows_of(size, layer)[None]
        before = rows_of(carry.own, layer)
        found = score_rows(entries, Terms(*terms[layer]), own_labels, before[0], exposure, exact)

        nodes = corner + jnp.arange(height)
        mine = (nodes >= first) & (nodes < end)
        after = jnp.where(mine, jnp.stack([found.size, found.scale, found.evidence]), before)
        scores = rows_of(carry.scores) + jnp.where(mine, found.scores, 0)
        sums = found.sums
        whole = Sums(
            sums.ties,
            sums.exposure * found.size,
            sums.edges,
            sums.weights * found.scale,
            sums.logs + sums.edges * _mean_log(found.scale, found.evidence),
        )
        added = einsum("kr,phr->pkh", (members & mine).astype(dtype), jnp.stack(whole))
        return _Carry(
            lax.dynamic_update_slice(carry.own, after[None], (layer, zero, corner)),
            lax.dynamic_update_slice(carry.scores, scores, (zero, corner)),
            carry.sums.at[:, layer].add(added),
            carry.value + jnp.where(mine, found.value, 0).sum(),
        )

    fresh = _Carry(
        carry.own[:, side].swapaxes(0, 1),
        carry.scores,
        jnp.zeros_like(carry.sums),
        jnp.zeros_like(carry.value),
    )
    last = lax.fori_loop(0, blocks.counts[side], one_block, fresh)
    return last._replace(own=carry.own.at[:, side].set(last.own.swapaxes(0, 1)))


def _mean_log(mean: Array, shape: Array) -> Array:
    """E[log u], for a Gamma with this mean and shape."""
    shape += shape == 0
    return log(mean / shape) + digamma(shape)
