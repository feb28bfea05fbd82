"""Every node's possible moves at once, by matrix products.

A move from cluster a to b changes sender i's row by a constant, plus a multiple of log x where
there is an edge. Both depend on (a, b, i) but not on the node, so they can be tabulated.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum
from mdsbm_jax.kernels.paper.likelihood import (
    PairTerms,
    Parameters,
    joint_scores,
    layer_scores,
    logsumexp,
    pair_terms,
    row_scores,
    totals,
)
from mdsbm_jax.kernels.paper.moves import pair_change
from mdsbm_jax.kernels.paper.statistics import one_hot, statistics
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    of_nodes,
    of_senders,
    real_senders,
    sum_over_pairs,
)


def gain_bounds(
    shares: Shares,
    labels: Int[Array, " nodes"],
    params: Parameters,
    least_logs: Float[Array, "layers nodes"],
    objective: str,
    n_clusters: int | Array,
) -> tuple[Float[Array, "clusters nodes"], Float[Array, "clusters nodes"]]:
    """What each node would gain in each cluster, and a margin for the rounding in that.

    For `complete` the gains are exact. For `hybrid` they are upper bounds: each row's mixture is
    taken to follow its likeliest cluster, and the others are given their most favourable log x,
    which lies between the sender's `least_logs` and 0.
    """
    width = len(params.proportions)
    stats = statistics(shares, labels, width)
    terms = pair_terms(params)
    rows = row_scores(terms, stats)
    sums = totals(params.concentration, stats.edges)
    members = one_hot(labels, width)
    if objective == "hybrid":
        scores = layer_scores(params, rows)
        log_weights = scores - logsumexp(scores, axis=1)
    else:
        own = of_senders(shares, members)[None]
        log_weights = jnp.broadcast_to(jnp.where(own > 0, 0, NEVER), rows.shape)
    likeliest = jax.nn.one_hot(log_weights.argmax(axis=1), width, axis=1, dtype=rows.dtype)
    real = real_senders(shares)[None, None]
    least = of_senders(shares, least_logs)[:, None, None]
    new = PairTerms(*(x[..., None] for x in terms))  # layer, sender's cluster, new cluster, sender

    def leaving(cluster: Array, carry: Array) -> Array:
        old = PairTerms(*(lax.dynamic_slice_in_dim(x, cluster, 1, axis=2) for x in new))
        slopes = new.concentration - old.concentration
        slope = einsum("skb,ski->sbi", slopes[..., 0], likeliest)
        headroom = jnp.maximum((slopes - slope[:, None]) * least, 0)
        at_one = pair_change(jnp.zeros(()), sums[:, :, None], old, new) + headroom
        with_edge, without = (
            jnp.where(real, logsumexp(log_weights[:, :, None] + x, axis=1)[:, 0], 0)
            for x in (at_one, new.absent - old.absent)
        )
        summed = jnp.concatenate(sum_over_pairs(shares, with_edge - without, slope, without))
        gains, size = summed.sum(axis=0), jnp.abs(summed).sum(axis=0)
        return jnp.where((labels == cluster)[None, None], jnp.stack([gains, size]), carry)

    gains, size = lax.fori_loop(0, n_clusters, leaving, jnp.zeros((2, *members.shape), rows.dtype))
    if objective == "complete":
        sent = of_nodes(shares, joint_scores(params, rows))
        gains += sent - (sent * members).sum(axis=0, keepdims=True)
    return gains, 1 + 100 * jnp.finfo(shares._cells.dtype).eps * size
