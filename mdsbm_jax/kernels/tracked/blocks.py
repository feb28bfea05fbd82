"""Blocks that evolve: each period's parameters are pulled towards those of all periods together.

A period's rate, Gamma rate and concentration are each the shared one times a factor, which has a
Gamma prior of mean 1. The strength of that prior is estimated for each table and kind of layer.
Where blocks stay the same, the periods then pool their evidence. Where they change, the labels need
not change to follow them.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from mdsbm_jax.constants import MAX_CONCENTRATION, MIN_CONCENTRATION
from mdsbm_jax.kernels.sized.parameters import BlockParameters, Sums, block_parameters
from mdsbm_jax.kernels.special import digamma, log

STRENGTHS = 2.0, 8.0, 32.0, 128.0, 512.0, 4096.0, 1e9
"""The candidates for the shape of a factor's prior, which is a number of edges."""

Table = Float[Array, "layers clusters clusters"]


class Evolved(NamedTuple):
    params: BlockParameters
    penalty: Float[Array, ""]  # what integrating the factors out takes off the log-likelihood


def evolving_blocks(sums: Sums, kinds: Int[Array, " layers"], n_kinds: int) -> Evolved:
    """The parameters of every layer. Those of one kind are the same layer in different periods."""

    def by_kind(x: Array) -> Array:
        return jnp.zeros((n_kinds, *x.shape[1:]), x.dtype).at[kinds].add(x)

    def factors(count: Table, expected: Table) -> tuple[Table, Array]:
        """For the likelihood count log(f) - expected (f - 1), by Laplace's method in log(f)."""
        strengths = jnp.array(STRENGTHS, count.dtype)[:, None, None, None]
        count, expected = count[None], expected[None]
        excess = (count - expected) / (expected + strengths)
        logs = log(1 + excess)
        costs = strengths * (excess - logs) + log(1 + count / strengths) / 2
        evidence = (count * logs - expected * excess - costs).sum(axis=(2, 3))
        chosen = by_kind(evidence.T).argmax(axis=1)[kinds], jnp.arange(len(kinds))
        return 1 + excess[chosen], costs[chosen].sum()

    rate, shape, log_weight = (x[kinds] for x in block_parameters(Sums(*map(by_kind, sums))))
    of_rate, first = factors(sums.ties, sums.exposure * rate)
    of_weight, second = factors(shape * sums.edges, shape * sums.weights * jnp.exp(-log_weight))
    log_weight -= log(of_weight)
    # The same form has the slope of the concentration's likelihood, and nearly its curvature.
    gaps = sums.weights * jnp.exp(-log_weight) + sums.edges * (log_weight - 1) - sums.logs
    information = sums.edges * (1 + shape) / (1 + 2 * shape)
    slope = shape * (sums.edges * (log(shape) - digamma(shape)) - gaps)
    of_shape, third = factors(information, jnp.maximum(information - slope, 0))
    shape = jnp.clip(shape * of_shape, MIN_CONCENTRATION, MAX_CONCENTRATION)
    return Evolved(BlockParameters(rate * of_rate, shape, log_weight), first + second + third)
