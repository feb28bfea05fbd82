"""The M-step."""

import chex
import jax.numpy as jnp
from jaxtyping import Array, Float

from mdsbm_jax.errors import require_choice
from mdsbm_jax.kernels.arithmetic import einsum
from mdsbm_jax.kernels.paper import concentration
from mdsbm_jax.kernels.paper.concentration import Blocks
from mdsbm_jax.kernels.paper.likelihood import Parameters
from mdsbm_jax.kernels.paper.statistics import Statistics, absences
from mdsbm_jax.kernels.paper.tensor import total

_SOLVERS = {"newton": concentration.newton, "lbfgs": concentration.lbfgs}


def m_step(
    stats: Statistics,
    responsibilities: Float[Array, "nodes clusters"],
    start: Blocks | None = None,
    *,
    solver: str = "newton",
) -> Parameters:
    """The parameters that maximise `complete_log_likelihood`.

    theta_k = sum_i z[i, k] / n, and P[s, k, h] = sum_i z[i, k] N[s, h, i] / sum_i z[i, k] M[h, i].
    A is found by `solver`, "newton" or "lbfgs", from `start` (1 by default). A block with no
    pairs gets its layer's density as P, and a block with no edges gets 1 as A.
    """
    require_choice("solver", solver, _SOLVERS)
    chex.assert_shape(responsibilities, stats.receivers.shape[::-1], exception_type=ValueError)
    z = responsibilities.T.astype(stats.edges.dtype)
    chance = connectivity(stats, z)
    start = jnp.ones_like(chance) if start is None else start.astype(chance.dtype)
    alpha = _SOLVERS[solver](concentration.objective(stats, z), start)
    return Parameters(proportions(stats, z), chance, alpha)


def proportions(stats: Statistics, z: Float[Array, "clusters senders"]) -> Array:
    sizes = total(z.sum(axis=1), stats._axis)
    return sizes / sizes.sum()


def connectivity(
    stats: Statistics, z: Float[Array, "clusters senders"], prior_pairs: float = 0.0
) -> Blocks:
    """P, pulled towards the layer's density by `prior_pairs` imagined pairs in each block."""
    # Absences are summed on their own, so that a full block has a P of exactly 1.
    present, absent = (
        total(einsum("ki,shi->skh", z, x), stats._axis)
        for x in (stats.edges, jnp.maximum(absences(stats), 0))
    )
    pairs = present + absent
    known = jnp.maximum(pairs.sum(axis=(1, 2), keepdims=True), 1e-30)  # a whole layer may not be
    density = present.sum(axis=(1, 2), keepdims=True) / known
    prior = jnp.where(pairs > 0, prior_pairs, 1)
    return (present + prior * density) / (pairs + prior)
