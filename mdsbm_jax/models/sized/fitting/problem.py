"""A network's edges on their devices, in tiles."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mdsbm_jax import memory
from mdsbm_jax.errors import InputError, count
from mdsbm_jax.inference.estimator import Problem
from mdsbm_jax.kernels.sized import layout, preparing
from mdsbm_jax.kernels.sized.edges import EdgeList
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.models.sized.fitting.merging import Layer, one_cluster
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observed import Observed
from mdsbm_jax.network.shares import edge_list, observe_edges
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SMALL_EDGES = 200_000  # up to here, a pass costs little beside compiling and Python
_FREE_WIDTH = 7  # a pass over a small network costs mostly its edges, whatever K is up to this
_MOST_SHAPE = 2.0  # a higher concentration comes from tied counts, which say little about moves
_KEPT_BYTES, _PREPARING_BYTES = 38, 100  # on the host, for each edge
_ADVICE = "Use dtype float32, fewer nodes (--top), layers or clusters, or more memory."


class Facts(NamedTuple):
    """What the model keeps on the host. `whole` and `log_pull` are as in `Prepared`."""

    edges: Edges
    whole: State
    log_pull: np.ndarray
    layers: list[Layer]


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    if site.shard == "rows":
        raise InputError(
            "The size-corrected model keeps all edges on each device, so it has no rows to divide. "
            "Leave shard out, and several devices divide its runs."
        )
    with site.hosts.sharing_errors():
        edges = edge_list(network, options.direction)
        listed = EdgeList(edges.layer, edges.source, edges.target, edges.weight, edges.unknown)
        most = layout.CPU_TILE if site.on_cpu else layout.ACCELERATOR_TILE
        shape = preparing.tile_shape(listed, *edges.shape[:2], most)
        _require_host_memory(edges, shape.n_bytes(options.dtype))
        observed = observe_edges(network, options.direction, edges)
    placement = Placement(site, False, shape.n_bytes(options.dtype), _ADVICE)
    tiles, whole, log_pull, balanced = preparing.build(listed, shape, options.dtype, aligned)
    arrays: dict[str, Any] = {
        k: placement.put({0: x}) for k, x in vars(tiles).items() if isinstance(x, np.ndarray)
    }
    is_small = len(edges.weight) <= _SMALL_EDGES
    return Problem(
        replace(tiles, **arrays),
        placement,
        observed,
        Facts(edges, whole, log_pull, _layers(edges, observed, balanced, _shapes(whole))),
        listed[:4],
        is_small,
        _FREE_WIDTH * is_small,
    )


def _require_host_memory(edges: Edges, tile_bytes: int) -> None:
    """The host lays out the tiles even for a GPU, a few layers at a time."""
    spans = map(edges.pairs.span, range(len(edges.layers)))
    at_once = sorted(span.stop - span.start for span in spans)[-preparing.threads() :]
    needed = tile_bytes + _KEPT_BYTES * len(edges.weight) + _PREPARING_BYTES * sum(at_once)
    memory.require_for_fit(needed, count(len(edges.weight), "edge"), _ADVICE)


def _layers(
    edges: Edges, observed: Observed, balanced: list[np.ndarray], shapes: np.ndarray
) -> list[Layer]:
    from scipy.sparse import csr_array

    def layer(s: int) -> Layer:
        starts = np.concatenate([[0], np.cumsum(observed.out_degree[s])]).astype(np.int32)
        balanced[s][balanced[s] == layout.SILENT] = 1
        weights = csr_array(
            (balanced[s], edges.target[edges.pairs.span(s)], starts), edges.shape[1:]
        )
        return one_cluster(weights, observed.unknown_in(s)[1:], shapes[s])

    with ThreadPoolExecutor(preparing.threads()) as pool:
        return list(pool.map(layer, range(len(balanced))))


def _shapes(whole: State) -> np.ndarray:
    """Each layer's concentration, roughly, since log A - digamma(A) is near 0.6 / A."""
    gap = (whole.sums.weights - whole.sums.edges - whole.sums.logs).ravel()
    return np.minimum(0.6 * whole.sums.edges.ravel() / np.maximum(gap, 1e-30), _MOST_SHAPE)
