"""Mean-field passes: every node is updated at once, by matrix products alone.

They only propose starts, so they may approximate: lgamma(T) is linearised in the receiver's term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from mdsbm_jax.kernels.arithmetic import NEVER, einsum
from mdsbm_jax.kernels.paper import concentration
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    joint_scores,
    layer_scores,
    logsumexp,
    pair_terms,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.m_step import connectivity, proportions
from mdsbm_jax.kernels.paper.statistics import soft_statistics
from mdsbm_jax.kernels.paper.tensor import Shares, of_nodes, of_senders, sum_over_pairs, total
from mdsbm_jax.kernels.special import digamma, log
from mdsbm_jax.kernels.step import Held

_STEP = 0.7  # full steps make simultaneous updates oscillate


class Field(NamedTuple):
    receiving: Float[Held, "clusters nodes"]  # soft labels
    sending: Float[Held, "clusters nodes"]  # responsibilities
    concentration: Float[Held, "layers clusters clusters"]
    change: Float[Held, ""]  # the share of the nodes that the last pass wanted to move
    value: Float[Held, ""]  # roughly the objective before that pass, for ranking starts


def mean_field_pass(
    shares: Shares, field: Field, n_clusters: Array, tied: Bool[Array, ""], refit: Bool[Array, ""]
) -> Field:
    """Update the parameters (A only if `refit`, as it costs most), then the memberships.

    Tied, a node has one membership, from what it sends and receives: this climbs `complete`.
    Untied, its label follows what it receives and its responsibilities what it sends, which
    imitates the paper's iteration on `hybrid`.
    """
    stats = soft_statistics(shares, field.receiving)
    z = of_senders(shares, field.sending)

    def newton_step(alpha: Array) -> Array:
        task = concentration.problem(stats, z)
        _, gradient = concentration.value_and_gradient(task, alpha)
        return concentration.advance(alpha, concentration.newton_direction(task, alpha, gradient))

    alpha = lax.cond(refit, newton_step, lambda alpha: alpha, field.concentration)
    params = Parameters(proportions(stats, z), connectivity(stats, z, 1.0), alpha)
    terms = pair_terms(params)
    rows = row_scores(terms, stats)

    mixture = layer_scores(params, rows)
    normaliser = logsumexp(mixture, axis=1)
    by_layer = jnp.exp(mixture - normaliser)
    weights = jnp.where(tied, z[None], by_layer * z.sum(axis=0)[None, None])
    slope = weights * digamma(totals(alpha, stats.edges))
    per_edge = einsum("skh,ski->shi", terms.present - terms.absent, weights) + einsum(
        "skh,ski->shi", alpha, slope
    )
    per_log, per_pair = (einsum("skh,ski->shi", x, weights) for x in (alpha - 1, terms.absent))
    received = sum(x.sum(axis=0) for x in sum_over_pairs(shares, per_edge, per_log, per_pair))
    sent = of_nodes(shares, joint_scores(params, rows))

    scores = jnp.stack([received + tied * sent, sent + tied * received])
    in_use = (jnp.arange(len(params.proportions)) < n_clusters)[None, :, None]
    now = jnp.stack([field.receiving, field.sending])
    wanted = jax.nn.softmax(jnp.where(in_use, scores, NEVER), axis=1) - now
    receiving, sending = now + _STEP * wanted
    expected = (field.sending * (sent - log(jnp.maximum(field.sending, 1e-30)))).sum()
    value = jnp.where(tied, expected, total(normaliser.sum(), shares._axis))
    return Field(receiving, sending, alpha, jnp.abs(wanted).sum() / (4 * now.shape[2]), value)
