"""The statistics through which the tensor enters every likelihood."""

from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.paper.tensor import Shares, of_senders, real_senders, sum_over_receivers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statistics:
    """What each sender i sends to each cluster h. Senders are the last axis, which vectorises.

    Attributes:
        edges: N[s, h, i] = sum_j e[s, i, j] [c_j = h]
        log_shares: L[s, h, i] = sum_j e[s, i, j] [c_j = h] log x[s, i, j]
        receivers: M[h, i] = size of h - [c_i = h]
        unknown: U[s, h, i], those of them whose pair with i is unknown. None if no pair is.
    """

    edges: Float[Array, "layers clusters senders"]
    log_shares: Float[Array, "layers clusters senders"]
    receivers: Float[Array, "clusters senders"]
    _axis: str | None = field(default=None, metadata={"static": True})
    unknown: Float[Array, "layers clusters senders"] | None = None


def absences(stats: Statistics) -> Float[Array, "layers clusters senders"]:
    """The pairs that are known to have no edge."""
    without_edge = stats.receivers[None] - stats.edges
    return without_edge if stats.unknown is None else without_edge - stats.unknown


def statistics(shares: Shares, labels: Int[Array, " nodes"], n_clusters: int) -> Statistics:
    """The statistics of a partition. `n_clusters` is static, and may exceed the labels in use."""
    chex.assert_shape(labels, shares._cells.shape[1:2], exception_type=ValueError)
    return soft_statistics(shares, one_hot(labels, n_clusters))


def soft_statistics(shares: Shares, membership: Float[Array, "clusters nodes"]) -> Statistics:
    """The expected statistics, where node j is in cluster h with chance membership[h, j]."""
    in_layers = jnp.broadcast_to(membership, (len(shares._cells), *membership.shape))
    edges, logs, *unknown = sum_over_receivers(shares, *[in_layers] * (2 + shares._has_unknown))
    others = membership.sum(axis=1, keepdims=True) - of_senders(shares, membership)
    receivers = others * real_senders(shares)[None]
    return Statistics(edges, logs, receivers, shares._axis, *unknown)


def one_hot(labels: Int[Array, " nodes"], n_clusters: int) -> Float[Array, "clusters nodes"]:
    return (jnp.arange(n_clusters)[:, None] == labels[None]).astype(widest())
