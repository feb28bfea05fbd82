"""The statistics through which the tensor enters every likelihood."""

from dataclasses import dataclass, field

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.kernels.arithmetic import widest
from mdsbm_jax.kernels.paper.tensor import Shares, of_senders, sum_over_receivers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statistics:
    """What each sender i sends to each cluster h. Senders are the last axis, which vectorises.

    Attributes:
        edges: N[s, h, i] = sum_j e[s, i, j] [c_j = h]
        log_shares: L[s, h, i] = sum_j e[s, i, j] [c_j = h] log x[s, i, j]
        receivers: M[h, i] = size of h - [c_i = h]
    """

    edges: Float[Array, "layers clusters senders"]
    log_shares: Float[Array, "layers clusters senders"]
    receivers: Float[Array, "clusters senders"]
    _axis: str | None = field(default=None, metadata={"static": True})


def statistics(shares: Shares, labels: Int[Array, " nodes"], n_clusters: int) -> Statistics:
    """The statistics of a partition. `n_clusters` is static, and may exceed the labels in use."""
    chex.assert_shape(labels, shares._cells.shape[1:2], exception_type=ValueError)
    return soft_statistics(shares, one_hot(labels, n_clusters))


def soft_statistics(shares: Shares, membership: Float[Array, "clusters nodes"]) -> Statistics:
    """The expected statistics, where node j is in cluster h with chance membership[h, j]."""
    n_layers, n_nodes, _ = shares._cells.shape
    in_layers = jnp.broadcast_to(membership, (n_layers, *membership.shape))
    edges, log_shares = sum_over_receivers(shares, in_layers, in_layers)
    others = membership.sum(axis=1, keepdims=True) - of_senders(shares, membership)
    return Statistics(edges, log_shares, others * (shares._senders < n_nodes)[None], shares._axis)


def one_hot(labels: Int[Array, " nodes"], n_clusters: int) -> Float[Array, "clusters nodes"]:
    return (jnp.arange(n_clusters)[:, None] == labels[None]).astype(widest())
