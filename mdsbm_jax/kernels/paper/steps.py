"""The steps that the drivers compile. Each takes `(shares, settings, run, shared)`.

`run` belongs to one restart at one K and is batched by `vmap`; `shared` is the same for the whole
batch. Both are small: no step takes or returns anything with two axes of nodes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mdsbm_jax.kernels.paper.c_step import sweep
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    hybrid_of,
    joint_scores,
    pair_terms,
    row_scores,
)
from mdsbm_jax.kernels.paper.m_step import m_step
from mdsbm_jax.kernels.paper.mean_field import Field, mean_field_pass
from mdsbm_jax.kernels.paper.screen import gain_bounds
from mdsbm_jax.kernels.paper.spectral import Scales, standardised_products
from mdsbm_jax.kernels.paper.statistics import statistics
from mdsbm_jax.kernels.paper.tensor import Shares, of_nodes, of_senders, total

Partition = tuple[Array, Parameters, Array]  # labels, parameters, and the K inside the padding


class Settings(NamedTuple):
    """What is fixed at compile time."""

    objective: str
    solver: str
    window: int


def estimate(
    shares: Shares, settings: Settings, run: tuple[Array, Array, Array], shared: tuple[()]
) -> tuple[Parameters, Array, Array]:
    """The M-step, the next E-step, and the log-likelihoods between them.

    Those are `hybrid`, `complete` with the given responsibilities, and `complete` with the new.
    """
    labels, given, start = run
    stats = statistics(shares, labels, len(given))
    given = of_senders(shares, given)
    params = m_step(stats, given.T, start, solver=settings.solver)
    rows = row_scores(pair_terms(params), stats)
    scores = joint_scores(params, rows)
    z = jax.nn.softmax(scores, axis=0) * (shares._senders < len(labels))[None]
    complete = total((jnp.stack([given, z]) * scores[None]).sum(axis=(1, 2)), shares._axis)
    values = jnp.concatenate([hybrid_of(params, rows, shares._axis)[None], complete])
    return params, of_nodes(shares, z), values


def classify(
    shares: Shares, settings: Settings, run: Partition, span: tuple[Array, Array]
) -> tuple[Array, Array]:
    """The C-step for the nodes in `span`, and the sequential steps that it took."""
    order = jnp.arange(len(run[0]), dtype=jnp.int32)
    return sweep(shares, *run, order, *span, settings.objective, settings.window)


def screen(
    shares: Shares, settings: Settings, run: Partition, least_logs: Array
) -> tuple[Array, Array]:
    """Which nodes the C-step might move, and each node's chances given all the other labels."""
    labels, params, n_clusters = run
    gains, margin = gain_bounds(shares, labels, params, least_logs, settings.objective)
    clusters = jnp.arange(len(gains))[:, None]
    gains = jnp.where(clusters < n_clusters, gains, -jnp.inf)
    certain = (gains + margin < 0) | (clusters == labels[None])
    return ~certain.all(axis=0), jax.nn.softmax(gains, axis=0)


def relax(
    shares: Shares, settings: Settings, run: tuple[Field, Array, Array], passes: Array
) -> Field:
    """Some mean-field passes."""
    field, n_clusters, tied = run

    def one_pass(index: Array, field: Field) -> Field:
        return mean_field_pass(shares, field, n_clusters, tied, index % 2 == 0)

    return lax.fori_loop(0, passes, one_pass, field)


def project(
    shares: Shares, settings: Settings, run: tuple[Array, Array], scales: Scales
) -> tuple[Array, Array]:
    """Products with the standardised layers."""
    return standardised_products(shares, scales, *run)
