"""A network's edges on their devices, in blocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdsbm_jax.errors import InputError
from mdsbm_jax.inference.model import Problem
from mdsbm_jax.kernels.sized import layout, preparing
from mdsbm_jax.kernels.sized.edges import EdgeList
from mdsbm_jax.kernels.sized.passes import State
from mdsbm_jax.network.directions import edge_list
from mdsbm_jax.network.edges import Edges
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.observing import observe_edges
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SMALL_EDGES = 200_000  # up to here, a pass costs little beside compiling and Python
_ADVICE = "Use dtype float32, fewer nodes (--top), layers or clusters, or more memory."


class Facts(NamedTuple):
    edges: Edges
    whole: State
    log_pull: np.ndarray
    balanced: list[np.ndarray]


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    if site.shard == "rows":
        raise InputError(
            "The size-corrected model keeps all edges on each device, so it has no rows to divide. "
            "Leave shard out, and several devices divide its runs."
        )
    with site.hosts.sharing_errors():
        edges = edge_list(network, options.direction)
        observed = observe_edges(network, options.direction, edges)
    listed = EdgeList(edges.layer, edges.source, edges.target, edges.weight, edges.unknown)
    most = layout.CPU_BLOCK if site.on_cpu else layout.ACCELERATOR_BLOCK
    shape = preparing.block_shape(listed, *edges.shape[:2], most)
    placement = Placement(site, False, shape.n_bytes(options.dtype), _ADVICE)
    blocks, *rest = preparing.build(listed, shape, options.dtype, aligned)
    arrays = {
        k: placement.put({0: x}) for k, x in vars(blocks).items() if isinstance(x, np.ndarray)
    }
    return Problem(
        replace(blocks, **arrays),
        placement,
        observed,
        Facts(edges, *rest),
        listed[:4],
        len(edges.weight) <= _SMALL_EDGES,
    )
