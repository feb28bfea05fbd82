"""The sufficient statistics, the hybrid and complete log-likelihoods, and the E-step."""

from dataclasses import dataclass, field
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import NEVER, einsum, widest
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    n_receivers,
    of_senders,
    real_senders,
    sum_over_members,
    total,
)
from mdsbm_jax.kernels.special import lgamma, log

Blocks = Float[Array, "layers clusters clusters"]

_LEAST_PROBABILITY = 1e-30
"""Stands for a P or 1 - P of 0 inside a logarithm, so values and gradients stay finite."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statistics:
    """The sufficient statistics of a partition: what each sender i sends to each cluster h.

    Senders are the last axis, because that vectorises best. Below, e marks the edges, x holds the
    shares and c the labels.

    Attributes:
        edges: (S, K, n), `N[s, h, i] = sum_j e[s, i, j] [c_j = h]`.
        log_shares: (S, K, n), `L[s, h, i] = sum_j e[s, i, j] [c_j = h] log x[s, i, j]`.
        receivers: (K, n), M[h, i], the number of nodes in cluster h other than i.
        unknown: (S, K, n), U[s, h, i], how many of those nodes form an unknown pair with i. None if
            no pair is unknown.
    """

    edges: Float[Array, "layers clusters senders"]
    log_shares: Float[Array, "layers clusters senders"]
    receivers: Float[Array, "clusters senders"]
    _axis: str | None = field(default=None, metadata={"static": True})
    unknown: Float[Array, "layers clusters senders"] | None = None


def absences(stats: Statistics) -> Float[Array, "layers clusters senders"]:
    """Return M - N - U, the number of each sender's pairs that are known to have no edge."""
    without_edge = stats.receivers[None] - stats.edges
    return without_edge if stats.unknown is None else without_edge - stats.unknown


def statistics(shares: Shares, labels: Int[Array, " nodes"], n_clusters: int) -> Statistics:
    """Return the sufficient statistics of a partition.

    Args:
        shares: the network, from `prepare`.
        labels: (n,), the cluster of each node.
        n_clusters: K, which must be static under `jit`. It may exceed the labels in use.
    """
    chex.assert_shape(labels, (n_receivers(shares),), exception_type=ValueError)
    return soft_statistics(shares, one_hot(labels, n_clusters))


def soft_statistics(shares: Shares, membership: Float[Array, "clusters nodes"]) -> Statistics:
    """Return the expected statistics if node j is in h with probability membership[h, j]."""
    edges, logs, *unknown = sum_over_members(shares, membership)
    others = membership.sum(axis=1, keepdims=True) - of_senders(shares, membership)
    receivers = others * real_senders(shares)[None]
    return Statistics(edges, logs, receivers, shares._axis, *unknown)


def one_hot(labels: Int[Array, " nodes"], n_clusters: int) -> Float[Array, "clusters nodes"]:
    return (jnp.arange(n_clusters)[:, None] == labels[None]).astype(widest())


class Parameters(NamedTuple):
    """The parameters of the paper's model. In P and A, rows are the sending clusters.

    Attributes:
        proportions: (K,), theta, the probability of each cluster. A cluster whose proportion is 0
            is padding, and has no effect.
        connectivity: (S, K, K), P, the probability of an edge from one cluster to another.
        concentration: (S, K, K), A, the Dirichlet concentration of such an edge.
    """

    proportions: Float[Array, " clusters"]
    connectivity: Float[Array, "layers clusters clusters"]
    concentration: Float[Array, "layers clusters clusters"]


class PairTerms(NamedTuple):
    """The terms that one pair of nodes adds to its sender's log-density.

    A pair without an edge adds `absent`, and a pair with one adds `present` + (A - 1) log x.
    """

    absent: Float[Array, "layers clusters clusters"]  # log(1 - P)
    present: Float[Array, "layers clusters clusters"]  # log P - lgamma(A)
    concentration: Float[Array, "layers clusters clusters"]


def pair_terms(params: Parameters) -> PairTerms:
    chance, alpha = params.connectivity, params.concentration
    absent = jnp.log(jnp.maximum(1 - chance, _LEAST_PROBABILITY))
    return PairTerms(
        absent, jnp.log(jnp.maximum(chance, _LEAST_PROBABILITY)) - lgamma(alpha), alpha
    )


def log_proportions(params: Parameters) -> Float[Array, " clusters"]:
    used = params.proportions != 0
    return jnp.where(used, jnp.log(jnp.where(used, params.proportions, 1)), NEVER)


def totals(
    concentration: Blocks, edges: Float[Array, "layers clusters senders"]
) -> Float[Array, "layers clusters senders"]:
    """Return T[s, k, i] = sum_h A[s, k, h] N[s, h, i], the sum of a sender's concentrations.

    Where i sends nothing it is 1, so that lgamma(T) is 0.
    """
    sums = einsum("skh,shi->ski", concentration, edges)
    return sums + (sums == 0)


def row_scores(terms: PairTerms, stats: Statistics) -> Float[Array, "layers clusters senders"]:
    """Return the log-density of what i sends in layer s, if i were in cluster k.

    row[s, k, i] = sum_h (N log P + (M - N) log(1 - P) - N lgamma(A) + (A - 1) L) + lgamma(T)

    where M leaves out the unknown pairs.
    """
    n_layers, n_clusters, _ = stats.edges.shape
    chex.assert_shape(terms, (n_layers, n_clusters, n_clusters), exception_type=ValueError)
    return (
        einsum("skh,shi->ski", terms.absent, absences(stats))
        + einsum("skh,shi->ski", terms.present, stats.edges)
        + einsum("skh,shi->ski", terms.concentration - 1, stats.log_shares)
        + lgamma(totals(terms.concentration, stats.edges))
    )


def logsumexp(x: Array, axis: int) -> Array:
    """Return log(sum(exp(x))) along an axis, which is kept. `x` must be finite."""
    top = jax.lax.stop_gradient(x.max(axis=axis, keepdims=True))
    return top + log(jnp.exp(x - top).sum(axis=axis, keepdims=True))


def layer_scores(params: Parameters, rows: Array) -> Float[Array, "layers clusters senders"]:
    """log theta_k + row[s, k, i]: the terms of each layer's mixture."""
    return log_proportions(params)[None, :, None] + rows


def log_mixture(
    params: Parameters, rows: Array, members: Float[Array, "clusters senders"] | None = None
) -> Float[Array, "layers clusters senders"]:
    """Return the log of the weight that each cluster has in each row's likelihood.

    Under `complete`, pass the senders' `members`: a row then has its sender's cluster alone.
    """
    if members is not None:
        known = members + (members.sum(axis=0, keepdims=True) == 0)  # padding is in any cluster
        return jnp.broadcast_to(jnp.where(known[None] > 0, 0, NEVER), rows.shape)
    scores = layer_scores(params, rows)
    return scores - logsumexp(scores, axis=1)


def hybrid_of(params: Parameters, rows: Array, axis: str | None) -> Float[Array, ""]:
    """Return the hybrid log-likelihood, given the `row_scores`."""
    # A padding sender has rows of 0 and adds log(sum(theta)) = 0.
    return total(logsumexp(layer_scores(params, rows), axis=1).sum(), axis)


def joint_scores(params: Parameters, rows: Array) -> Float[Array, "clusters senders"]:
    """log theta_k + sum_s row[s, k, i]."""
    return log_proportions(params)[:, None] + rows.sum(axis=0)


def hybrid_log_likelihood(params: Parameters, stats: Statistics) -> Float[Array, ""]:
    """Return the paper's hybrid log-likelihood, which has one mixture for each layer.

    It is sum_s sum_i logsumexp_k (log theta_k + row[s, k, i]), where row[s, k, i] is the
    log-density of what node i sends in layer s if it is in cluster k.

    Args:
        params: theta, P and A.
        stats: the `statistics` of the receivers' labels.
    """
    return hybrid_of(params, row_scores(pair_terms(params), stats), stats._axis)


def complete_log_likelihood(
    params: Parameters, stats: Statistics, responsibilities: Float[Array, "nodes clusters"]
) -> Float[Array, ""]:
    """Return sum_i sum_k z[i, k] (log theta_k + sum_s row[s, k, i]).

    `row` is as in `hybrid_log_likelihood`. If z is the one-hot form of the labels behind `stats`,
    this is the exact joint log-likelihood of the labels and the network.

    Args:
        params: theta, P and A.
        stats: the `statistics` of the receivers' labels.
        responsibilities: (n, K), z, the probability that each sender is in each cluster.
    """
    chex.assert_shape(responsibilities, stats.receivers.shape[::-1], exception_type=ValueError)
    scores = joint_scores(params, row_scores(pair_terms(params), stats))
    return total((responsibilities.T * scores).sum(), stats._axis)


def e_step(params: Parameters, stats: Statistics) -> Float[Array, "nodes clusters"]:
    """Return the (n, K) responsibilities: each sender's posterior, from all layers together.

    z[i, k] is proportional to theta_k exp(sum_s row[s, k, i]), with `row` as in
    `hybrid_log_likelihood`.

    Args:
        params: theta, P and A.
        stats: the `statistics` of the receivers' labels.
    """
    return jax.nn.softmax(joint_scores(params, row_scores(pair_terms(params), stats)), axis=0).T
