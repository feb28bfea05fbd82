"""A network as a list of edges, and its exact log-likelihood under the size-corrected model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.ops import segment_max, segment_sum
from jaxtyping import Array, Float, Int

from mdsbm_jax.errors import InputError
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.sized.scoring import chance
from mdsbm_jax.kernels.special import lgamma
from mdsbm_jax.kernels.step import Held


class EdgeList(NamedTuple):
    """A network as its edges, each listed once, with a positive weight and no self-loop.

    Attributes:
        layer: the layer of each edge, counting from 0.
        source: its sender, counting from 0.
        target: its receiver.
        weight: its weight. Only its share of the sender's total in that layer matters.
        unknown: (3, pairs), the layers, sources and targets of any pairs that were not observed.
    """

    layer: Int[Held, " edges"]
    source: Int[Held, " edges"]
    target: Int[Held, " edges"]
    weight: Float[Held, " edges"]
    unknown: Int[Held, "3 pairs"] | None = None


class Parameters(NamedTuple):
    """The parameters of the size-corrected model. All are positive, and the rows of a block send.

    Attributes:
        proportions: (K,), theta, the chance that a node is in each cluster.
        rate: (S, K, K), Omega, the rate of ties between two clusters.
        concentration: (S, K, K), A, how evenly their edges carry their weight.
        block_weight: (S, K, K), 1 / r, how much their edges carry.
        sending: (S, n), a, how readily each node makes ties.
        receiving: (S, n), b, how readily it gets them.
        pull: (S, n), 1 / v, how much weight it attracts along a tie.
    """

    proportions: Float[Array, " clusters"]
    rate: Float[Array, "layers clusters clusters"]
    concentration: Float[Array, "layers clusters clusters"]
    block_weight: Float[Array, "layers clusters clusters"]
    sending: Float[Array, "layers nodes"]
    receiving: Float[Array, "layers nodes"]
    pull: Float[Array, "layers nodes"]


def log_likelihood(
    params: Parameters,
    edges: EdgeList,
    labels: Int[Array, " nodes"],
    covariates: Float[Array, "covariates nodes nodes"] | None = None,
    coefficients: Float[Array, "layers 2 covariates"] | None = None,
) -> Array:
    """The joint log-density of the labels, the edges and the shares.

    A pair has an edge with chance 1 - exp(-a[i] b[j] Omega). With rho = A r v[j] and T = sum A,
    a sender's shares x have the scaled Dirichlet density

        lgamma(T) + sum_j (A log rho - lgamma(A) + (A - 1) log x) - T log sum_j rho x

    It makes no array of pairs, unless it is given `covariates`. These multiply a pair's rate by
    exp(beta . covariates[:, i, j]), and divide its rho by the same with gamma. `coefficients` holds
    each layer's beta and then its gamma.
    """
    params, labels = Parameters(*map(jnp.asarray, params)), jnp.asarray(labels)
    n_layers, n = params.sending.shape

    offsets = None
    if covariates is not None and coefficients is not None:
        offsets = einsum("stp,pij->tsij", coefficients, covariates)
    elif covariates is not None or coefficients is not None:
        raise InputError("Give both `covariates` and their `coefficients`, or neither.")

    def rates(layer: Array, source: Array, target: Array) -> Array:
        sizes = params.sending[layer, source] * params.receiving[layer, target]
        sizes *= 1 if offsets is None else jnp.exp(offsets[0, layer, source, target])
        return sizes * params.rate[layer, labels[source], labels[target]]

    if offsets is None:
        members = jnp.eye(len(params.proportions), dtype=params.rate.dtype)[labels].T
        a, b = (einsum("sn,kn->sk", x, members) for x in (params.sending, params.receiving))
        loops = params.sending * params.receiving * params.rate[:, labels, labels]
        all_pairs = einsum("sk,skh,sh->", a, params.rate, b) - loops.sum()
    else:
        every = rates(*jnp.indices((n_layers, n, n), sparse=True))
        all_pairs = jnp.where(jnp.eye(n, dtype=bool)[None], 0, every).sum()
    if edges.unknown is not None:
        all_pairs -= rates(*edges.unknown).sum()
    rate = rates(edges.layer, edges.source, edges.target)
    ties = (rate + jnp.log(chance(rate))).sum() - all_pairs

    row, block = (
        edges.layer * n + edges.source,
        (edges.layer, labels[edges.source], labels[edges.target]),
    )

    def log_row_sum(logs: Array) -> Array:
        top = segment_max(logs, row, n_layers * n)[row]
        return top + jnp.log(segment_sum(jnp.exp(logs - top), row, n_layers * n)[row])

    alpha, log_x = params.concentration[block], jnp.log(edges.weight)
    log_x -= log_row_sum(log_x)
    log_rho = jnp.log(alpha / (params.block_weight[block] * params.pull[edges.layer, edges.target]))
    log_rho -= 0 if offsets is None else offsets[1, edges.layer, edges.source, edges.target]
    terms = alpha * (log_rho + log_x - log_row_sum(log_rho + log_x)) - lgamma(alpha) - log_x
    total = segment_sum(alpha, row, n_layers * n)
    shares = terms.sum() + lgamma(total + (total == 0)).sum()
    return jnp.log(params.proportions[labels]).sum() + ties + shares
