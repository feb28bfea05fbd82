"""The kernels that propose starting partitions: mean-field passes and spectral products."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.constants import OUTLIER
from mdsbm_jax.kernels.arithmetic import NEVER, einsum, in_float32, widest
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    joint_scores,
    layer_scores,
    pair_terms,
    row_scores,
    soft_statistics,
    totals,
)
from mdsbm_jax.kernels.paper.m_step import connectivity, objective, proportions, rank_one_step
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    of_nodes,
    of_senders,
    parts,
    real_senders,
    sum_over_pairs,
    sum_over_receivers,
    sum_over_senders,
    total,
)
from mdsbm_jax.kernels.special import digamma, log
from mdsbm_jax.kernels.step import Held

_STEP_SIZE = 0.7  # of tied updates, which would oscillate if all nodes took full steps
_SETTLED = 1e-3  # the fraction of the nodes that a pass may still move
_HARD = 1e6  # times the scores, after which their softmax is all but an argmax

Thin = Float[Array, "2 layers columns nodes"]


class Field(NamedTuple):
    """The state of the mean-field iteration.

    Attributes:
        receiving: each node's cluster probabilities as a receiver, which are its soft label.
        sending: its probabilities as a sender, which are its responsibilities.
        concentration: A.
        connectivity: P as the last pass estimated it. It is an output only.
        change: the fraction of the nodes that a full step of the last pass would have moved.
        value: the approximate objective before that pass, by which starts are ranked.
        joint: that of the last tied pass, if there was any.
    """

    receiving: Float[Held, "clusters nodes"]
    sending: Float[Held, "clusters nodes"]
    concentration: Float[Held, "layers clusters clusters"]
    connectivity: Float[Held, "layers clusters clusters"]
    change: Float[Held, ""]
    value: Float[Held, ""]
    joint: Float[Held, ""] = -math.inf


def mean_field(
    shares: Shares, field: Field, n_clusters: int | Array, passes: Int[Array, " 3"]
) -> Field:
    """Run tied passes, then untied ones, and then hard ones, at most so many `passes` of each.

    Each of the first two kinds ends early once next to no node moves.
    """
    ends = jnp.cumsum(passes)

    def following(carry: tuple[Array, Field]) -> tuple[Array, Field]:
        done, field = carry
        tied, hard = done < ends[0], done >= ends[1]
        field = mean_field_pass(shares, field, n_clusters, tied, hard)
        # A first pass begins from a guess of A, so its having settled says little.
        settled = (field.change <= _SETTLED) & (done > 0) & ~hard
        return jnp.where(settled, jnp.where(tied, ends[0], ends[1]), done + 1), field

    first = jnp.zeros_like(ends[0]), field
    return lax.while_loop(lambda carry: carry[0] < ends[2], following, first)[1]


def mean_field_pass(
    shares: Shares,
    field: Field,
    n_clusters: int | Array,
    tied: Bool[Array, ""],
    hard: Bool[Array, ""],
) -> Field:
    """Update the parameters and then all the memberships at once, and return the new state.

    If `tied`, a node has one membership, from both what it sends and what it receives, and the pass
    increases `complete`. Otherwise its label follows what it receives and its responsibilities
    follow what it sends, which imitates the paper's iteration on `hybrid`.

    lgamma(T) is linearised in the receiver's term, which leaves nothing but matrix products. If
    `hard`, each receiver takes its best label outright. `hybrid` is convex in the statistics, so
    that gains at least what the tangent promises, although all the nodes move together.
    """
    stats = soft_statistics(shares, field.receiving)
    z = of_senders(shares, field.sending)
    alpha = rank_one_step(objective(stats, z), field.concentration)
    params = Parameters(proportions(stats, z), connectivity(stats, z, 1.0), alpha)
    terms = pair_terms(params)
    rows = row_scores(terms, stats)

    by_layer, normaliser = _normalised(layer_scores(params, rows))
    weights = jnp.where(tied, z[None], by_layer * real_senders(shares)[None, None])
    slope = weights * in_float32(digamma, totals(alpha, stats.edges))
    per_edge, per_total, per_log, per_pair = (
        einsum("skh,ski->shi", blocks, x)
        for blocks, x in (
            (terms.present - terms.absent, weights),
            (alpha, slope),
            (alpha - 1, weights),
            (terms.absent, weights),
        )
    )
    received = sum(
        x.sum(axis=0) for x in sum_over_pairs(shares, per_edge + per_total, per_log, per_pair)
    )
    sent = of_nodes(shares, joint_scores(params, rows))

    in_use = (jnp.arange(len(params.proportions)) < n_clusters)[:, None]
    present = field.receiving.sum(axis=0, keepdims=True) > 0.5  # padding belongs to no cluster

    def step_towards(scores: Array, now: Array) -> Array:
        return _normalised(jnp.where(in_use, scores, NEVER)[None])[0][0] * present - now

    as_receiver = jnp.where(hard, _HARD * received, received + tied * sent)
    to_receive = step_towards(as_receiver, field.receiving)
    to_send = step_towards(sent + tied * received, field.sending)
    step = jnp.where(tied, _STEP_SIZE, 1).astype(sent.dtype)
    receiving, sending = field.receiving + step * to_receive, field.sending + step * to_send
    log_sending = in_float32(jnp.log, jnp.maximum(field.sending, 1e-30))
    expected = (field.sending * (sent - log_sending)).sum(dtype=widest())
    value = jnp.where(tied, expected, total(normaliser.sum(dtype=widest()), shares._axis))
    joint = jnp.where(tied, expected, field.joint)
    change = (jnp.abs(to_receive) + jnp.abs(to_send)).sum() / (4 * present.sum(dtype=sent.dtype))
    return Field(receiving, sending, alpha, params.connectivity, change, value, joint)


def _normalised(scores: Array) -> tuple[Array, Array]:
    """The softmax over the second axis, and its logsumexp."""
    top = scores.max(axis=1, keepdims=True)
    terms = in_float32(jnp.exp, scores - top)
    sums = terms.sum(axis=1, keepdims=True)
    return terms / sums, top + log(sums)


class Scales(NamedTuple):
    """The means and standard deviations by which edges and log-shares are standardised."""

    density: Float[Held, " layers"]  # of the known pairs
    mean_log: Float[Held, "layers nodes"]  # over each sender's edges
    spread: Float[Held, " layers"]  # of the log-shares about those means


def standardised_products(
    shares: Shares, scales: Scales, right: Thin, left: Thin
) -> tuple[Thin, Thin]:
    """Return X right and X' left, where X is each layer's standardised edges and log-shares."""
    dtype, n_nodes = shares._cells.dtype, total(real_senders(shares).sum(), shares._axis)
    mean_log = of_senders(shares, scales.mean_log)[:, None].astype(dtype)
    precision = (1 / jnp.maximum(scales.spread, 1e-3))[:, None, None].astype(dtype)
    density = scales.density[:, None, None]

    def unpack(cells: Array, layer: Array | slice) -> tuple[Array, Array]:
        logs = jnp.clip((cells - mean_log[layer]) * precision[layer], -OUTLIER, OUTLIER)
        edges, _, unknown = parts(cells)
        if shares._has_unknown:  # such a pair gets the mean, and so is 0 once that is taken away
            edges += unknown * density[layer].astype(dtype)
        return edges, jnp.where(cells <= 0, logs, 0)

    def standardise(edges: Array, logs: Array, thin: Array) -> Thin:
        floor = 1 / n_nodes  # keeps nearly empty and nearly full layers from dominating
        expected = density * (thin.sum(axis=2, keepdims=True) - thin)
        centred = (edges - expected) / jnp.sqrt(density * (1 - density) + floor)
        return jnp.stack([centred, logs / jnp.sqrt(density + floor)])

    sent = sum_over_receivers(shares, right[0], right[1], unpack=unpack)
    received = sum_over_senders(
        shares, of_senders(shares, left[0]), of_senders(shares, left[1]), unpack=unpack
    )
    return (
        standardise(of_nodes(shares, sent[0]), of_nodes(shares, sent[1]), right[0]),
        standardise(received[0], received[1], left[0]),
    )
