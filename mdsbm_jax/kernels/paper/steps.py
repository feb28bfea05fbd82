"""The kernels of the paper's model, wrapped as steps that the runtime can batch and compile."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mdsbm_jax.kernels.paper.c_step import gain_bounds, sweep
from mdsbm_jax.kernels.paper.gains import Scores, exact_gains
from mdsbm_jax.kernels.paper.likelihood import (
    Parameters,
    Statistics,
    hybrid_of,
    joint_scores,
    pair_terms,
    row_scores,
    statistics,
    totals,
)
from mdsbm_jax.kernels.paper.m_step import m_step
from mdsbm_jax.kernels.paper.starts import Field, Scales, mean_field, standardised_products
from mdsbm_jax.kernels.paper.tensor import (
    Shares,
    lists_edges,
    n_receivers,
    of_nodes,
    of_senders,
    real_senders,
    total,
)
from mdsbm_jax.kernels.step import Held, Needs, Step

_CACHED_ELEMENTS = 2**20  # on a CPU, scoring nodes together helps only if they fit in cache
# With more layers than this, a nearly empty one usually needs ten times the others' Newton steps.
_MANY_LAYERS = 16
_LARGE_CELLS = 1e7  # above this many cells, faster code is worth a longer compilation


class Given(NamedTuple):
    """The input of `estimate`: a partition, the senders' memberships, and earlier parameters."""

    labels: Int[Held, " nodes"]
    memberships: Float[Held, "clusters nodes"]  # of the senders
    params: Parameters  # whose A is the first guess


class Estimate(NamedTuple):
    """The output of `estimate`: parameters, responsibilities and four log-likelihoods."""

    params: Parameters
    responsibilities: Float[Held, "clusters nodes"]  # from an E-step on those parameters
    hybrid: Float[Held, ""]
    joint: Float[Held, ""]  # `complete`, with the given memberships
    complete: Float[Held, ""]  # with the responsibilities
    before: Float[Held, ""]  # `hybrid`, with the earlier parameters
    scores: Scores | None  # if the gains will be wanted


class Partition(NamedTuple):
    """The input of the C-step: labels and the parameters that stay fixed during it."""

    labels: Int[Held, " nodes"]
    params: Parameters
    n_clusters: Int[Held, ""]  # the clusters in use, without the padding


class Scored(NamedTuple):
    """The input of `gains`: a `Partition`, and what `estimate` has kept of it."""

    partition: Partition
    scores: Scores


class Span(NamedTuple):
    """The nodes that a C-step visits: from `begin` up to but not including `end`."""

    begin: Int[Held, ""]
    end: Int[Held, ""]


class Swept(NamedTuple):
    """The output of the C-step: the new labels, and the number of sequential steps taken."""

    labels: Int[Held, " nodes"]
    steps: Int[Held, ""]


class Screened(NamedTuple):
    """The output of `screen`: the nodes that might move, and their conditional probabilities."""

    doubtful: Bool[Held, " nodes"]  # the C-step might move these
    chances: Float[Held, "clusters nodes"]  # given all the other labels


class Relaxing(NamedTuple):
    """The input of `relax`: a mean-field state, and the most passes of each kind."""

    field: Field
    n_clusters: Int[Held, ""]
    passes: Int[Held, " 3"]  # as for `mean_field`


class Sides(NamedTuple):
    """Thin matrices for X and for its transpose, or their products with them."""

    right: Float[Held, "2 layers columns nodes"]
    left: Float[Held, "2 layers columns nodes"]


def estimate(
    shares: Shares,
    given: Given,
    shared: tuple[()],
    *,
    solver: str,
    by_layer: bool = False,
    keeps_scores: bool = False,
) -> Estimate:
    """Run an M-step and the next E-step, and compute the log-likelihoods of the new parameters."""
    stats = statistics(shares, given.labels, len(given.memberships))
    old = of_senders(shares, given.memberships)
    params = (_m_step_by_layer if by_layer else m_step)(
        stats, old.T, given.params.concentration, solver=solver
    )
    rows = row_scores(pair_terms(params), stats)
    scores = joint_scores(params, rows)
    z = jax.nn.softmax(scores, axis=0) * real_senders(shares)[None]
    joint, complete = total((jnp.stack([old, z]) * scores[None]).sum(axis=(1, 2)), shares._axis)
    hybrid = hybrid_of(params, rows, shares._axis)
    before = hybrid_of(given.params, row_scores(pair_terms(given.params), stats), shares._axis)
    kept = None
    if keeps_scores:
        kept = Scores(
            *(of_nodes(shares, x) for x in (rows, totals(params.concentration, stats.edges)))
        )
    return Estimate(params, of_nodes(shares, z), hybrid, joint, complete, before, kept)


def _m_step_by_layer(stats: Statistics, z: Array, start: Array, *, solver: str) -> Parameters:
    """Run the M-step one layer at a time, so that a slowly converging layer delays no other."""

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
    """Find the nodes that a C-step might move, by bounding the gains of all moves at once."""
    gains, margin = gain_bounds(
        shares, run.labels, run.params, least_logs, objective, run.n_clusters
    )
    clusters = jnp.arange(len(gains))[:, None]
    gains = jnp.where(clusters < run.n_clusters, gains, -jnp.inf)
    certain = (gains + margin < 0) | (clusters == run.labels[None])
    return Screened(~certain.all(axis=0), jax.nn.softmax(gains, axis=0))


def gains(shares: Shares, run: Scored, doubt: Array, *, objective: str, tile: int) -> Array:
    """The gain of moving each node to each cluster, as (clusters, nodes)."""
    return exact_gains(shares, *run.partition, run.scores, objective, tile, doubt)


def relax(shares: Shares, run: Relaxing, shared: tuple[()]) -> Field:
    """Run mean-field passes, and return the last state."""
    return mean_field(shares, *run)


def project(shares: Shares, thin: Sides, scales: Scales) -> Sides:
    """Multiply thin matrices by the standardised layers, and by their transposes."""
    return Sides(*standardised_products(shares, scales, thin.right, thin.left))


def estimate_step(
    shares: Shares, width: int, solver: str, on_cpu: bool, keeps_scores: bool
) -> Step:
    by_layer = on_cpu and solver == "newton" and len(shares._cells) > _MANY_LAYERS
    settings = ("solver", solver), ("by_layer", by_layer), ("keeps_scores", keeps_scores)
    return Step(estimate, _needs(shares, width), settings, on_one_core=not _is_large(shares))


def classify_step(
    shares: Shares, width: int, objective: str, window: int, must_stay_in_cache: bool
) -> Step:
    """Return the C-step, which scores up to `window` nodes at once if memory allows."""
    needs = _needs(shares, width)
    elements = needs.elements * (width if objective == "hybrid" else 1)
    if must_stay_in_cache and window * elements > _CACHED_ELEMENTS:
        window = 1
    needs = needs._replace(elements=elements, window=min(window, n_receivers(shares)))
    return Step(classify, needs, (("objective", objective),), favours_running=True)


def screen_step(shares: Shares, width: int, objective: str) -> Step:
    return Step(screen, _needs(shares, width), (("objective", objective),), _is_large(shares))


def gains_step(shares: Shares, width: int, objective: str, on_cpu: bool) -> Step:
    """A CPU scores so few edges at a time that they stay in its cache, and seldom gains by a batch,
    in which every run waits for the one with most clusters.
    """
    needs, tile = _needs(shares, width), 2**9 if on_cpu else 2**15
    needs = needs._replace(
        elements=needs.elements * (width**2 if on_cpu else 1),
        run_bytes=needs.run_bytes + 80 * tile * width,
    )
    return Step(
        gains,
        needs,
        (("objective", objective), ("tile", tile)),
        favours_running=True,
        on_one_core=True,
    )


def relax_step(shares: Shares, width: int, on_cpu: bool) -> Step:
    needs = _needs(shares, width, squared=0)
    if on_cpu and lists_edges(shares):  # a batch's gathers are slower than those of its runs
        needs = needs._replace(batches=False)
    return Step(relax, needs, (), _is_large(shares), on_one_core=not _is_large(shares))


def project_step(shares: Shares, rank: int) -> Step:
    n_layers, n, _ = shares._cells.shape
    needs = _needs(shares, rank)._replace(run_bytes=128 * n_layers * n * rank, batches=False)
    return Step(project, needs, (), _is_large(shares))


def _is_large(shares: Shares) -> bool:
    return shares._cells.size > _LARGE_CELLS


def _needs(shares: Shares, width: int, squared: int = 4) -> Needs:
    """Estimate the work and memory of a step whose clusters are padded to `width`.

    Each run holds a few dozen arrays the size of a statistic, and `squared` arrays with one more
    axis of clusters. A batch shares the unpacked parts of one tile of the tensor, and a copy of
    that tile unless it is the whole tensor.
    """
    cells = shares._cells
    n_layers, n, n_senders = cells.sharding.shard_shape(cells.shape)  # n is 0 if there are lists
    chunks = 0 if shares._lists is None else sum(len(x.owners) for x in shares._lists.by_row)
    statistic = n_layers * n_senders * width
    tile = min(n_layers * n * n_senders, max(shares._tile_cells, n_senders))
    run_bytes = 8 * statistic * (squared * width + 24) + 64 * (n_receivers(shares) + chunks) * width
    copies = 2 + shares._has_unknown + (tile < n_layers * n * n_senders)
    return Needs(statistic, run_bytes, copies * cells.dtype.itemsize * tile)
