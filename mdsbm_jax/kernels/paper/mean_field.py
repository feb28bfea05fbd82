"""Mean-field passes: every node is updated at once, by matrix products alone.

They only propose starts, so they may approximate: lgamma(T) is linearised in the receiver's term.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from mdsbm_jax.kernels.arithmetic import NEVER, einsum
from mdsbm_jax.kernels.paper import concentration
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    joint_scores,
    layer_scores,
    pair_terms,
    roughly,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.m_step import connectivity, proportions
from mdsbm_jax.kernels.paper.statistics import soft_statistics
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    of_nodes,
    of_senders,
    real_senders,
    sum_over_pairs,
    total,
)
from mdsbm_jax.kernels.special import digamma, log
from mdsbm_jax.kernels.step import Held

_STEP = 0.7  # full steps make simultaneous updates oscillate, where they are tied


class Field(NamedTuple):
    receiving: Float[Held, "clusters nodes"]  # soft labels
    sending: Float[Held, "clusters nodes"]  # responsibilities
    concentration: Float[Held, "layers clusters clusters"]
    connectivity: Float[Held, "layers clusters clusters"]  # of the last pass, which reads none
    change: Float[Held, ""]  # the share of the nodes that the last pass wanted to move
    value: Float[Held, ""]  # roughly the objective before that pass, for ranking starts


def mean_field_pass(
    shares: Shares, field: Field, n_clusters: Array, tied: Bool[Array, ""]
) -> Field:
    """Update the parameters, and then the memberships.

    Tied, a node has one membership, from what it sends and receives: this climbs `complete`.
    Untied, its label follows what it receives and its responsibilities what it sends, which
    imitates the paper's iteration on `hybrid`.
    """
    stats = soft_statistics(shares, field.receiving)
    z = of_senders(shares, field.sending)
    alpha = concentration.rough_step(concentration.objective(stats, z), field.concentration)
    params = Parameters(proportions(stats, z), connectivity(stats, z, 1.0), alpha)
    terms = pair_terms(params)
    rows = row_scores(terms, stats)

    by_layer, normaliser = _normalised(layer_scores(params, rows))
    weights = jnp.where(tied, z[None], by_layer * real_senders(shares)[None, None])
    slope = weights * roughly(digamma, totals(alpha, stats.edges))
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

    scores = jnp.stack([received + tied * sent, sent + tied * received])
    in_use = (jnp.arange(len(params.proportions)) < n_clusters)[None, :, None]
    now = jnp.stack([field.receiving, field.sending])
    present = now.sum(axis=1, keepdims=True)  # 1 for a node, and 0 for padding
    wanted = _normalised(jnp.where(in_use, scores, NEVER))[0] * present - now
    receiving, sending = now + jnp.where(tied, _STEP, 1) * wanted
    surprise = roughly(jnp.log, jnp.maximum(field.sending, 1e-30))
    expected = (field.sending * (sent - surprise)).sum()
    value = jnp.where(tied, expected, total(normaliser.sum(), shares._axis))
    change = jnp.abs(wanted).sum() / (2 * present.sum())
    return Field(receiving, sending, alpha, params.connectivity, change, value)


def _normalised(scores: Array) -> tuple[Array, Array]:
    """The softmax over the second axis, and its logsumexp."""
    top = scores.max(axis=1, keepdims=True)
    terms = roughly(jnp.exp, scores - top)
    sums = terms.sum(axis=1, keepdims=True)
    return terms / sums, top + log(sums)
