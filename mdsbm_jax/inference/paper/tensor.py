"""Weights to the dense tensor of shares, on its devices."""

import numpy as np

from mdsbm_jax.inference.model import Problem
from mdsbm_jax.kernels.paper.tensor import Shares
from mdsbm_jax.network.directions import layer_names
from mdsbm_jax.network.multiplex import Multiplex
from mdsbm_jax.network.shares import Rows, observe, write_shares
from mdsbm_jax.results.options import Options
from mdsbm_jax.runtime.placement import Placement, Site, aligned

_SMALL_CELLS = 2e6  # up to this size, a pass over the tensor costs little beside compiling
_WHOLE_SHARE = 0.75  # of a device's memory that a whole tensor may take, leaving room for runs
_BLOCK_CELLS = {"cpu": 2**20}  # unpacked at a time: this many stay in cache
_ACCELERATOR_BLOCK_CELLS = 2**25
_ADVICE = (
    "Use dtype float32, fewer nodes, layers or clusters, more memory, or several devices "
    "sharded by rows."
)


def prepare(network: Multiplex, options: Options, site: Site) -> Problem:
    """Each process reads only the rows that it holds."""
    n_layers, n = len(layer_names(network, options.direction)), len(network.nodes)
    row_bytes = n_layers * n * np.dtype(options.dtype).itemsize
    crowded = site.hosts.several or n * row_bytes > _WHOLE_SHARE * site.budget
    by_rows = len(site.devices) > 1 and (crowded if site.shard == "auto" else site.shard == "rows")
    height = -(-n // len(site.devices)) if by_rows else n
    placement = Placement(site, by_rows, height * row_bytes, _ADVICE)

    rows, cells, senders = Rows.empty(n_layers, n, n), {}, {}
    with site.hosts.sharing_errors():
        for part in placement.own_parts():
            start = part * height
            span = range(min(start, n), min(start + height, n))
            cells[part] = aligned((n_layers, n, height), options.dtype)
            own = Rows._make(array[:, span.start : span.stop] for array in rows)
            write_shares(network, options.direction, options.fill_zeros, span, cells[part], own)
            senders[part] = np.minimum(np.arange(start, start + height, dtype=np.int32), n)
    if by_rows:
        mine = range(min(min(cells) * height, n), min((max(cells) + 1) * height, n))
        site.hosts.complete(rows, mine)

    block_cells = _BLOCK_CELLS.get(site.devices[0].platform, _ACCELERATOR_BLOCK_CELLS)
    observed = observe(network, options.direction, options.fill_zeros, rows)
    axis, has_unknown = "rows" if by_rows else None, observed.unknown is not None
    shares = Shares(placement.put(cells), placement.put(senders), axis, block_cells, has_unknown)
    fingerprint = (*rows, np.array([observed.has_absences]))
    return Problem(shares, placement, observed, rows, fingerprint, n_layers * n**2 <= _SMALL_CELLS)
