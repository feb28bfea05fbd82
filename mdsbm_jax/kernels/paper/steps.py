"""The paper's model as steps that the runtime can batch and compile, each with its needs."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.paper.c_step import gain_bounds, sweep
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    Statistics,
    hybrid_of,
    joint_scores,
    pair_terms,
    row_scores,
    statistics,
)
from mdsbm_jax.kernels.paper.m_step import m_step
from mdsbm_jax.kernels.paper.starts import Field, Scales, mean_field_pass, standardised_products
from mdsbm_jax.kernels.paper.tensor import Shares, of_nodes, of_senders, real_senders, total
from mdsbm_jax.kernels.step import Held, Needs, Step

_CACHED_ELEMENTS = 2**20  # a window pays on a CPU only while it stays in cache
_MANY_LAYERS = 16  # among more, some nearly empty one usually takes ten times the steps of the rest
_LARGE_CELLS = 1e7  # from which quicker code is worth its longer compiling


class Given(NamedTuple):
    labels: Int[Held, " nodes"]
    memberships: Float[Held, "clusters nodes"]  # of the senders
    concentration: Float[Held, "layers clusters clusters"]  # a first guess


class Estimate(NamedTuple):
    params: Parameters
    responsibilities: Float[Held, "clusters nodes"]  # from an E-step on those parameters
    hybrid: Float[Held, ""]
    joint: Float[Held, ""]  # `complete`, with the given memberships
    complete: Float[Held, ""]  # with the responsibilities


class Partition(NamedTuple):
    labels: Int[Held, " nodes"]
    params: Parameters
    n_clusters: Int[Held, ""]  # inside the padding


class Span(NamedTuple):
    begin: Int[Held, ""]
    end: Int[Held, ""]


class Swept(NamedTuple):
    labels: Int[Held, " nodes"]
    steps: Int[Held, ""]  # sequential ones


class Screened(NamedTuple):
    doubtful: Bool[Held, " nodes"]  # the C-step might move these
    chances: Float[Held, "clusters nodes"]  # given all the other labels


class Relaxing(NamedTuple):
    field: Field
    n_clusters: Int[Held, ""]
    tied: Bool[Held, ""]  # whether a node's label and responsibilities are one


class Sides(NamedTuple):
    """Thin matrices for X and for its transpose, or their products with them."""

    right: Float[Held, "2 layers columns nodes"]
    left: Float[Held, "2 layers columns nodes"]


def estimate(
    shares: Shares, given: Given, shared: tuple[()], *, solver: str, by_layer: bool = False
) -> Estimate:
    """The M-step, the next E-step, and the log-likelihoods between them."""
    stats = statistics(shares, given.labels, len(given.memberships))
    old = of_senders(shares, given.memberships)
    params = (_m_step_by_layer if by_layer else m_step)(
        stats, old.T, given.concentration, solver=solver
    )
    rows = row_scores(pair_terms(params), stats)
    scores = joint_scores(params, rows)
    z = jax.nn.softmax(scores, axis=0) * real_senders(shares)[None]
    joint, complete = total((jnp.stack([old, z]) * scores[None]).sum(axis=(1, 2)), shares._axis)
    hybrid = hybrid_of(params, rows, shares._axis)
    return Estimate(params, of_nodes(shares, z), hybrid, joint, complete)


def _m_step_by_layer(stats: Statistics, z: Array, start: Array, *, solver: str) -> Parameters:
    """The same M-step, in which a layer that needs many Newton steps holds up no other."""

    def one(layer: tuple[Array, Array, Array | None, Array]) -> Parameters:
        edges, logs, unknown, alpha = jax.tree.map(lambda x: x[None], layer)
        here = replace(stats, edges=edges, log_shares=logs, unknown=unknown)
        return m_step(here, z, alpha, solver=solver)

    found = lax.map(one, (stats.edges, stats.log_shares, stats.unknown, start))
    return Parameters(found.proportions[0], found.connectivity[:, 0], found.concentration[:, 0])


def classify(shares: Shares, run: Partition, span: Span, *, objective: str, window: int) -> Swept:
    """The C-step for the nodes in `span`."""
    order = jnp.arange(len(run.labels), dtype=jnp.int32)
    return Swept(*sweep(shares, *run, order, *span, objective, window))


def screen(shares: Shares, run: Partition, least_logs: Array, *, objective: str) -> Screened:
    gains, margin = gain_bounds(
        shares, run.labels, run.params, least_logs, objective, run.n_clusters
    )
    clusters = jnp.arange(len(gains))[:, None]
    gains = jnp.where(clusters < run.n_clusters, gains, -jnp.inf)
    certain = (gains + margin < 0) | (clusters == run.labels[None])
    return Screened(~certain.all(axis=0), jax.nn.softmax(gains, axis=0))


def relax(shares: Shares, run: Relaxing, passes: Array) -> Field:
    """Some mean-field passes."""

    def one_pass(index: Array, field: Field) -> Field:
        return mean_field_pass(shares, field, run.n_clusters, run.tied)

    return lax.fori_loop(0, passes, one_pass, run.field)


def project(shares: Shares, thin: Sides, scales: Scales) -> Sides:
    """Products with the standardised layers."""
    return Sides(*standardised_products(shares, scales, thin.right, thin.left))


def estimate_step(shares: Shares, width: int, solver: str, on_cpu: bool) -> Step:
    by_layer = on_cpu and solver == "newton" and len(shares._cells) > _MANY_LAYERS
    settings = ("solver", solver), ("by_layer", by_layer)
    return Step(estimate, _needs(shares, width), settings, _is_large(shares))


def classify_step(
    shares: Shares, width: int, objective: str, window: int, must_stay_in_cache: bool
) -> Step:
    """`window` is the number of nodes to score at once, where the memory allows it."""
    needs = _needs(shares, width)
    elements = needs.elements * (width if objective == "hybrid" else 1)
    if must_stay_in_cache and window * elements > _CACHED_ELEMENTS:
        window = 1
    needs = needs._replace(elements=elements, window=min(window, shares._cells.shape[1]))
    return Step(classify, needs, (("objective", objective),), favours_running=True)


def screen_step(shares: Shares, width: int, objective: str) -> Step:
    return Step(screen, _needs(shares, width), (("objective", objective),), _is_large(shares))


def relax_step(shares: Shares, width: int) -> Step:
    return Step(relax, _needs(shares, width, squared=0), (), _is_large(shares))


def project_step(shares: Shares, rank: int) -> Step:
    n_layers, n, _ = shares._cells.shape
    needs = _needs(shares, rank)._replace(run_bytes=128 * n_layers * n * rank, batches=False)
    return Step(project, needs, (), _is_large(shares))


def _is_large(shares: Shares) -> bool:
    return shares._cells.size > _LARGE_CELLS


def _needs(shares: Shares, width: int, squared: int = 4) -> Needs:
    """A run holds a few dozen statistics, and `squared` with one more axis of clusters. A batch
    shares the parts of one tile of the tensor, and that tile unless it is the whole.
    """
    cells = shares._cells
    n_layers, n, n_senders = cells.sharding.shard_shape(cells.shape)
    statistic = n_layers * n_senders * width
    tile = min(n_layers * n * n_senders, max(shares._tile_cells, n_senders))
    run_bytes = 8 * statistic * (squared * width + 24) + 64 * n * width
    copies = 2 + shares._has_unknown + (tile < n_layers * n * n_senders)
    return Needs(statistic, run_bytes, copies * cells.dtype.itemsize * tile)
