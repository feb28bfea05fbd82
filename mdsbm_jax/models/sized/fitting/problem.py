"""A network's edges on their devices, in tiles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from mdsbm_jax import memory
from mdsbm_jax.errors import count
from mdsbm_jax.inference.estimator import Problem
from mdsbm_jax.kernels.sized import layout, preparing
from mdsbm_jax.kernels.sized.edges import EdgeList
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.kernels.sized.steps import passes_step
from mdsbm_jax.kernels.step import Step
from mdsbm_jax.models.sized.fitting import gravity
from mdsbm_jax.models.sized.fitting.effort import surplus
from mdsbm_jax.models.sized.fitting.layers import Layers, one_cluster
from mdsbm_jax.models.sized.sizes import Expected
from mdsbm_jax.network.covariates import Covariates
from mdsbm_jax.network.defining import with_covariates, without_gaps
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex, attributes_of
from mdsbm_jax.network.panels import panels_of
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SMALL_EDGES = 200_000  # up to here, a pass costs little beside compiling and Python
_QUICK_EDGES = 5_000  # up to here, quick compiling saves more than quick passes would
# A first look's code is seldom used again. Compiling it quickly saves two seconds, and costs each
# of its hundred or so passes 2 ns for each sum over an edge, and 60 times that over a row.
_QUICK_EXPLORED_SUMS, _ROW_SUMS = 10**7, 60
_FREE_WIDTH = 7  # a pass over a small network costs mostly its edges, whatever K is up to this
_MOST_SHAPE = 2.0  # a higher concentration comes from tied counts, which say little about moves
_KEPT_BYTES, _PREPARING_BYTES = 38, 100  # on the host, for each edge
_ROW_BYTES = 130  # likewise, for each node in each layer that it takes part in
_ADVICE = (
    "Use dtype float32, fewer nodes (--top), layers, clusters or starts, more memory, or several "
    "devices sharded by rows."
)


class Facts(NamedTuple):
    """What the model keeps on the host. `shape`, `whole` and `log_pull` are as in `Prepared`."""

    edges: Edges
    shape: layout.Shape
    whole: State
    log_pull: np.ndarray
    layers: Layers
    step: Callable[[layout.Shape, int, int, bool, bool], Step] = passes_step  # for any width
    expected: list[Expected] | None = None  # with covariates, for each layer


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    """Put the tiles on the devices. Each process lays out only the parts that it holds."""
    with site.hosts.sharing_errors():
        network = without_gaps(network, options.covariates) if options.covariates else network
        edges = edge_list(network, options.direction)
        listed = EdgeList(edges.layer, edges.source, edges.target, edges.weight, edges.unknown)
        most = layout.CPU_TILE if site.on_cpu else layout.ACCELERATOR_TILE
        shape = preparing.tile_shape(listed, *edges.shape[:2], most)
    if by_rows := site.divides_rows(shape.n_bytes(options.dtype)):
        shape = shape._replace(n_parts=len(site.devices))
    placement = Placement(site, by_rows, shape.n_bytes(options.dtype), _ADVICE)
    own = placement.own_parts()
    with site.hosts.sharing_errors():
        _require_host_memory(edges, shape, len(own) * placement.data_bytes)
        observed = observe_edges(network, options.direction, edges)
        if options.covariates:
            record = Covariates(options.covariates, options.direction)
            observed = with_covariates(observed, edges, attributes_of(network), record)
            added = gravity.n_bytes(panels_of(observed), shape, edges)
            placement = replace(placement, data_bytes=placement.data_bytes + added)
    parts, _, whole, log_pull, balanced = preparing.build(
        listed, shape, options.dtype, aligned, own
    )
    arrays: dict[str, Any] = {
        name: placement.put({part: getattr(tiles, name) for part, tiles in parts.items()})
        for name, value in vars(parts[own[0]]).items()
        if isinstance(value, np.ndarray)
    }
    if options.covariates:
        pairs = gravity.listed_pairs(panels_of(observed), shape, edges, balanced, options.dtype)
        arrays["covariates"] = gravity.on_devices(panels_of(observed), parts, pairs, placement)
    layers = one_cluster(listed, shape.rows, balanced, _shapes(whole))
    whole = whole._replace(nodes=placement.put_whole(whole.nodes))
    is_small = len(edges.weight) <= _SMALL_EDGES
    step = partial(passes_step, covariates=arrays.get("covariates"))
    problem = Problem(
        replace(parts[own[0]], **arrays),
        placement,
        observed,
        Facts(edges, shape, whole, log_pull, layers, step),
        listed[:4],
        is_small,
        surplus(len(edges.weight), shape.rows),
        free_width=_FREE_WIDTH if is_small else 0,
    )
    return _beyond_gravity(problem, pairs, options) if options.covariates else problem


def step_for(problem: Problem, options: Options, width: int) -> Step:
    """The step that makes passes over this problem, for runs of `width` clusters."""
    facts, itemsize = problem.facts, np.dtype(options.dtype).itemsize
    n_edges = len(facts.edges.weight)
    # With covariates the passes are dear, so optimising them pays even in a first look.
    if problem.is_explored and not options.covariates:
        n_sums = 5 if np.any(facts.whole.sums.edges) else 2
        is_long = n_sums * (n_edges + _ROW_SUMS * facts.shape.n_rows) > _QUICK_EXPLORED_SUMS
    else:
        is_long = n_edges > _QUICK_EDGES
    return facts.step(facts.shape, width, itemsize, problem.placement.on_cpu, is_long)


def _beyond_gravity(problem: Problem, pairs: layout.Listed, options: Options) -> Problem:
    """Fit the covariates with one cluster, and let the search begin from that fit."""
    facts, observed = problem.facts, problem.observed
    none = np.zeros((len(observed.layers), 2, len(pairs.values)))
    # That takes so few passes that compiling them is most of their cost.
    step = step_for(problem, options, 1)._replace(favours_running=not problem.is_small)
    start = facts.whole._replace(coefficients=none)
    found = gravity.fitted(problem.data, problem.placement, step, start)
    layers, expected = gravity.residual_layers(
        facts.layers, found, pairs, facts.shape, facts.edges, observed
    )
    sums = jax.device_get(found.state.sums)
    whole = facts.whole._replace(
        nodes=found.state.nodes, sums=sums, coefficients=found.state.coefficients
    )
    layers = layers._replace(shapes=_shapes(whole))
    return problem._replace(
        facts=facts._replace(whole=whole, layers=layers, expected=expected),
        fingerprint=(*problem.fingerprint, panels_of(observed).values),
    )


def _require_host_memory(edges: Edges, shape: layout.Shape, tile_bytes: int) -> None:
    """The host lays out the tiles even for a GPU, a few layers at a time."""
    spans = map(edges.pairs.span, range(len(edges.layers)))
    at_once = sorted(span.stop - span.start for span in spans)[-preparing.threads() :]
    needed = tile_bytes + _KEPT_BYTES * len(edges.weight) + _PREPARING_BYTES * sum(at_once)
    needed += _ROW_BYTES * shape.n_rows
    memory.require_for_fit(needed, count(len(edges.weight), "edge"), _ADVICE)


def _shapes(whole: State) -> np.ndarray:
    """Each layer's concentration, roughly, since log A - digamma(A) is near 0.6 / A."""
    gap = (whole.sums.weights - whole.sums.edges - whole.sums.logs).ravel()
    return np.minimum(0.6 * whole.sums.edges.ravel() / np.maximum(gap, 1e-30), _MOST_SHAPE)
